/* What the commands that may wait have in common.
 *
 * Their handlers never wait: with nothing to take they reply null, which is all that they do inside
 * MULTI or a script. kvd/blocker.h does the waiting. */
#ifndef COMMAND_BLOCKING_H
#define COMMAND_BLOCKING_H

#include "command/command.h"
#include "command/probe.h"

/* Reads seconds, and rounds them up to milliseconds. 0 is for ever. */
bool call_read_timeout(struct call *call, size_t position, int64_t *timeout_ms);

/* What a call waits for. */
struct blocking_plan {
    const struct command *command;
    struct args args;
    struct arena *arena;
    int64_t timeout_ms;

    enum probe_kind kind;
    size_t first_key; /* its position among the arguments */
    size_t key_count;
    Op **probes; /* by key */
};

/* For an admitted call. False if it is certain not to wait. */
bool blocking_may_wait(const struct call *call);

/* False if the call is to run at once: it does not wait, or its arguments are wrong. The plan lives
 * in the call's arena. */
bool blocking_plan(const struct call *call, struct blocking_plan *out);

/* The functions below take the results of the probes. `has_waited`: they once found nothing, and
 * since then a key of another type counts as empty, as in Redis. */

/* Fixes what "$" stands for, the first time. */
void blocking_note_seen(struct blocking_plan *self, Result *const *seen);

/* The first key that has an element or an error for the call; `key_count` if none has. */
size_t blocking_choose(const struct blocking_plan *self, Result *const *seen, bool has_waited);

/* The error for a client whose stream or group has gone while it waited; otherwise NULL. */
const char *blocking_loss(const struct blocking_plan *self, const Result *chosen);

/* A pop is tried on the chosen key alone, behind checks that the keys before it are still absent.
 * So it needs no shard for the keys after it, and never the third route. */
struct args blocking_try_args(const struct blocking_plan *self, Result *const *seen, size_t chosen,
                              bool has_waited, struct arena *arena);
Op **blocking_try_checks(const struct blocking_plan *self, Result *const *seen, size_t chosen,
                         struct arena *arena, size_t *count);

/* Whether a handler's reply says that it found nothing. */
bool blocking_is_nothing(Bytes reply);

#endif
