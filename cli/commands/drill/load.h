/* The drill's clients: a thread that keeps the tally's transactions running. */
#ifndef CLI_COMMANDS_DRILL_LOAD_H
#define CLI_COMMANDS_DRILL_LOAD_H

#include "cli/commands/drill/tally.h"

struct load;

struct load_progress {
    uint64_t commits;
    uint64_t longest_stall_us; /* without a commit, the present stretch included */
    bool over;                 /* there is a violation, or the tally is full */
};

/* Begins a transaction at most every `interval_us`. The tally and the client are the thread's
 * until load_finish(). NULL if there can be no thread. */
struct load *load_start(struct tally *tally, struct rv_client *client, uint64_t interval_us,
                        struct error *error);

struct load_progress load_progress(struct load *self);

/* Begins no more transactions, gives those under way `patience_us` to learn their outcomes, and
 * frees the load. */
struct load_progress load_finish(struct load *self, uint64_t patience_us);

#endif
