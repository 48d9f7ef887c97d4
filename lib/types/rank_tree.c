/* An ordered set of byte strings with ranks: how it is searched, and how it grows and shrinks. */
#include "types/rank_tree.h"

#include "types/rank_rows.h"

/* The work of one search through nodes that have been read. */
enum {
    SEARCH_WORK = 250
};

struct rank_tree {
    struct rank_rows rows;

    /* The leaf that rank_tree_at() last came to, or NULL, and the rank of its first string. */
    struct rank_node *leaf;
    uint64_t leaf_rank;
};

/* From the root, at its height, down to a leaf, at 0. */
struct path {
    unsigned height;
    struct rank_node *nodes[RANK_HEIGHT_MAX + 1];
    size_t indexes[RANK_HEIGHT_MAX + 1];
};

struct rank_tree *rank_tree_of(struct kv_txn *txn, struct kv_key *key)
{
    struct rank_tree *self = key->collection->cache;

    if (self == NULL) {
        self = arena_zeroed(txn->arena, 1, sizeof(*self));
        key->collection->cache = self;
        rank_rows_open(&self->rows, txn, key);
    }

    /* The collection may have been renamed. */
    self->rows.key = key;
    return self;
}

bool rank_tree_is_broken(const struct rank_tree *self)
{
    return self->rows.is_broken || !kv_is_sound(self->rows.txn);
}

void rank_tree_break(struct rank_tree *self)
{
    self->rows.is_broken = true;
}

bool rank_tree_is_marked(const struct rank_tree *self)
{
    return self->rows.is_marked;
}

void rank_tree_mark(struct rank_tree *self)
{
    self->rows.is_marked = true;
    self->rows.has_changed = true;
}

/* Reads the slot's tail only if its start does not decide. */
static int compare(struct rank_tree *self, Bytes string, struct rank_node *node, size_t index)
{
    struct rank_entry entry = rank_node_entry(node, index);
    Bytes whole;

    if (entry.tail_id == 0 || !bytes_start_with(string, entry.start)) {
        return bytes_compare(string, entry.start);
    }
    return rank_rows_string(&self->rows, node, index, &whole) &&
                   kv_charge(self->rows.txn, COST_WORK, min_u64(string.len, whole.len) / 4)
               ? bytes_compare(string, whole)
               : -1;
}

