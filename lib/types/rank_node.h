/* A node of a rank_tree, in memory and as bytes.
 *
 * A node is a run of entries. Each is its length (1 byte), in a branch the child's id, the id of a
 * tail or else 0, and the start of a string. A long string's tail is a row of its own. A leaf has
 * the strings themselves. A branch has for each child but the first a separator: a string that is
 * above all those of earlier children, and not above any of its own.
 *
 * A branch also has a run of counts, one for each child. They are stored apart from the entries,
 * since every write changes a count and few change an entry. Ids and counts are varints. */
#ifndef TYPES_RANK_NODE_H
#define TYPES_RANK_NODE_H

#include "base/arena.h"

enum {
    RANK_START_MAX_BYTES = 128,

    /* No node comes near this. It bounds what a damaged one can cost. */
    RANK_NODE_MAX_BYTES = 8192,
};

struct rank_entry {
    uint64_t child_id; /* 0 in a leaf */
    uint64_t tail_id;
    Bytes start;
};

struct rank_slot {
    const uint8_t *entry;
    uint64_t count; /* of the strings under it: 1 in a leaf */

    /* NULL until they are read. */
    struct rank_node *child;
    const Bytes *whole; /* the start and the tail */
};

struct rank_node {
    uint64_t id;     /* 0 for the root */
    unsigned height; /* 0 for a leaf */
    struct rank_slot *slots;
    size_t slot_count;
    size_t capacity;
    size_t entry_bytes;

    bool is_missing;
    bool has_new_entries;
    bool has_new_counts;
};

/* Fills a node whose height is set, and points into `entries`. False unless it has `size` strings
 * under it, and at least one under each slot. */
bool rank_node_decode(struct rank_node *self, Bytes entries, Bytes counts, uint64_t size,
                      struct arena *arena);

/* These return the position after what they wrote. A leaf has no counts. */
uint8_t *rank_node_write_entries(const struct rank_node *self, uint8_t *to);
uint8_t *rank_node_write_counts(const struct rank_node *self, uint8_t *to);

/* Of both. */
size_t rank_node_bytes(const struct rank_node *self);

struct rank_entry rank_node_entry(const struct rank_node *self, size_t index);

/* Adds a slot with this entry, and returns it. */
struct rank_slot *rank_node_insert(struct rank_node *self, size_t index, struct rank_entry entry,
                                   struct arena *arena);
void rank_node_remove(struct rank_node *self, size_t index);

/* Makes the separator of a branch's first slot empty. */
void rank_node_clear_first(struct rank_node *self, struct arena *arena);

/* Moves the slots from `index` on to an empty node, and returns how many strings are under them. */
uint64_t rank_node_split(struct rank_node *self, size_t index, struct rank_node *right,
                         struct arena *arena);

#endif
