/* An ordered set of byte strings in which a string's rank, or the string at a rank, is found in a
 * few reads: a B+tree whose branches count the strings under each child.
 *
 * It lies in a collection: its root in the head, and its other nodes in rows whose names start with
 * RANK_ROW_TAG. The collection's size is its number of strings. types/rank_node.h has the bytes.
 *
 * Nodes are split but never joined, so a removal reads no neighbour and makes no row larger. A node
 * goes when it is empty.
 *
 * A row that is missing or malformed does not stop an operation: what lies under it is passed over,
 * so that one run on the third route finds out all the rows that it lacks. rank_tree_finish() then
 * makes it trouble. */
#ifndef TYPES_RANK_TREE_H
#define TYPES_RANK_TREE_H

#include "types/elements.h"

#define RANK_ROW_TAG 'n'

struct rank_tree;

/* For a key that holds a collection; one without a state is empty. The tree, and the nodes that it
 * has read, stay with the collection until the transaction ends. */
struct rank_tree *rank_tree_of(struct kv_txn *txn, struct kv_key *key);

/* Writes the nodes that have changed. Every command that has used the tree ends with this. */
void rank_tree_finish(struct rank_tree *self);

/* Whether it has met a missing or malformed row. What it has answered since is then wrong. */
bool rank_tree_is_broken(const struct rank_tree *self);
void rank_tree_break(struct rank_tree *self);

/* One bit of the head that is for the tree's user. */
bool rank_tree_is_marked(const struct rank_tree *self);
void rank_tree_mark(struct rank_tree *self);

/* How many strings come before this one. `is_there` may be NULL. */
uint64_t rank_tree_find(struct rank_tree *self, Bytes string, bool *is_there);

/* The string at a rank below the size, or false if it cannot be read. It lives in the transaction's
 * arena. Neighbouring ranks, in either order, cost no search. */
bool rank_tree_at(struct rank_tree *self, uint64_t rank, Bytes *out);

/* The string is copied. If it is there already, the tree is broken. */
void rank_tree_insert(struct rank_tree *self, Bytes string);
void rank_tree_remove(struct rank_tree *self, uint64_t rank);

#endif
