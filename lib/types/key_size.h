/* About how many bytes a key's rows take in one replica, before the store's own overhead. */
#ifndef TYPES_KEY_SIZE_H
#define TYPES_KEY_SIZE_H

#include "types/kv_txn.h"

enum {
    KEY_SIZE_SAMPLES_MAX = 10000
};

/* For a present key, opened with any need. It reads up to `samples` elements, or fewer if they are
 * large, and takes the others to be like them. A stream's consumer groups are left out. */
uint64_t key_size_estimate(struct kv_txn *txn, struct kv_key *key, uint64_t samples);

#endif
