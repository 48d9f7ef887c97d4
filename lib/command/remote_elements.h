/* The elements that the commands of a remote_txn have asked for.
 *
 * Each run is given all the pieces anew, fetched along with their heads, so checking a head's
 * version checks them too. What a run misses is fetched for the next: one row for a get, and for a
 * cursor a page, which grows each time that the cursor runs off its end. */
#ifndef COMMAND_REMOTE_ELEMENTS_H
#define COMMAND_REMOTE_ELEMENTS_H

#include "types/kv_txn.h"

/* For one run. Set the first two, and zero the rest. */
struct remote_elements {
    struct kv_txn *txn;
    struct arena *fetch_arena;

    Op **new_fetches; /* in `fetch_arena` */
    size_t new_fetch_count;
    size_t misses;

    struct rowset rows;  /* its deleted ranges are those of which it has every row */
    struct rowset heads; /* prefixes, marked with the positions of their keys in the transaction */
    struct rowset edges; /* where a miss needs no new fetch, with the fetch to enlarge if any */
};

/* For each key that was preloaded with a collection, and for each GET_ELEMENTS of such a key. */
void remote_elements_add_head(struct remote_elements *self, size_t key_position);
void remote_elements_add_piece(struct remote_elements *self, Op *fetch, const Result *result);

/* As in struct kv_source. A miss looks like an absent row. */
bool remote_elements_get(struct remote_elements *self, Bytes key, Bytes *value);
bool remote_elements_seek(struct remote_elements *self, struct key_range range,
                          enum direction direction, Bytes *key, Bytes *value);

void remote_elements_release(struct remote_elements *self);

#endif
