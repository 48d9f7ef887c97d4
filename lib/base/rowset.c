/* Changes to an ordered set of rows: a hash table to find them, and a skip list to walk them.
 *
 * Most sets are never walked before they are written out, and each step down a skip list misses the
 * cache. So a set links its rows only from the first time that their order is asked for. */
#include "base/rowset.h"

#include "base/checksum.h"
#include "base/memory.h"
#include "base/prng.h"

enum {
    /* What malloc and the table take for each row. */
    ROW_OVERHEAD_BYTES = 64,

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
    size_t position = 0;

    for (struct rowset_row *row; (row = table_next(&self->by_hash, &position)) != NULL;) {
        for (; row != NULL; row = row->same_hash) {
            link_row(self, row);
        }
    }
    self->is_linked = true;
}

/* Short, so that a test meets keys that share one. */
static uint32_t hash_of(const struct rowset *self, Bytes key)
{
    return (uint32_t)hash_bytes(key, self->seed);
}

static struct rowset_row *find(const struct rowset *self, uint32_t hash, Bytes key)
{
    struct rowset_row *row = table_get(&self->by_hash, hash);

    while (row != NULL && !bytes_equal(row->key, key)) {
        row = row->same_hash;
    }
    return row;
}

static size_t size_of(const struct rowset_row *row)
{
    return (size_t)(row->value.data - (const uint8_t *)row) + row->value.len + ROW_OVERHEAD_BYTES;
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

static struct rowset_row *create_row(size_t height, Bytes key, Bytes value)
{
    struct rowset_row *row =
        memory_allocate(sizeof(*row) + height * sizeof(row->next[0]) + key.len + value.len);

    row->mark = 0;
    row->height = height;
    row->key = bytes_of(&row->next[height], key.len);
    row->value = bytes_of(bytes_write(row->key.data, key), value.len);
    bytes_write(row->value.data, value);
    return row;
}

static void add_row(struct rowset *self, uint32_t hash, struct rowset_row *row)
{
    row->same_hash = table_get(&self->by_hash, hash);
    table_put(&self->by_hash, hash, row);
    self->count++;
    self->size_bytes += size_of(row);

    if (self->is_linked) {
        link_row(self, row);
    } else if (self->count > UNLINKED_ROWS_MAX) {
        link_all(self);
    }
}

/* For a row that is not linked. */
static void free_row(struct rowset *self, uint32_t hash, struct rowset_row *row)
{
    struct rowset_row *before = table_get(&self->by_hash, hash);

    if (before != row) {
        while (before->same_hash != row) {
            before = before->same_hash;
        }
        before->same_hash = row->same_hash;
    } else if (row->same_hash != NULL) {
        table_put(&self->by_hash, hash, row->same_hash);
    } else {
        table_remove(&self->by_hash, hash);
    }

    self->count--;
    self->is_linked = self->is_linked && self->count > 0;
    self->size_bytes -= size_of(row);
    free(row);
}

static void delete_row(struct rowset *self, uint32_t hash, struct rowset_row *row)
{
    if (self->is_linked) {
        unlink_row(self, row);
    }
    free_row(self, hash, row);
}

struct rowset_row *rowset_put(struct rowset *self, Bytes key, Bytes value)
{
    /* An address varies enough that nobody can choose keys that share a hash. */
    if (self->count == 0) {
        self->seed = (uintptr_t)self;
    }

    uint32_t hash = hash_of(self, key);
    struct rowset_row *old = find(self, hash, key);

    if (old != NULL && old->value.len == value.len && value.len > 0) {
        memmove(old->value.data, value.data, value.len);
        old->mark = 0;
        return old;
    }

    /* First, because the key or the value may be the old row's. */
    struct rowset_row *row = create_row(draw_height(self), key, value);
    if (old != NULL) {
        delete_row(self, hash, old);
    }
    add_row(self, hash, row);
    return row;
}

void rowset_remove(struct rowset *self, Bytes key)
{
    uint32_t hash = hash_of(self, key);
    struct rowset_row *row = find(self, hash, key);

    if (row != NULL) {
        delete_row(self, hash, row);
    }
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
        free_row(self, hash_of(self, row->key), row);
    }
}

const struct rowset_row *rowset_get(const struct rowset *self, Bytes key)
{
    return self->count > 0 ? find(self, hash_of(self, key), key) : NULL;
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
    size_t position = 0;

    for (const struct rowset_row *row; (row = table_next(&self->by_hash, &position)) != NULL;) {
        for (; row != NULL; row = row->same_hash) {
            rows[count++] = row;
        }
    }
    qsort(rows, count, sizeof(*rows), compare_rows);
    return rows;
}

static void free_rows(struct rowset *self)
{
    size_t position = 0;

    for (struct rowset_row *row; (row = table_next(&self->by_hash, &position)) != NULL;) {
        while (row != NULL) {
            struct rowset_row *same_hash = row->same_hash;
            free(row);
            row = same_hash;
        }
    }
    table_release(&self->by_hash);
}

void rowset_release(struct rowset *self)
{
    free_rows(self);
    if (self->ranges != NULL) {
        free_rows(self->ranges);
        free(self->ranges);
    }
    *self = (struct rowset){0};
}