/* In a leaf, where the string is or would be. In a branch, the child that would have it. */
static size_t search(struct rank_tree *self, Bytes string, struct rank_node *node, bool *is_there)
{
    size_t is_branch = node->height > 0;
    size_t low = is_branch;
    size_t high = node->slot_count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;
        int order = compare(self, string, node, middle);

        if (order == 0) {
            *is_there = !is_branch;
            return middle;
        }
        if (order > 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low - is_branch;
}

static struct rank_node *begin_descent(struct rank_tree *self, struct path *path)
{
    path->height = self->rows.root.height;
    return !self->rows.root.is_missing && kv_charge(self->rows.txn, COST_WORK, SEARCH_WORK)
               ? &self->rows.root
               : NULL;
}

/* Returns false if it comes to no leaf. The rank is then that of the first string that it missed.
 */
static bool descend_to_string(struct rank_tree *self, Bytes string, struct path *path,
                              uint64_t *rank, bool *is_there)
{
    *rank = 0;
    *is_there = false;

    struct rank_node *node = begin_descent(self, path);
    for (unsigned height = path->height; node != NULL; height--) {
        size_t index = search(self, string, node, is_there);

        path->nodes[height] = node;
        path->indexes[height] = index;
        for (size_t i = 0; i < index; i++) {
            *rank += node->slots[i].count;
        }
        if (height == 0) {
            return true;
        }
        node = rank_rows_child(&self->rows, node, index);
    }
    return false;
}

static bool descend_to_rank(struct rank_tree *self, uint64_t rank, struct path *path)
{
    if (rank >= elements_size(self->rows.key)) {
        rank_tree_break(self);
        return false;
    }

    struct rank_node *node = begin_descent(self, path);
    for (unsigned height = path->height; node != NULL; height--) {
        size_t index = 0;

        for (; index + 1 < node->slot_count && rank >= node->slots[index].count; index++) {
            rank -= node->slots[index].count;
        }
        path->nodes[height] = node;
        path->indexes[height] = index;
        if (height == 0) {
            return index < node->slot_count;
        }
        node = rank_rows_child(&self->rows, node, index);
    }
    return false;
}

uint64_t rank_tree_find(struct rank_tree *self, Bytes string, bool *is_there)
{
    struct path path;
    uint64_t rank = 0;
    bool found = false;

    descend_to_string(self, string, &path, &rank, &found);
    if (is_there != NULL) {
        *is_there = found;
    }
    return rank;
}

bool rank_tree_at(struct rank_tree *self, uint64_t rank, Bytes *out)
{
    struct path path;

    if (self->leaf == NULL || rank < self->leaf_rank ||
        rank - self->leaf_rank >= self->leaf->slot_count) {
        if (!descend_to_rank(self, rank, &path)) {
            return false;
        }
        self->leaf = path.nodes[0];
        self->leaf_rank = rank - path.indexes[0];
    }
    return rank_rows_string(&self->rows, self->leaf, rank - self->leaf_rank, out);
}

/* Adds 1 or -1 to the size, and to each count on the path. */
static void count_along(struct rank_tree *self, const struct path *path, int step)
{
    struct rank_rows *rows = &self->rows;

    self->leaf = NULL;
    rank_rows_touch(rows, path->nodes[0]);
    for (unsigned height = 1; height <= path->height; height++) {
        rank_rows_touch(rows, path->nodes[height]);
        path->nodes[height]->slots[path->indexes[height]].count += (uint64_t)step;
    }
    elements_set_size(rows->txn, rows->key, elements_size(rows->key) + (uint64_t)step);
}

static size_t shared_length(Bytes a, Bytes b)
{
    size_t length = 0;

    while (length < a.len && length < b.len && a.data[length] == b.data[length]) {
        length++;
    }
    return length;
}

/* The shortest string that is above the one before `index`, and not above the one there. */
static Bytes separator_at(struct rank_tree *self, struct rank_node *leaf, size_t index)
{
    Bytes below = rank_node_entry(leaf, index - 1).start;
    Bytes above = rank_node_entry(leaf, index).start;

    if (shared_length(below, above) == min_u64(below.len, above.len)) {
        rank_rows_string(&self->rows, leaf, index - 1, &below);
        rank_rows_string(&self->rows, leaf, index, &above);
    }
    return bytes_of(above.data, min_u64(shared_length(below, above) + 1, above.len));
}

/* Moves the slots from `at` on to a new node, which follows this one in its parent. */
static void split(struct rank_tree *self, struct rank_node *parent, size_t index, size_t at)
{
    struct arena *arena = self->rows.txn->arena;
    struct rank_node *node = parent->slots[index].child;
    struct rank_node *right = rank_rows_create(&self->rows, node->height);
    struct rank_entry separator =
        node->height > 0 ? rank_node_entry(node, at)
                         : rank_rows_make_entry(&self->rows, separator_at(self, node, at));
    uint64_t moved = rank_node_split(node, at, right, arena);

    if (node->height > 0) {
        rank_node_clear_first(right, arena);
    }
    separator.child_id = right->id;
    parent->slots[index].count -= moved;

    struct rank_slot *slot = rank_node_insert(parent, index + 1, separator, arena);
    slot->count = moved;
    slot->child = right;
}

static bool is_too_large(const struct rank_limits *limits, const struct rank_node *node)
{
    return node->slot_count > 2 &&
           (node->height == 0 ? node->entry_bytes > limits->leaf_bytes
                              : node->entry_bytes > limits->branch_bytes ||
                                    node->slot_count > limits->branch_slots);
}

/* Strings that come in order, rising or falling, leave full nodes behind them. */
static size_t split_point(const struct rank_node *node, uint64_t new_rank, uint64_t size)
{
    if (new_rank == 0) {
        return 1;
    }
    return new_rank == size - 1 ? node->slot_count - 1 : node->slot_count / 2;
}

/* A root that outgrows the head becomes the only child of a new one. */
static void fit_root(struct rank_tree *self)
{
    struct rank_rows *rows = &self->rows;
    struct rank_node *root = &rows->root;

    if (rank_node_bytes(root) <= rows->limits->root_bytes) {
        return;
    }
    if (root->height == RANK_HEIGHT_MAX) {
        rank_tree_break(self);
        return;
    }

    struct rank_node *child = rank_rows_create(rows, root->height);
    uint64_t size = rank_node_split(root, 0, child, rows->txn->arena);
    root->height++;

    struct rank_slot *slot =
        rank_node_insert(root, 0, (struct rank_entry){.child_id = child->id}, rows->txn->arena);
    slot->count = size;
    slot->child = child;
    self->leaf = NULL;
}

void rank_tree_insert(struct rank_tree *self, Bytes string)
{
    struct rank_rows *rows = &self->rows;
    struct path path;
    uint64_t rank = 0;
    bool is_there = false;

    if (!descend_to_string(self, string, &path, &rank, &is_there) || is_there ||
        elements_size(rows->key) == INT64_MAX) {
        rank_tree_break(self);
        return;
    }

    count_along(self, &path, 1);
    rank_node_insert(path.nodes[0], path.indexes[0], rank_rows_make_entry(rows, string),
                     rows->txn->arena);
    for (unsigned height = 0;
         height < path.height && is_too_large(rows->limits, path.nodes[height]); height++) {
        split(self, path.nodes[height + 1], path.indexes[height + 1],
              split_point(path.nodes[height], rank, elements_size(rows->key)));
    }
    fit_root(self);
}

static void remove_slot(struct rank_tree *self, struct rank_node *node, size_t index)
{
    rank_rows_drop_entry(&self->rows, rank_node_entry(node, index));
    rank_node_remove(node, index);
    if (node->height > 0 && index == 0 && node->slot_count > 0) {
        rank_rows_drop_entry(&self->rows, rank_node_entry(node, 0));
        rank_node_clear_first(node, self->rows.txn->arena);
    }
}

/* An only child that has been read takes the root's place, if it fits. That makes the head larger,
 * which a full disk does not allow. */
static void lower_root(struct rank_tree *self)
{
    struct rank_rows *rows = &self->rows;
    struct rank_node *root = &rows->root;

    while (root->height > 0 && root->slot_count == 1 && !rows->txn->source.disk_full) {
        struct rank_node *child = root->slots[0].child;
        if (child == NULL || child->is_missing ||
            rank_node_bytes(child) > rows->limits->root_bytes) {
            return;
        }

        rank_rows_touch(rows, child);
        *root = (struct rank_node){.height = child->height};
        rank_node_split(child, 0, root, rows->txn->arena);
    }
}

void rank_tree_remove(struct rank_tree *self, uint64_t rank)
{
    struct rank_node *root = &self->rows.root;
    struct path path;

    if (!descend_to_rank(self, rank, &path)) {
        rank_tree_break(self);
        return;
    }

    count_along(self, &path, -1);
    remove_slot(self, path.nodes[0], path.indexes[0]);
    for (unsigned height = 0; height < path.height && path.nodes[height]->slot_count == 0;
         height++) {
        remove_slot(self, path.nodes[height + 1], path.indexes[height + 1]);
    }
    if (root->slot_count == 0) {
        root->height = 0;
    }
    lower_root(self);
}

void rank_tree_finish(struct rank_tree *self)
{
    struct rank_rows *rows = &self->rows;

    if (rows->has_changed && !rank_tree_is_broken(self)) {
        fit_root(self);
    }
    if (rows->has_changed && !rank_tree_is_broken(self)) {
        rank_rows_save(rows);
    }
    if (rows->is_broken && kv_is_sound(rows->txn)) {
        rows->txn->trouble = FAILURE__REASON__DAMAGED_RECORD;
    }
}
