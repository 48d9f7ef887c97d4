/* What a kv_txn reads from: the rows of a shard at one instant, and their context. */
#ifndef TYPES_KV_SOURCE_H
#define TYPES_KV_SOURCE_H

#include "base/key_range.h"
#include "proto/message.h"

struct kv_source {
    /* What these return is valid until the next call of either. */
    bool (*get)(void *context, Row__Space space, Bytes key, Bytes *value);
    bool (*seek)(void *context, Row__Space space, struct key_range range, enum direction direction,
                 Bytes *key, Bytes *value);

    /* Whether the key with this row's key, which is absent, may have changed after the stamp was
     * taken. */
    bool (*absent_key_changed)(void *context, Bytes key, uint64_t stamp, bool was_absent);
    void *context;

    /* For commands that find keys. With no count of shards, they can find none. */
    uint32_t shard;
    uint32_t shard_count;
    struct script_engine *scripts; /* or NULL */

    struct scan_cursors *cursors; /* on a leader; otherwise NULL */
    uint64_t key_count;           /* in all databases */
    bool may_have_swapped;        /* if not, it is spared the search for its map of databases */
    uint64_t version;       /* for whatever is written; above every version and stamp so far */
    int64_t now_ms;         /* the transaction's time */
    uint64_t seed;          /* for whatever is random */
    uint32_t event_classes; /* of the keyspace events that are wanted */
    size_t value_max_bytes;
    size_t chunk_bytes; /* for the large strings that are written; 0: they stay in one piece */
    bool disk_full;     /* a transaction that would take more room fails */
    bool is_copy; /* the rows were fetched from other daemons, and cannot pass from key to key */
};

#endif
