/* How a stream lies in the elements of a collection. The first byte of a name says what it is:
 *
 *   b level id                 a block that ends at this id: the number of its entries
 *   e id                       an entry: its fields and values
 *   g group                    a consumer group
 *   m group c consumer         one of its consumers
 *   m group p id               one of its pending entries, with the consumer's name
 *   m group q consumer id      nothing: it finds the pending entries of one consumer
 *
 * A name that something follows is a tag: its length and its bytes, or a digest if it is long. So
 * every row can be asked for without reading another first. Numbers take 8 bytes. */
#ifndef TYPES_STREAM_ROWS_H
#define TYPES_STREAM_ROWS_H

#include "types/elements.h"
#include "types/stream_id.h"

/* These live in the transaction's arena. */
Bytes stream_row_join(struct kv_txn *txn, Bytes prefix, Bytes rest);
Bytes stream_row_name(struct kv_txn *txn, Bytes prefix, struct stream_id id);
Bytes stream_row_tagged(struct kv_txn *txn, Bytes prefix, Bytes name, const char *suffix);
struct key_range stream_rows_under(struct kv_txn *txn, Bytes prefix);
struct key_range stream_rows_between(struct kv_txn *txn, Bytes prefix, struct stream_range ids);

/* A value: the fields in order, and then `tail`. */
Bytes stream_row_encode(struct kv_txn *txn, uint64_t *const *fields, size_t count, Bytes tail);

/* `tail` is NULL if there must be none. A value of another length is the trouble DAMAGED_RECORD. */
bool stream_row_decode(struct kv_txn *txn, Bytes value, uint64_t *const *fields, size_t count,
                       Bytes *tail);

/* For counts, which an import may have set to anything. */
static inline uint64_t count_less(uint64_t count, uint64_t taken)
{
    return count - min_u64(count, taken);
}

/* Walks rows whose names are a prefix and an id. */
struct stream_cursor {
    /* Where it is. Valid until it moves. */
    struct stream_id id;
    Bytes value;

    struct element_cursor rows;
    size_t prefix_bytes;
};

struct stream_cursor stream_cursor_begin(struct kv_txn *txn, const struct kv_key *key, Bytes prefix,
                                         struct stream_range ids, enum direction direction);
bool stream_cursor_next(struct stream_cursor *self);
void stream_cursor_release(struct stream_cursor *self);

/* Releases the cursor, and returns whether it had a row. Only `id` is then valid. */
bool stream_cursor_peek(struct stream_cursor *self);

#endif
