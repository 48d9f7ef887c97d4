/* Changes to an ordered set of rows, as a skip list with one allocation for each row. */
#include "base/rowset.h"

#include "base/memory.h"
#include "base/prng.h"

enum {
    MALLOC_OVERHEAD_BYTES = 16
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

static size_t size_of(const struct rowset_row *row)
{
    return (size_t)(row->value.data - (const uint8_t *)row) + row->value.len +
           MALLOC_OVERHEAD_BYTES;
}

static void unlink_row(struct rowset *self, struct rowset_row *row, const struct path *path)
{
    for (int level = 0; level < ROWSET_LEVELS && *path->links[level] == row; level++) {
        *path->links[level] = row->next[level];
    }
    self->count--;
    self->size_bytes -= size_of(row);
    free(row);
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

struct rowset_row *rowset_put(struct rowset *self, Bytes key, Bytes value)
{
    size_t height = draw_height(self);
    struct rowset_row *row =
        memory_allocate(sizeof(*row) + height * sizeof(row->next[0]) + key.len + value.len);

    row->mark = 0;
    row->key = bytes_of(&row->next[height], key.len);
    row->value = bytes_of(bytes_write(row->key.data, key), value.len);
    bytes_write(row->value.data, value);

    struct path path;
    struct rowset_row *found = descend(self, row->key, &path);
    if (found != NULL && bytes_equal(found->key, row->key)) {
        unlink_row(self, found, &path);
    }

    for (size_t level = 0; level < height; level++) {
        row->next[level] = *path.links[level];
        *path.links[level] = row;
    }
    self->count++;
    self->size_bytes += size_of(row);
    return row;
}

void rowset_remove(struct rowset *self, Bytes key)
{
    struct path path;
    struct rowset_row *found = descend(self, key, &path);

    if (found != NULL && bytes_equal(found->key, key)) {
        unlink_row(self, found, &path);
    }
}

const struct rowset_row *rowset_seek(const struct rowset *self, Bytes at_or_after)
{
    struct path path;

    return self->count > 0 ? descend((struct rowset *)self, at_or_after, &path) : NULL;
}

const struct rowset_row *rowset_get(const struct rowset *self, Bytes key)
{
    const struct rowset_row *found = rowset_seek(self, key);

    return found != NULL && bytes_equal(found->key, key) ? found : NULL;
}

void rowset_release(struct rowset *self)
{
    struct rowset_row *row = self->first[0];

    while (row != NULL) {
        struct rowset_row *next = row->next[0];
        free(row);
        row = next;
    }
    *self = (struct rowset){0};
}
