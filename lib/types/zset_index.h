/* The rows in which a sorted set finds a member's score. Only zset.c uses this.
 *
 * A row's name is a tag, the member's hash (8 bytes) and the member; of a long one only the start
 * and a SHA-256. Its value is the score (8 bytes), and the rest of a long member. */
#ifndef TYPES_ZSET_INDEX_H
#define TYPES_ZSET_INDEX_H

#include "types/zset.h"

enum {
    SCORE_BYTES = 8
};

/* These bytes sort as the scores do. Minus zero becomes zero. Reading is false for NaN. */
void score_write(uint8_t to[SCORE_BYTES], double score);
bool score_read(const uint8_t from[SCORE_BYTES], double *out);

bool zset_index_get(struct kv_txn *txn, const struct kv_key *key, Bytes member, double *score);
void zset_index_put(struct kv_txn *txn, struct kv_key *key, struct scored element);
void zset_index_put_all(struct kv_txn *txn, struct kv_key *key, struct scored_list members);
void zset_index_delete(struct kv_txn *txn, struct kv_key *key, Bytes member);

/* As unordered_scan(). */
struct scored_list zset_index_scan(struct kv_txn *txn, const struct kv_key *key, uint64_t *cursor,
                                   uint64_t wanted);

#endif
