/* Streams in Redis's RDB format: the entries in listpacks, then the head, then each consumer group
 * with its pending entries and its consumers. Redis 7.0 added counts to the head and the groups. */
#ifndef COMMAND_RDB_STREAMS_H
#define COMMAND_RDB_STREAMS_H

#include "command/rdb/encoding.h"

/* One that has been read and checked, and is not stored yet. It lives in the arena. */
struct rdb_stream *rdb_read_stream(struct rdb_reader *reader, bool has_counts);

/* For an absent key. */
void rdb_store_stream(struct kv_txn *txn, struct kv_key *key, const struct rdb_stream *self);

/* With the counts. */
void rdb_write_stream(struct kv_txn *txn, struct kv_key *key, struct buffer *out);

#endif
