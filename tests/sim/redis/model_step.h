/* One step of a serial order, such as a command or a whole MULTI, and what it does to the model. */
#ifndef SIM_REDIS_MODEL_STEP_H
#define SIM_REDIS_MODEL_STEP_H

#include "tests/sim/redis/model_commands.h"

enum model_step_kind {
    MODEL_STEP_COMMAND,
    MODEL_STEP_EXEC,
    MODEL_STEP_WATCH,
    MODEL_STEP_WALK_BEGIN,
    MODEL_STEP_WALK_END,
};

struct model_step {
    enum model_step_kind kind;
    struct model_args *commands; /* one, except for an EXEC */
    size_t command_count;
    unsigned database; /* in which it begins */
    size_t observer;   /* the id of its WATCH or walk; 0 if it has none */

    /* NULL if its client was not told what happened: it may take effect at any later time, or
     * never. At the end of a SCAN, the keys of all its pages. */
    const struct model_reply *reply;

    /* An EXEC may return null for a watched key that stayed absent, as after a change of leader. */
    bool may_doubt_absent_keys;

    /* Others write its keys meanwhile. The limits may then add up sizes from different moments. */
    bool has_rival_writer;

    size_t connection;
    const struct model_step *after; /* takes effect only after this one has; may be NULL */
    uint64_t invoked;               /* positions in the order of all sends and replies */
    uint64_t completed;             /* UINT64_MAX without a reply */
    struct model_time time;

    model_key_set keys;
    bool only_reads;
};

/* Takes the step in `txn`, and returns whether that could have given its reply. If not, the state
 * is of no use. `expected` is set either way. */
bool model_step_take(const struct model_step *self, struct model_txn *txn,
                     struct model_reply *expected);

/* Appends its commands and its reply. */
void model_step_describe(const struct model_step *self, struct buffer *line);

#endif
