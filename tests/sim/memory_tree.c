/* The rows of a disk in memory: each version is a sorted array of pointers to shared rows. */
#include "tests/sim/memory_tree.h"

static int compare(const struct memory_row *row, struct disk_place place, Bytes key)
{
    if (row->place.table != place.table) {
        return row->place.table < place.table ? -1 : 1;
    }
    if (row->place.space != place.space) {
        return row->place.space < place.space ? -1 : 1;
    }
    return bytes_compare(row->key, key);
}

static size_t position_of(const struct memory_tree *self, struct disk_place place, Bytes key)
{
    size_t low = 0;
    size_t high = self->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (compare(self->rows[middle], place, key) < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

const struct memory_row *memory_tree_seek(const struct memory_tree *self, struct disk_place place,
                                          Bytes key)
{
    size_t position = position_of(self, place, key);

    return position < self->count ? self->rows[position] : NULL;
}

const struct memory_row *memory_tree_seek_back(const struct memory_tree *self,
                                               struct disk_place place, const Bytes *before)
{
    size_t end = position_of(self, place, before != NULL ? *before : (Bytes){0});

    while (before == NULL && end < self->count &&
           disk_places_equal(self->rows[end]->place, place)) {
        end++;
    }
    return end > 0 && disk_places_equal(self->rows[end - 1]->place, place) ? self->rows[end - 1]
                                                                           : NULL;
}

static struct memory_tree with_room_for(size_t count)
{
    struct arena *arena = arena_create();

    return (struct memory_tree){
        .rows = arena_allocate(arena, count * sizeof(struct memory_row *)),
        .arena = arena,
    };
}

/* Copies rows from `*position` up to `end`. */
static void carry_over(struct memory_tree *to, const struct memory_tree *from, size_t *position,
                       size_t end)
{
    for (; *position < end; (*position)++) {
        to->rows[to->count++] = from->rows[*position];
    }
}

static const struct memory_row *copy_row(struct disk_place place, const struct rowset_row *change,
                                         struct arena *arena)
{
    struct memory_row row = {
        .place = place,
        .key = arena_copy_bytes(arena, change->key),
        .value = arena_copy_bytes(arena, change->value),
    };

    return arena_copy(arena, &row, sizeof(row));
}

static void delete_ranges(struct memory_tree *self, const struct disk_part *part)
{
    struct memory_tree next = with_room_for(self->count);

    for (size_t i = 0; i < self->count; i++) {
        const struct memory_row *row = self->rows[i];

        if (!disk_places_equal(row->place, part->place) ||
            rowset_range_at(part->rows, row->key) == NULL) {
            next.rows[next.count++] = row;
        }
    }
    arena_release(self->arena);
    *self = next;
}

void memory_tree_apply(struct memory_tree *self, const struct disk_part *part,
                       struct arena *row_memory)
{
    if (rowset_range_count(part->rows) > 0) {
        delete_ranges(self, part);
    }
    if (part->rows->count == 0) {
        return;
    }

    struct memory_tree next = with_room_for(self->count + part->rows->count);
    size_t position = 0;

    for (const struct rowset_row *change = rowset_first(part->rows); change != NULL;
         change = rowset_next(change)) {
        carry_over(&next, self, &position, position_of(self, part->place, change->key));
        if (position < self->count &&
            compare(self->rows[position], part->place, change->key) == 0) {
            position++;
        }
        if (change->value.len > 0) {
            next.rows[next.count++] = copy_row(part->place, change, row_memory);
        }
    }

    carry_over(&next, self, &position, self->count);
    arena_release(self->arena);
    *self = next;
}

void memory_tree_drop(struct memory_tree *self, uint32_t table, struct prng *prng)
{
    struct memory_tree next = with_room_for(self->count);

    for (size_t i = 0; i < self->count; i++) {
        if (self->rows[i]->place.table != table || (prng != NULL && prng_below(prng, 2) == 0)) {
            next.rows[next.count++] = self->rows[i];
        }
    }
    arena_release(self->arena);
    *self = next;
}
