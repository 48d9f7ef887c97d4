/* What each command does in Redis 7.0. Each type has a file, with a table of its commands. */
#ifndef SIM_REDIS_MODEL_COMMANDS_H
#define SIM_REDIS_MODEL_COMMANDS_H

#include "tests/sim/redis/model_args.h"
#include "tests/sim/redis/model_reply.h"
#include "tests/sim/redis/model_values.h"

enum model_command_flag {
    MODEL_WRITES = 1 << 0,
    MODEL_ALL_KEYS = 1 << 1,
    MODEL_WALKS = 1 << 2,       /* outside MULTI it visits one shard after another */
    MODEL_CHECKS_TYPE = 1 << 3, /* it runs only if each key is absent or of its table's type */
};

struct model_command {
    const char *name; /* NULL at the end of a table */

    /* NULL for those that are about the connection: see transcript.c. */
    struct model_reply (*run)(struct model_txn *txn, struct model_args args);
    unsigned flags;

    /* The positions of its keys. A last of -1 is the last argument; a first of 0 means none. */
    struct {
        int first;
        int last;
        int step;
    } keys;

    /* More keys: as many as this argument says, right after it. */
    size_t numkeys_at;

    /* More keys, for a command that has them in yet other places. May be NULL. */
    bool (*is_key)(struct model_args args, size_t position);
};

/* For a command that has `run`. */
struct model_reply model_run(struct model_txn *txn, struct model_args args);

/* The command must be in a table, and have the arguments that it needs. */
const struct model_command *model_command_of(struct model_args args);

bool model_is_key(struct model_args args, size_t position);
size_t model_key_count(struct model_args args);

/* Gives each of its keys a number, and returns them. */
model_key_set model_add_keys(struct model_rules *rules, struct model_args args);

#endif
