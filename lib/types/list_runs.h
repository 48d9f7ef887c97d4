/* The order of a list's elements: a sequence of runs, as in an editor's piece table.
 *
 * A run is some elements whose rows have one id and consecutive offsets. A list that is only
 * pushed and popped is a single run. To remove or insert in the middle splits a run, and moves no
 * element. Runs with the same id are in the order of their offsets.
 *
 * The runs are the leaves of a B-tree that counts elements. Its root is the list's state: the next
 * id (8 bytes), the height (1 byte) and up to 8 entries. Every other node is a row of entries,
 * named by its id. An entry is an id, an offset and a count (8 bytes each); above the leaves, the
 * id is a node's. */
#ifndef TYPES_LIST_RUNS_H
#define TYPES_LIST_RUNS_H

#include "types/elements.h"

struct list_run {
    uint64_t id;
    uint64_t offset; /* of its first element */
    uint64_t count;
};

/* They live in the transaction's arena. */
struct list_runs {
    struct list_run *at;
    size_t count;
};

/* Joins the run to the last one if it continues that. An empty run is left out. */
void list_runs_append(struct list_runs *self, struct list_run run, struct arena *arena);

/* The runs of `count` elements, from `index` on. */
struct list_leaf {
    uint64_t index;
    uint64_t count;
    struct list_runs runs;
};

/* The leaf that has the element at this index. If a node's row is missing, it is all that would
 * lie beneath that node, with no runs. False on trouble. */
bool list_runs_find(struct kv_txn *txn, const struct kv_key *key, uint64_t index,
                    struct list_leaf *out);

/* An id that the list has not had yet. */
uint64_t list_runs_new_id(struct kv_txn *txn, struct kv_key *key);

/* Puts `added` in place of the elements from `from` up to `to`, and sets the list's size. The rows
 * of the elements are left to the caller. */
void list_runs_splice(struct kv_txn *txn, struct kv_key *key, uint64_t from, uint64_t to,
                      struct list_runs added);

#endif
