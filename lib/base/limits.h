/* The limits that users can meet. The library, kvd and the workers all check the same ones. */
#ifndef BASE_LIMITS_H
#define BASE_LIMITS_H

#include "base/units.h"

#define KEY_MAX_BYTES (8 * KIB)
#define VALUE_MAX_BYTES (16 * MIB)
#define TRANSACTION_MAX_OPS 100000

/* Large strings are stored in chunks of this size, each of which just fills a page of the disk. */
#define STRING_CHUNK_BYTES 4064

/* After the users' databases comes one for Ringvote's own keys. It is never flushed, swapped or
 * counted, and clients reach it only by a backup or a restore. */
#define DATABASE_COUNT 16
#define DATABASE_SYSTEM DATABASE_COUNT

/* Holds separately for the keys and values that a transaction sends, writes and reads. */
#define TRANSACTION_MAX_BYTES (64 * MIB)

#define SHARDS_MAX 1024
#define REPLICAS_MAX 7
#define NODES_MAX 256
#define WEIGHT_MAX 1000
#define NAME_MAX_BYTES 63

/* How long a shard keeps a reply for a repeat, and the longest that anything may be retried. */
#define REPLY_KEPT_MS (10 * 60 * 1000)
#define TIMEOUT_MAX_MS (5 * 60 * 1000)

/* Of saved replies of the first size or more, a worker keeps the results of only so much in all the
 * shards that it leads. */
#define LARGE_REPLY_BYTES (4 * KIB)
#define LARGE_REPLIES_MAX_BYTES (2 * TRANSACTION_MAX_BYTES)

/* A write that has lain in a queue for this long is dropped: it may be a copy of one that was
 * applied, and must not come up after that one's reply is gone. */
#define QUEUED_MAX_MS (60 * 1000)

#endif
