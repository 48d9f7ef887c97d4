/* Scans and samples of a collection whose type is unordered. They rest on the hashes by which its
 * elements lie, so no daemon keeps anything between calls. */
#ifndef TYPES_UNORDERED_H
#define TYPES_UNORDERED_H

#include "types/elements.h"

/* They live in the transaction's arena. */
struct element_list {
    struct element *at;
    size_t count;
};

/* About `wanted` elements, or all of a small collection. The cursor is 0 at the start, and is set
 * to 0 at the end. It stays below 2^53. An element that is there throughout comes exactly once. */
struct element_list unordered_scan(struct kv_txn *txn, const struct kv_key *key, uint64_t *cursor,
                                   uint64_t wanted);

/* The same in a collection of an ordered type, for the rows whose names are this tag, a hash and
 * anything. */
struct element_list unordered_scan_under(struct kv_txn *txn, const struct kv_key *key, uint8_t tag,
                                         uint64_t *cursor, uint64_t wanted);

/* So many elements at random. If they must be distinct, there may be fewer. */
struct element_list unordered_sample(struct kv_txn *txn, const struct kv_key *key, uint64_t wanted,
                                     bool distinct);

#endif
