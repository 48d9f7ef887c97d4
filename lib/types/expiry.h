/* Setting the expiry of a key of any type. */
#ifndef TYPES_EXPIRY_H
#define TYPES_EXPIRY_H

#include "types/kv_txn.h"

/* The expiry that lies so long after `base_ms`. One from before 1970 becomes 1, since 0 means none.
 */
int64_t expiry_after(int64_t base_ms, int64_t duration_ms);

/* For a present key, opened with NEED_RECORD; 0 keeps it for good. Returns false, having changed
 * nothing, unless the conditions hold: IF_EXPIRING to IF_SOONER of Op.Flag. */
bool expiry_set(struct kv_txn *txn, struct kv_key *key, int64_t expiry_ms, uint32_t conditions);

#endif
