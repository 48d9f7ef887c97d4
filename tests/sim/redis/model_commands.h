/* What each command does in Redis 7.0. To add one, write a function and a row of the table. */
#ifndef SIM_REDIS_MODEL_COMMANDS_H
#define SIM_REDIS_MODEL_COMMANDS_H

#include "tests/sim/redis/model_reply.h"
#include "tests/sim/redis/model_store.h"

/* A command as it was sent. Its name is first; that and its options are in capitals. */
struct model_args {
    Bytes *at;
    size_t count;
};

enum model_command_flag {
    MODEL_WRITES = 1 << 0,
    MODEL_ALL_KEYS = 1 << 1,
    MODEL_WALKS = 1 << 2, /* outside MULTI it visits one shard after another */
    MODEL_ON_STRINGS = 1 << 3,
    MODEL_ON_HASHES = 1 << 4,
};

struct model_command {
    const char *name;

    /* NULL for those that are about the connection: see transcript.c. */
    struct model_reply (*run)(struct model_txn *txn, struct model_args args);
    unsigned flags;

    /* The positions of its keys. A last of -1 is the last argument; a first of 0 means none. */
    struct {
        int first;
        int last;
        int step;
    } keys;
};

/* For a command that has `run`. */
struct model_reply model_run(struct model_txn *txn, struct model_args args);

/* The command must be in the table, and have the arguments that it needs. */
const struct model_command *model_command_of(struct model_args args);

size_t model_key_count(struct model_args args);

/* Gives each of its keys a number, and returns them. */
model_key_set model_add_keys(struct model_rules *rules, struct model_args args);

/* Splits the text at its spaces, into copies that end with a NUL. */
struct model_args model_args_of(const char *text, struct arena *arena);

bool model_args_are(struct model_args args, const char *name);
void model_args_describe(struct model_args args, struct buffer *line);

/* Whether the key matches a pattern of KEYS. Both come from model_args_of(). */
bool model_key_matches(Bytes pattern, Bytes key);

#endif
