/* The elements of a collection, as one transaction sees them. Every type but the string is written
 * against this and types/kv_txn.h, and then works on all routes, in backups and in exports.
 *
 * An element is a name and a value, each up to the limit on values. Ranges are of positions (see
 * types/element_row.h), which for an ordered type and names up to 8 KiB are just the names.
 *
 * A key is opened with any need. An absent one reads as empty; kv_create() makes it. The type keeps
 * the size and the state up to date, and deletes a key that has become empty. Any change raises the
 * key's version, and all work is charged.
 *
 * A type must not assert anything of its rows. On the third route one may be missing until the next
 * run, and an import can write any. Set the trouble DAMAGED_RECORD instead. */
#ifndef TYPES_ELEMENTS_H
#define TYPES_ELEMENTS_H

#include "types/kv_txn.h"

static inline uint64_t elements_size(const struct kv_key *key)
{
    return key->collection != NULL ? key->collection->size : 0;
}

/* The state is copied, and has at most COLLECTION_STATE_MAX_BYTES. */
void elements_set_size(struct kv_txn *txn, struct kv_key *key, uint64_t size);
void elements_set_state(struct kv_txn *txn, struct kv_key *key, Bytes state);

/* `out` may be NULL. It lives in the transaction's arena. */
bool element_get(struct kv_txn *txn, const struct kv_key *key, Bytes name, struct element *out);

/* These copy what they are given, and read nothing. */
void element_put(struct kv_txn *txn, struct kv_key *key, const struct element *element);
void element_delete(struct kv_txn *txn, struct kv_key *key, Bytes name);
void element_delete_at(struct kv_txn *txn, struct kv_key *key, Bytes position);

/* element_put() for a row that holds many of a type's items, and is rewritten for each of them. A
 * transaction pays in full only once for it, and may shrink it on a full disk. */
void element_put_packed(struct kv_txn *txn, struct kv_key *key, const struct element *element);

/* Its cost does not depend on what the range holds. To pop, delete from the end of the collection
 * through the element: such ranges join, and no later cursor steps over them one by one. */
void elements_delete_range(struct kv_txn *txn, struct kv_key *key, struct key_range positions);

/* Call it before stepping over and writing at least so many rows. If the budget cannot be enough it
 * fails at once, and the sender learns how much is needed. Returns kv_is_sound(). */
bool elements_foresee(struct kv_txn *txn, uint64_t reads, uint64_t writes, uint64_t size_bytes);

/* Replaces `to` by a copy of `from`, with its expiry. To move also deletes `from`, and copies no
 * element if the keys have the same hash tag. */
void elements_copy(struct kv_txn *txn, struct kv_key *from, struct kv_key *to);
void elements_move(struct kv_txn *txn, struct kv_key *from, struct kv_key *to);
bool elements_move_copies(const struct kv_txn *txn, const struct kv_key *from,
                          const struct kv_key *to);

/* It sees the changes that are made ahead of it. */
struct element_cursor {
    /* Where it is. Valid until it moves. */
    struct element element;
    Bytes position;

    struct kv_txn *txn;
    const struct kv_key *key;
    enum direction direction;
    struct key_range ahead;
    bool has_ended;
    struct buffer position_room;
    struct buffer row_room;
};

/* The range must outlive the cursor. A zeroed one is the whole collection. */
struct element_cursor element_cursor_begin(struct kv_txn *txn, const struct kv_key *key,
                                           struct key_range positions, enum direction direction);

/* False at the end, and on trouble. */
bool element_cursor_next(struct element_cursor *self);

/* A copy of the element, in the transaction's arena. */
struct element element_cursor_keep(const struct element_cursor *self);
void element_cursor_release(struct element_cursor *self);

#endif
