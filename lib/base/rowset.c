/* Changes to an ordered set of rows: a hash table to find them, and a skip list to walk them.
 *
 * Most sets are never walked before they are written out, and each step down a skip list misses the
 * cache. So a set links its rows only from the first time that their order is asked for. */
#include "base/rowset.h"

#include "base/memory.h"
#include "base/pool.h"
#include "base/prng.h"

enum {
    /* Linking more at once would hold up the event loop. */
    UNLINKED_ROWS_MAX = 4096,
};

/* At each level, the link that leads to the first row at or after some key. */
struct path {
    struct rowset_row **links[ROWSET_LEVELS];
};

static struct rowset_row *descend(struct rowset *self, Bytes key, struct path *path)
{
    struct rowset_row **links = self->first;
    const struct rowset_row *not_before = NULL;

    for (int level = ROWSET_LEVELS - 1; level >= 0; level--) {
        while (links[level] != NULL && links[level] != not_before &&
               bytes_compare(links[level]->key, key) < 0) {
            links = links[level]->next;
        }
        not_before = links[level];
        path->links[level] = &links[level];
    }
    return links[0];
}

static void link_row(struct rowset *self, struct rowset_row *row)
{
    struct path path;

    descend(self, row->key, &path);
    for (size_t level = 0; level < row->height; level++) {
        row->next[level] = *path.links[level];
        *path.links[level] = row;
    }
}

static void unlink_row(struct rowset *self, const struct rowset_row *row)
{
    struct path path;

    descend(self, row->key, &path);
    for (size_t level = 0; level < row->height; level++) {
        *path.links[level] = row->next[level];
    }
}

static void link_all(struct rowset *self)
{
    for (size_t i = 0; i < self->index.capacity; i++) {
        if (self->index.slots[i].row != NULL) {
            link_row(self, self->index.slots[i].row);
        }
    }
    self->is_linked = true;
}

static size_t size_of(size_t height, Bytes key, Bytes value)
{
    return sizeof(struct rowset_row) + height * sizeof(struct rowset_row *) + key.len + value.len;
}

/* After any change. An empty set keeps only a small index. */
static void settle(struct rowset *self)
{
    self->size_bytes = self->ranges != NULL ? self->ranges->size_bytes : 0;
    if (self->count > 0) {
        self->size_bytes +=
            pool_size_bytes(self->pool) + self->index.capacity * sizeof(struct row_slot);
    } else if (self->pool != NULL) {
        pool_destroy(self->pool);
        self->pool = NULL;
        self->is_linked = false;
        row_index_fit(&self->index, 0);
    }
}

/* One row in four reaches each next level. */
static size_t draw_height(struct rowset *self)
{
    struct prng mixer = {self->insertions++};
    size_t height = 1;

    for (uint64_t bits = prng_next(&mixer); height < ROWSET_LEVELS && bits % 4 == 0; bits /= 4) {
        height++;
    }
    return height;
}

static struct rowset_row *create_row(struct rowset *self, Bytes key, Bytes value)
{
    if (self->pool == NULL) {
        self->pool = pool_create();
    }

    size_t height = draw_height(self);
    struct rowset_row *row = pool_allocate(self->pool, size_of(height, key, value));

    row->mark = 0;
    row->height = height;
    row->key = bytes_of(&row->next[height], key.len);
    row->value = bytes_of(bytes_write(row->key.data, key), value.len);
    bytes_write(row->value.data, value);
    self->count++;
    return row;
}

/* For a row that is not linked. */
static void free_row(struct rowset *self, struct rowset_row *row)
{
    pool_free(self->pool, row, size_of(row->height, row->key, row->value));
    self->count--;
}

static void delete_row(struct rowset *self, struct rowset_row *row)
{
    if (self->is_linked) {
        unlink_row(self, row);
    }
    free_row(self, row);
}

static void remove_at(struct rowset *self, struct row_slot *slot)
{
    delete_row(self, slot->row);
    row_index_vacate(&self->index, slot);
}

static bool has_room_for(const struct rowset_row *row, Bytes value)
{
    return pool_round(size_of(row->height, row->key, row->value)) ==
           pool_round(size_of(row->height, row->key, value));
}

static struct rowset_row *put_at(struct rowset *self, struct row_slot *slot, Bytes key, Bytes value)
{
    struct rowset_row *old = slot->row;

    if (old != NULL && has_room_for(old, value)) {
        if (value.len > 0) {
            memmove(old->value.data, value.data, value.len);
        }
        old->value.len = value.len;
        old->mark = 0;
        return old;
    }

    /* First, because the key or the value may be the old row's. */
    slot->row = create_row(self, key, value);
    if (old != NULL) {
        delete_row(self, old);
    }

    if (self->is_linked) {
        link_row(self, slot->row);
    } else if (self->count > UNLINKED_ROWS_MAX) {
        link_all(self);
    }
    return slot->row;
}

/* The key's slot, ready to take a row. */
static struct row_slot *claim_slot(struct rowset *self, Bytes key)
{
    uint32_t hash = 0;

