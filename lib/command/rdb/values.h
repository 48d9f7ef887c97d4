/* Whole values in Redis's RDB format. It reads each form that Redis 4.0 to 7.0 writes, but for
 * modules' types. It writes the plainest forms of 7.0, with no compression. */
#ifndef COMMAND_RDB_VALUES_H
#define COMMAND_RDB_VALUES_H

#include "command/rdb/packs.h"
#include "command/rdb/streams.h"
#include "types/zset.h"

/* One that has been read and checked, and is not stored yet. */
struct rdb_value {
    KeyType type;
    struct rdb_items items; /* the string, the elements, or fields and values in turn */
    struct scored_list members;
    struct rdb_stream *stream;
};

/* Reads all that is left. False if that is not one valid value within the limits, or on trouble. */
bool rdb_read_value(struct rdb_reader *reader, struct rdb_value *out);

/* Replaces whatever the key holds, and leaves it with no expiry. */
void rdb_store_value(struct kv_txn *txn, struct kv_key *key, const struct rdb_value *value);

/* For a present key that was opened with NEED_VERIFIED. */
void rdb_write_value(struct kv_txn *txn, struct kv_key *key, struct buffer *out);

#endif
