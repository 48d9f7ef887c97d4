/* Lists. An element is a row, named by its run's id and its offset: see types/list_runs.h.
 *
 * A key must be absent or hold a list. Indexes count from the left, from 0. */
#ifndef TYPES_LIST_H
#define TYPES_LIST_H

#include "types/list_runs.h"

enum list_end {
    LIST_LEFT,
    LIST_RIGHT,
};

enum {
    LIST_NAME_BYTES = 16
};

/* It makes the key if that is absent. The values are pushed one after another. */
void list_push(struct kv_txn *txn, struct kv_key *key, enum list_end end, const Bytes *values,
               size_t count);

/* Drops up to `count` elements without reading them, and the key with the last. */
void list_drop(struct kv_txn *txn, struct kv_key *key, enum list_end end, uint64_t count);

/* The value lives in the transaction's arena. False if there is no such element. */
bool list_get(struct kv_txn *txn, const struct kv_key *key, uint64_t index, Bytes *value);
void list_set(struct kv_txn *txn, struct kv_key *key, uint64_t index, Bytes value);

/* The new element gets this index, which is at most the size. */
void list_insert(struct kv_txn *txn, struct kv_key *key, uint64_t index, Bytes value);

/* Removes up to `limit` elements that equal the value, those nearest to `end` first. Returns how
 * many. */
uint64_t list_remove(struct kv_txn *txn, struct kv_key *key, enum list_end end, Bytes value,
                     uint64_t limit);

/* Reads elements one after another. The list must not change meanwhile, nor the struct move. */
struct list_cursor {
    /* Where it is. Valid until it moves. */
    uint64_t index;
    Bytes value;

    struct kv_txn *txn;
    const struct kv_key *key;
    enum direction direction;
    uint64_t next_index;
    uint64_t wanted;
    bool lacks_rows;

    struct list_leaf leaf;
    struct list_run ahead; /* what it has yet to read of the present run */
    struct element_cursor rows;
    uint8_t bounds[2][LIST_NAME_BYTES];
};

/* For up to `count` elements: the one at `index`, and those after or before it. */
struct list_cursor list_cursor_begin(struct kv_txn *txn, const struct kv_key *key, uint64_t index,
                                     uint64_t count, enum direction direction);

/* The same, inwards from one end. */
struct list_cursor list_cursor_at_end(struct kv_txn *txn, const struct kv_key *key,
                                      enum list_end end, uint64_t count);

/* False at the end, and on trouble. */
bool list_cursor_next(struct list_cursor *self);

/* If it had to pass over rows that are missing, this sets the transaction's trouble. */
void list_cursor_release(struct list_cursor *self);

#endif
