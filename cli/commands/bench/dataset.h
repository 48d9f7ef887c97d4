/* The keys and values of a benchmark. */
#ifndef CLI_COMMANDS_BENCH_DATASET_H
#define CLI_COMMANDS_BENCH_DATASET_H

#include "base/arena.h"

#define DATASET_PREFIX "ringvote-bench/"

enum {
    DATASET_NAME_MAX_BYTES = 32,
    KEY_DIGITS = 9,
    KEY_TEXT_BYTES = sizeof(DATASET_PREFIX "/v") + DATASET_NAME_MAX_BYTES + KEY_DIGITS,

    /* A value starts with a number, big-endian, so that any value can serve as an account. */
    VALUE_NUMBER_BYTES = 8,
};

/* Counters are decimal text, so they need keys of their own, as does each type. */
enum key_family {
    KEY_VALUE = 'v',
    KEY_COUNTER = 'n',
    KEY_HASH = 'h',
    KEY_LIST = 'l',
    KEY_SET = 's',
    KEY_ZSET = 'z',
    KEY_STREAM = 'x',
};

struct dataset {
    const char *prefix; /* of every key */
    uint64_t key_count; /* in each family */
    uint32_t shard_count;
    bool spans_shards; /* the values lie in more than one */
    Bytes value;
};

/* `name` is at most DATASET_NAME_MAX_BYTES, and `value_bytes` at least VALUE_NUMBER_BYTES. */
struct dataset dataset_make(const char *name, uint64_t key_count, size_t value_bytes,
                            uint32_t shard_count, struct arena *arena);

Bytes dataset_key(const struct dataset *self, enum key_family family, uint64_t key,
                  uint8_t room[KEY_TEXT_BYTES]);

/* A value that starts with `number`. It is valid until the next call. */
Bytes dataset_value(struct dataset *self, uint64_t number);

/* The first key from `candidate` on, going round, that lies in another shard than `key`; or, if the
 * values span no shards, that is another key. There must be two keys. */
uint64_t dataset_partner(const struct dataset *self, uint64_t key, uint64_t candidate);

#endif
