/* Where the nodes of a rank_tree are stored. Only rank_tree.c uses this.
 *
 * The collection's state is a byte with the mark and the root's height, the next free id, the
 * length of the root's entries (both varints), those entries and the root's counts. Any other
 * node's entries, a branch's counts and a string's tail are each a row, named by RANK_ROW_TAG, an
 * id (8 bytes) and a byte for which of the three it is. */
#ifndef TYPES_RANK_ROWS_H
#define TYPES_RANK_ROWS_H

#include "types/elements.h"
#include "types/rank_node.h"

enum {
    RANK_HEIGHT_MAX = 63
};

/* When a node is too large. Any tree can be read and changed with any of these. */
struct rank_limits {
    size_t start_bytes; /* of a string; the rest is its tail */
    size_t root_bytes;
    size_t leaf_bytes;
    size_t branch_bytes;
    size_t branch_slots;
};

struct rank_rows {
    struct kv_txn *txn;
    struct kv_key *key;
    const struct rank_limits *limits;
    struct rank_node root;
    uint64_t next_id;
    bool is_marked;
    bool is_broken;

    /* Since the last save. */
    bool has_changed;
    struct rank_node **changed;
    size_t changed_count;
};

void rank_rows_open(struct rank_rows *self, struct kv_txn *txn, struct kv_key *key);

/* Writes the head and the changed nodes. The root must be within its limit. */
void rank_rows_save(struct rank_rows *self);

/* These return NULL or false, and set `is_broken`, if a row is missing or malformed. */
struct rank_node *rank_rows_child(struct rank_rows *self, struct rank_node *node, size_t index);
bool rank_rows_string(struct rank_rows *self, struct rank_node *node, size_t index, Bytes *out);

/* Call it before a node is changed. One that is left without slots is deleted. */
void rank_rows_touch(struct rank_rows *self, struct rank_node *node);

/* An empty node, which has been touched. */
struct rank_node *rank_rows_create(struct rank_rows *self, unsigned height);

/* An entry that points into the string. Its tail, if it needs one, is written or deleted at once.
 */
struct rank_entry rank_rows_make_entry(struct rank_rows *self, Bytes string);
void rank_rows_drop_entry(struct rank_rows *self, struct rank_entry entry);

#endif
