/* A group's rows as a reader sees them. */
#include "engine/view.h"

#include "base/invariant.h"

void layer_put(struct layer *self, const Row *row, uint64_t mark)
{
    INVARIANT(row_is_valid(row));
    rowset_put(&self->spaces[row->space], row->key, row->value)->mark = mark;
}

static void clear_space(struct rowset *rows)
{
    rowset_release(rows);
    rows->cleared = true;
}

void layer_clear_keys(struct layer *self, uint64_t mark)
{
    clear_space(&self->spaces[ROW__SPACE__KEYS]);
    clear_space(&self->spaces[ROW__SPACE__EXPIRIES]);
    self->cleared_mark = mark;
}

void layer_add(struct layer *self, const struct layer *newer)
{
    for (int space = 0; space < SPACE_COUNT; space++) {
        const struct rowset *rows = &newer->spaces[space];

        if (rows->cleared) {
            clear_space(&self->spaces[space]);
        }
        for (const struct rowset_row *row = rowset_first(rows); row; row = rowset_next(row)) {
            rowset_put(&self->spaces[space], row->key, row->value);
        }
    }
}

size_t layer_size_bytes(const struct layer *self)
{
    size_t size_bytes = 0;

    for (int space = 0; space < SPACE_COUNT; space++) {
        size_bytes += self->spaces[space].size_bytes;
    }
    return size_bytes;
}

size_t layer_row_count(const struct layer *self)
{
    size_t count = 0;

    for (int space = 0; space < SPACE_COUNT; space++) {
        count += self->spaces[space].count;
    }
    return count;
}

void layer_release(struct layer *self)
{
    for (int space = 0; space < SPACE_COUNT; space++) {
        rowset_release(&self->spaces[space]);
    }
    self->cleared_mark = 0;
}

static struct disk_place place_of(const struct view *self, Row__Space space)
{
    return (struct disk_place){.table = self->table, .space = (uint8_t)space};
}

bool view_get(struct view *self, Row__Space space, Bytes key, Bytes *value)
{
    for (int i = 0; i < VIEW_LAYERS; i++) {
        const struct layer *layer = self->layers[i];
        if (layer == NULL) {
            continue;
        }

        const struct rowset_row *row = rowset_get(&layer->spaces[space], key);
        if (row != NULL) {
            self->newest_mark = max_u64(self->newest_mark, row->mark);
            *value = row->value;
            return row->value.len > 0;
        }
        if (layer->spaces[space].cleared) {
            self->newest_mark = max_u64(self->newest_mark, layer->cleared_mark);
            return false;
        }
    }
    return self->disk->get(self->reader, place_of(self, space), key, value);
}

enum direction {
    FORWARD,
    BACKWARD,
};

static bool comes_sooner(enum direction direction, Bytes key, Bytes other)
{
    int order = bytes_compare(key, other);

    return direction == FORWARD ? order < 0 : order > 0;
}

/* The nearest key in any layer or the tree, with its newest value, which may be a deletion. */
static bool seek_any(struct view *self, Row__Space space, enum direction direction,
                     const Bytes *from, Bytes *key, Bytes *value)
{
    bool found = false;

    for (int i = 0; i < VIEW_LAYERS; i++) {
        if (self->layers[i] == NULL) {
            continue;
        }

        const struct rowset *rows = &self->layers[i]->spaces[space];
        const struct rowset_row *row =
            direction == FORWARD ? rowset_seek(rows, *from) : rowset_seek_back(rows, from);
        if (row != NULL && (!found || comes_sooner(direction, row->key, *key))) {
            *key = row->key;
            *value = row->value;
            found = true;
        }
        if (rows->cleared) {
            return found;
        }
    }

    struct disk_place place = place_of(self, space);
    Bytes stored_key;
    Bytes stored_value;
    bool is_stored =
        direction == FORWARD
            ? self->disk->seek(self->reader, place, *from, &stored_key, &stored_value)
            : self->disk->seek_back(self->reader, place, from, &stored_key, &stored_value);
    if (is_stored && (!found || comes_sooner(direction, stored_key, *key))) {
        *key = stored_key;
        *value = stored_value;
        found = true;
    }
    return found;
}

static void set_to_successor(struct buffer *position, Bytes key)
{
    position->size = 0;
    buffer_append(position, key);
    *buffer_extend(position, 1) = 0;
}

static bool seek_past_deletions(struct view *self, Row__Space space, enum direction direction,
                                const Bytes *from, Bytes *key, Bytes *value)
{
    struct buffer position = {0};
    bool found = seek_any(self, space, direction, from, key, value);

    while (found && value->len == 0) {
        /* Only a layer holds deletions, so the key stays in place. */
        Bytes next = *key;

        if (direction == FORWARD) {
            set_to_successor(&position, *key);
            next = buffer_bytes(&position);
        }
        found = seek_any(self, space, direction, &next, key, value);
    }
    buffer_release(&position);
    return found;
}

bool view_seek(struct view *self, Row__Space space, Bytes at_or_after, Bytes *key, Bytes *value)
{
    return seek_past_deletions(self, space, FORWARD, &at_or_after, key, value);
}

bool view_seek_back(struct view *self, Row__Space space, const Bytes *before, Bytes *key,
                    Bytes *value)
{
    Bytes copy = before != NULL ? *before : (Bytes){0}; /* it may be `key` itself */

    return seek_past_deletions(self, space, BACKWARD, before != NULL ? &copy : NULL, key, value);
}

bool view_next_in_space(struct view *self, struct view_cursor *cursor, Row *row)
{
    Bytes key;
    Bytes value;

    if (!view_seek(self, cursor->space, buffer_bytes(&cursor->key), &key, &value)) {
        return false;
    }
    *row = row_of(cursor->space, key, value);
    set_to_successor(&cursor->key, key);
    return true;
}

bool view_next(struct view *self, struct view_cursor *cursor, Row *row)
{
    while (!view_next_in_space(self, cursor, row)) {
        if (cursor->space + 1 == SPACE_COUNT) {
            return false;
        }
        cursor->space++;
        cursor->key.size = 0;
    }
    return true;
}