    row_index_fit(&self->index, self->count + 1);
    struct row_slot *slot = row_index_probe(&self->index, key, &hash);
    slot->hash = hash;
    return slot;
}

/* NULL if the key has no row. */
static struct row_slot *find_slot(const struct rowset *self, Bytes key)
{
    uint32_t hash = 0;
    struct row_slot *slot = self->count > 0 ? row_index_probe(&self->index, key, &hash) : NULL;

    return slot != NULL && slot->row != NULL ? slot : NULL;
}

struct rowset_row *rowset_put(struct rowset *self, Bytes key, Bytes value)
{
    struct rowset_row *row = put_at(self, claim_slot(self, key), key, value);

    settle(self);
    return row;
}

void rowset_remove(struct rowset *self, Bytes key)
{
    struct row_slot *slot = find_slot(self, key);

    if (slot != NULL) {
        remove_at(self, slot);
        settle(self);
    }
}

void rowset_cancel(struct rowset *self, Bytes key)
{
    struct row_slot *slot = claim_slot(self, key);

    if (slot->row != NULL && slot->row->value.len > 0) {
        remove_at(self, slot);
    } else {
        put_at(self, slot, key, bytes_of(NULL, 0));
    }
    settle(self);
}

static void remove_marked_rows(struct rowset *self, uint64_t mark)
{
    if (self->count == 0) {
        return;
    }

    /* Before, so that the index stays as large as a steady load needs it. */
    row_index_fit(&self->index, self->count);
    for (size_t i = 0; i < self->index.capacity && self->count > 0; i++) {
        struct row_slot *slot = &self->index.slots[i];

        while (slot->row != NULL && slot->row->mark <= mark) {
            remove_at(self, slot);
        }
    }
    settle(self);
}

static void release_ranges(struct rowset *self)
{
    pool_destroy(self->ranges->pool);
    row_index_release(&self->ranges->index);
    free(self->ranges);
    self->ranges = NULL;
}

void rowset_remove_marked(struct rowset *self, uint64_t mark)
{
    if (self->ranges != NULL) {
        remove_marked_rows(self->ranges, mark);
        if (self->ranges->count == 0) {
            release_ranges(self);
        }
        settle(self);
    }
    remove_marked_rows(self, mark);
}

void rowset_remove_range(struct rowset *self, struct key_range range)
{
    struct path path;

    if (self->count > 0 && !self->is_linked) {
        link_all(self);
    }
    for (struct rowset_row *row = descend(self, range.from, &path), *next;
         row != NULL && key_is_before_end(row->key, range.to); row = next) {
        next = row->next[0];
        for (size_t level = 0; level < row->height; level++) {
            *path.links[level] = row->next[level];
        }
        row_index_vacate(&self->index, find_slot(self, row->key));
        free_row(self, row);
    }
    settle(self);
}

const struct rowset_row *rowset_get(const struct rowset *self, Bytes key)
{
    const struct row_slot *slot = find_slot(self, key);

    return slot != NULL ? slot->row : NULL;
}

const struct rowset_row *rowset_seek(const struct rowset *self, Bytes at_or_after)
{
    struct rowset *linked = (struct rowset *)self; /* links are no part of what the set holds */
    struct path path;

    if (self->count == 0) {
        return NULL;
    }
    if (!self->is_linked) {
        link_all(linked);
    }
    return descend(linked, at_or_after, &path);
}

const struct rowset_row *rowset_seek_back(const struct rowset *self, const Bytes *before)
{
    struct rowset_row *const *links = self->first;
    const struct rowset_row *last = NULL;

    if (self->count > 0 && !self->is_linked) {
        link_all((struct rowset *)self);
    }
    for (int level = ROWSET_LEVELS - 1; level >= 0; level--) {
        while (links[level] != NULL &&
               (before == NULL || bytes_compare(links[level]->key, *before) < 0)) {
            last = links[level];
            links = last->next;
        }
    }
    return last;
}

const struct rowset_row *rowset_seek_in(const struct rowset *self, struct key_range range,
                                        enum direction direction)
{
    const struct rowset_row *row =
        direction == FORWARD ? rowset_seek(self, range.from)
                             : rowset_seek_back(self, range.to.len > 0 ? &range.to : NULL);

    return row != NULL && key_range_has(range, row->key) ? row : NULL;
}

static int compare_rows(const void *a, const void *b)
{
    return bytes_compare((*(const struct rowset_row *const *)a)->key,
                         (*(const struct rowset_row *const *)b)->key);
}

const struct rowset_row **rowset_sorted(const struct rowset *self)
{
    const struct rowset_row **rows = memory_resize(NULL, self->count + 1, sizeof(*rows));
    size_t count = 0;

    for (size_t i = 0; i < self->index.capacity; i++) {
        if (self->index.slots[i].row != NULL) {
            rows[count++] = self->index.slots[i].row;
        }
    }
    qsort(rows, count, sizeof(*rows), compare_rows);
    return rows;
}

void rowset_release(struct rowset *self)
{
    if (self->ranges != NULL) {
        release_ranges(self);
    }
    pool_destroy(self->pool);
    row_index_release(&self->index);
    *self = (struct rowset){0};
}
