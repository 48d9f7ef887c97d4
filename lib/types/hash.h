/* Hashes: an element for each field. The key holds a hash, or is absent and counts as empty. */
#ifndef TYPES_HASH_H
#define TYPES_HASH_H

#include "types/elements.h"

/* `value` may be NULL. It lives in the transaction's arena. */
bool hash_get(struct kv_txn *txn, const struct kv_key *key, Bytes field, Bytes *value);

/* Returns whether the field is new. */
bool hash_set(struct kv_txn *txn, struct kv_key *key, Bytes field, Bytes value);

/* Returns whether the field was there. The key goes with its last field. */
bool hash_delete(struct kv_txn *txn, struct kv_key *key, Bytes field);

#endif
