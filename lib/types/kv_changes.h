/* From a transaction's keys to rows. kv_txn_changes() is here too. */
#ifndef TYPES_KV_CHANGES_H
#define TYPES_KV_CHANGES_H

#include "types/kv_txn.h"

/* Adds the rows that take a key from how it is stored to how it is now. */
void kv_changes_add_key(struct kv_txn *self, Changes *changes, const struct kv_key *key);

#endif
