/* Walks and counts the keys of a transaction's database: the source's, under what it has written.
 */
#ifndef TYPES_KV_CURSOR_H
#define TYPES_KV_CURSOR_H

#include "types/kv_txn.h"

struct kv_cursor {
    /* The key that it is at, valid until the transaction is next used. One that has expired or was
     * deleted is visited too, so that the caller can bound its work. */
    Bytes name;
    bool present;
    struct record record; /* without the value: see kv_cursor_value() */

    struct kv_txn *txn;
    enum direction direction;
    struct key_range ahead;
    bool has_ended;
    struct buffer position;
    struct buffer bounds; /* of `ahead`, each after the keyspace */
    bool is_open;         /* the transaction has this key open */
};

/* The range must outlive the cursor. */
struct kv_cursor kv_cursor_over(struct kv_txn *txn, struct key_range range,
                                enum direction direction);

/* Forward over the keys that start with `prefix`, from `from` on. */
struct kv_cursor kv_cursor_begin(struct kv_txn *txn, Bytes prefix, Bytes from);

/* False at the end, and on trouble. */
bool kv_cursor_next(struct kv_cursor *self);

/* The value and checksum of the string that it is at, in the transaction's arena. */
Bytes kv_cursor_value(struct kv_cursor *self, uint32_t *checksum);
void kv_cursor_release(struct kv_cursor *self);

/* Expired keys are left out, unless thousands wait to be reclaimed. */
int64_t kv_count(struct kv_txn *txn);

/* Of the stored keys, those that have an expiry still ahead; it stops at `limit`. */
uint64_t kv_count_expiring(struct kv_txn *txn, uint64_t limit);

enum {
    EXPIRING_COUNTED_MAX = 256 /* by a COUNT, in each database of its shard */
};

struct expired_key {
    uint32_t keyspace;
    Bytes name;
};

/* Fills `keys` with up to `limit` keys whose expiry has passed, and returns how many. Sets
 * `next_expiry_ms` to the earliest expiry of a key left out, or 0 if there is none. */
size_t kv_expired_keys(const struct kv_source *source, struct expired_key *keys, size_t limit,
                       struct arena *arena, int64_t *next_expiry_ms);

#endif
