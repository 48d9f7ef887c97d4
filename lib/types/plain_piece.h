/* Plain pieces, for export and import: a list's or a sorted set's elements as users know them, and
 * not the rows that hold them. Those of hashes and sets are plain as they are, and a stream has
 * none.
 *
 * A list's element has only a value. A sorted set's has the member as its name, and as its value
 * the score: a double (8 bytes). */
#ifndef TYPES_PLAIN_PIECE_H
#define TYPES_PLAIN_PIECE_H

#include "types/piece.h"

static inline bool plain_piece_suits(KeyType type)
{
    return type == KEY_TYPE__LIST || type == KEY_TYPE__ZSET;
}

/* As piece_read(), forward. `from` is empty, or the `next` of the piece before. A sorted set is
 * read as ZSCAN reads it, so it may change between pieces. A list may not. */
Collection *plain_piece_read(struct kv_txn *txn, struct kv_key *key, Bytes from,
                             uint64_t limit_bytes);

/* Adds the elements of a valid plain piece to a key that is absent or of its type. Returns NONE, or
 * else has changed nothing. */
Failure__Reason plain_piece_write(struct kv_txn *txn, struct kv_key *key, const Collection *self);

/* Decoding is false for what is no score. */
Bytes plain_score_encode(double score, struct arena *arena);
bool plain_score_decode(Bytes value, double *out);

#endif
