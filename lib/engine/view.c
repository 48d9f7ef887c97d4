/* A group's rows as a reader sees them. */
#include "engine/view.h"

/* A seek that has stepped over this many deletions has them joined into one. */
enum {
    STEPS_MAX = 8
};

struct search {
    struct view *view;
    Row__Space space;
    enum direction direction;
    int first_layer;
    size_t steps; /* over deleted rows and ranges */
    size_t steps_max;
};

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

        const struct rowset_row *range = rowset_range_at(&layer->spaces[space], key);
        if (range != NULL) {
            self->newest_mark = max_u64(self->newest_mark, range->mark);
            return false;
        }
    }
    return self->disk->get(self->reader, place_of(self, space), key, value);
}

/* A source is a layer's number, or VIEW_LAYERS for the disk. This ignores all other sources. */
static bool seek_alone(const struct search *self, int source, struct key_range range, Bytes *key,
                       Bytes *value)
{
    struct view *view = self->view;

    if (source < VIEW_LAYERS) {
        const struct rowset_row *row =
            rowset_seek_in(&view->layers[source]->spaces[self->space], range, self->direction);
        if (row != NULL) {
            *key = row->key;
            *value = row->value;
        }
        return row != NULL;
    }

    struct disk_place place = place_of(view, self->space);
    const Bytes *before = range.to.len > 0 ? &range.to : NULL;
    bool found = self->direction == FORWARD
                     ? view->disk->seek(view->reader, place, range.from, key, value)
                     : view->disk->seek_back(view->reader, place, before, key, value);
    return found && key_range_has(range, *key);
}

/* The range of a newer layer that hides this key of the source, or NULL. */
static const struct rowset_row *range_over(const struct search *self, int source, Bytes key)
{
    const struct rowset_row *range = NULL;

    for (int i = self->first_layer; i < source && range == NULL; i++) {
        const struct layer *layer = self->view->layers[i];
        range = layer != NULL ? rowset_range_at(&layer->spaces[self->space], key) : NULL;
    }
    return range;
}

static bool step_over(struct search *self, struct key_range *range, struct key_range deleted)
{
    return ++self->steps < self->steps_max && key_range_skip(range, self->direction, deleted);
}

static bool seek_unhidden(struct search *self, int source, struct key_range range, Bytes *key,
                          Bytes *value)
{
    const struct rowset_row *hiding = NULL;

    do {
        hiding = self->direction == FORWARD ? range_over(self, source, range.from) : NULL;
        if (hiding == NULL) {
            if (!seek_alone(self, source, range, key, value)) {
                return false;
            }
            hiding = range_over(self, source, *key);
        }
    } while (hiding != NULL && step_over(self, &range, deleted_range_of(hiding)));
    return hiding == NULL;
}

/* The nearest key in any source, with its newest value, which may be a deletion. */
static bool seek_any(struct search *self, struct key_range range, Bytes *key, Bytes *value)
{
    bool found = false;

    for (int source = self->first_layer; source <= VIEW_LAYERS; source++) {
        Bytes own_key;
        Bytes own_value;

        if ((source < VIEW_LAYERS && self->view->layers[source] == NULL) ||
            !seek_unhidden(self, source, range, &own_key, &own_value) ||
            (found && !key_comes_sooner(self->direction, own_key, *key))) {
            continue;
        }
        *key = own_key;
        *value = own_value;
        found = true;
        key_range_stop_at(&range, self->direction, own_key);
    }
    return found;
}

/* The answer counts only if the search has not used up its steps. */
static bool seek_past_deletions(struct search *self, struct key_range range, Bytes *key,
                                Bytes *value)
{
    struct buffer room = {0};
    bool found = seek_any(self, range, key, value);

    while (found && value->len == 0) {
        found = step_over(self, &range, key_range_of_key(*key, &room)) &&
                seek_any(self, range, key, value);
    }
    buffer_release(&room);
    return found;
}

/* The first layer is left out, as its changes may never be applied. */
static void close_gap(struct view *self, Row__Space space, struct key_range range,
                      enum direction direction)
{
    struct search search = {self, space, direction, .first_layer = 1, .steps_max = SIZE_MAX};
    struct buffer room = {0};
    Bytes key;
    Bytes value;

    if (seek_past_deletions(&search, range, &key, &value)) {
        struct key_range row = key_range_of_key(key, &room);
        range = direction == FORWARD ? (struct key_range){range.from, row.from}
                                     : (struct key_range){row.to, range.to};
        search.steps = direction == FORWARD && key.len == 0 ? 0 : search.steps;
    }
    if (search.steps >= STEPS_MAX / 2) {
        self->close_gap(self->context, space, range);
    }
    buffer_release(&room);
}

/* The value may be one that the disk has left unread. */
static bool find_row(struct view *self, Row__Space space, struct key_range range,
                     enum direction direction, Bytes *key, Bytes *value)
{
    uint8_t copy[DISK_BOUND_MAX_BYTES];
    Bytes *start = direction == FORWARD ? &range.from : &range.to;

    /* No key can tell a longer bound from its first bytes. */
    range.from.len = min_u64(range.from.len, sizeof(copy));
    range.to.len = min_u64(range.to.len, sizeof(copy));
    bytes_write(copy, *start);
    start->data = copy;

    if (self->close_gap != NULL) {
        struct search brief = {self, space, direction, .steps_max = STEPS_MAX};
        bool found = seek_past_deletions(&brief, range, key, value);

        if (brief.steps < STEPS_MAX) {
            return found;
        }
        close_gap(self, space, range, direction);
    }

    struct search whole = {self, space, direction, .steps_max = SIZE_MAX};
    return seek_past_deletions(&whole, range, key, value);
}

bool view_seek_in(struct view *self, Row__Space space, struct key_range range,
                  enum direction direction, Bytes *key, Bytes *value)
{
    return find_row(self, space, range, direction, key, value) &&
           (value->data != NULL ||
            self->disk->get(self->reader, place_of(self, space), *key, value));
}

bool view_seek(struct view *self, Row__Space space, Bytes at_or_after, Bytes *key, Bytes *value)
{
    return view_seek_in(self, space, (struct key_range){.from = at_or_after}, FORWARD, key, value);
}

bool view_next_in_space(struct view *self, struct view_cursor *cursor, Row *row)
{
    Bytes key;
    Bytes value;

    if (!view_seek(self, cursor->space, buffer_bytes(&cursor->key), &key, &value)) {
        return false;
    }
    *row = row_of(cursor->space, key, value);
    key_range_of_key(key, &cursor->key);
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
