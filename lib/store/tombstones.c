/* Range deletes in the data file. A tombstone is a row of TOMBSTONE_PLACE. Its key is a place and
 * the start of a range there, and its value a zero and the end. No two overlap. */
#include "store/tombstones.h"

#include "base/rowset_ranges.h"

enum {
    PLACE_BYTES = 5,

    /* The work of erasing a row, however small it is. */
    ROW_COST_BYTES = 64,
};

/* A key or a bound that outlasts further lookups. */
struct bound {
    size_t size;
    uint8_t bytes[TREE_KEY_MAX_BYTES];
};

struct tombstone {
    struct disk_place place;
    struct bound from;
    struct bound to;
};

static Bytes bytes_in(const struct bound *bound)
{
    return bytes_of(bound->bytes, bound->size);
}

static void set_bound(struct bound *self, Bytes bytes)
{
    self->size = min_u64(bytes.len, DISK_BOUND_MAX_BYTES);
    bytes_write(self->bytes, bytes_of(bytes.data, self->size));
}

static void set_to_successor(struct bound *self, Bytes key)
{
    set_bound(self, key);
    self->bytes[self->size++] = 0;
}

static struct key_range range_in(const struct tombstone *tombstone)
{
    return (struct key_range){bytes_in(&tombstone->from), bytes_in(&tombstone->to)};
}

static Bytes row_key(struct disk_place place, Bytes from, struct bound *room)
{
    bytes_write_u32(room->bytes, place.table);
    room->bytes[PLACE_BYTES - 1] = place.space;
    bytes_write(room->bytes + PLACE_BYTES, from);
    room->size = PLACE_BYTES + from.len;
    return bytes_in(room);
}

static void decode(Bytes key, Bytes value, struct tombstone *out)
{
    out->place = (struct disk_place){bytes_read_u32(key.data), key.data[PLACE_BYTES - 1]};
    set_bound(&out->from, bytes_of(key.data + PLACE_BYTES, key.len - PLACE_BYTES));
    set_bound(&out->to, bytes_of(value.data + 1, value.len - 1));
}

static void save(struct rows *rows, struct disk_place place, struct key_range range)
{
    struct bound key;
    uint8_t value[1 + DISK_BOUND_MAX_BYTES];

    value[0] = 0;
    bytes_write(value + 1, range.to);
    tree_put(rows, TOMBSTONE_PLACE, row_key(place, range.from, &key),
             bytes_of(value, 1 + range.to.len));
}

static void drop(struct rows *rows, const struct tombstone *tombstone)
{
    struct bound key;

    tree_erase(rows, TOMBSTONE_PLACE, row_key(tombstone->place, bytes_in(&tombstone->from), &key));
}

/* The first tombstone of any place whose row is at or after this one. */
static bool find_next(struct tombstones *self, struct rows *rows, Bytes start,
                      struct tombstone *out)
{
    Bytes key;
    Bytes value;
    bool found = tree_seek(rows, TOMBSTONE_PLACE, start, &self->tombstone, &key, &value);

    rows->scan = NULL;
    if (found) {
        decode(key, value, out);
    }
    return found;
}

static bool find_over(struct tombstones *self, struct rows *rows, struct disk_place place,
                      Bytes hidden, struct tombstone *out)
{
    struct bound probe;
    Bytes key;
    Bytes value;

    row_key(place, hidden, &probe);
    probe.bytes[probe.size++] = 0;

    Bytes before = bytes_in(&probe);
    bool found = tree_seek_back(rows, TOMBSTONE_PLACE, &before, &self->tombstone, &key, &value);
    rows->scan = NULL;
    if (found) {
        decode(key, value, out);
    }
    return found && disk_places_equal(out->place, place) && key_range_has(range_in(out), hidden);
}

void tombstones_init(struct tombstones *self)
{
    self->any = false;
    tree_results_init(&self->tombstone);
    tree_results_init(&self->row);
    self->row.defers_chunks = true;
}

void tombstones_release(struct tombstones *self)
{
    buffer_release(&self->tombstone.value);
    buffer_release(&self->row.value);
}

void tombstones_look(struct tombstones *self, struct rows *rows)
{
    struct tombstone first;

    self->any = find_next(self, rows, (Bytes){0}, &first);
}

bool tombstones_get(struct tombstones *self, struct rows *rows, struct disk_place place, Bytes key,
                    Bytes *value)
{
    struct tombstone over;

    return !(self->any && find_over(self, rows, place, key, &over)) &&
           tree_get(rows, place, key, &self->row, value);
}

bool tombstones_seek(struct tombstones *self, struct rows *rows, struct disk_place place,
                     Bytes at_or_after, Bytes *key, Bytes *value)
{
    struct tombstone over;

    while (tree_seek(rows, place, at_or_after, &self->row, key, value)) {
        if (!self->any || !find_over(self, rows, place, *key, &over)) {
            return true;
        }
        if (over.to.size == 0) {
            break;
        }
        at_or_after = bytes_in(&over.to);
    }
    return false;
}

bool tombstones_seek_back(struct tombstones *self, struct rows *rows, struct disk_place place,
                          const Bytes *before, Bytes *key, Bytes *value)
{
    struct tombstone over;
    Bytes start;

    while (tree_seek_back(rows, place, before, &self->row, key, value)) {
        if (!self->any || !find_over(self, rows, place, *key, &over)) {
            return true;
        }
        start = bytes_in(&over.from);
        before = &start;
    }
    return false;
}

/* The first row in the range, hidden or not. Returns its cost, or 0 if there is none. */
static uint64_t find_row(struct tombstones *self, struct rows *rows, struct disk_place place,
                         struct key_range range, struct bound *out)
{
    Bytes key;
    Bytes value;
    bool found = tree_seek(rows, place, range.from, &self->row, &key, &value) &&
                 key_is_before_end(key, range.to);

    rows->scan = NULL;
    if (found) {
        set_bound(out, key);
    }
    return found ? ROW_COST_BYTES + key.len + value.len : 0;
}

/* True if no row of the range is left. */
static bool erase_some(struct tombstones *self, struct rows *rows, struct disk_place place,
                       struct key_range range, uint64_t *allowance_bytes)
{
    struct bound key;

    for (uint64_t cost_bytes; (cost_bytes = find_row(self, rows, place, range, &key)) > 0;) {
        if (*allowance_bytes == 0) {
            return false;
        }
        *allowance_bytes -= min_u64(cost_bytes, *allowance_bytes);
        range.from = bytes_in(&key);
        tree_erase(rows, place, range.from);
    }
    return true;
}

/* Takes in the tombstones that it overlaps. */
static void hide(struct tombstones *self, struct rows *rows, struct disk_place place,
                 struct key_range range)
{
    struct tombstone whole;
    struct tombstone next;
    struct bound start;

    if (!find_over(self, rows, place, range.from, &whole)) {
        set_bound(&whole.from, range.from);
    }
    set_bound(&whole.to, range.to);

    while (find_next(self, rows, row_key(place, bytes_in(&whole.from), &start), &next) &&
           disk_places_equal(next.place, place) &&
           key_is_before_end(bytes_in(&next.from), bytes_in(&whole.to))) {
        if (end_is_later(bytes_in(&next.to), bytes_in(&whole.to))) {
            set_bound(&whole.to, bytes_in(&next.to));
        }
        drop(rows, &next);
    }
    save(rows, place, range_in(&whole));
    self->any = true;
}

static void hide_if_needed(struct tombstones *self, struct rows *rows, struct disk_place place,
                           struct key_range range)
{
    struct bound key;

    if (find_row(self, rows, place, range, &key) > 0) {
        save(rows, place, range);
    }
}

/* For a key that is about to be written. */
static void uncover(struct tombstones *self, struct rows *rows, struct disk_place place, Bytes key)
{
    struct tombstone over;
    struct bound after;

    if (!self->any || !find_over(self, rows, place, key, &over)) {
        return;
    }

    drop(rows, &over);
    if (key.len > 0) {
        hide_if_needed(self, rows, place, (struct key_range){bytes_in(&over.from), key});
    }
    set_to_successor(&after, key);
    hide_if_needed(self, rows, place, (struct key_range){bytes_in(&after), bytes_in(&over.to)});
}

void tombstones_delete_range(struct tombstones *self, struct rows *rows, struct disk_place place,
                             struct key_range range, uint64_t *allowance_bytes)
{
    if (!erase_some(self, rows, place, range, allowance_bytes)) {
        hide(self, rows, place, range);
    }
}

void tombstones_write_row(struct tombstones *self, struct rows *rows, struct disk_place place,
                          Bytes key, Bytes value)
{
    if (value.len > 0) {
        uncover(self, rows, place, key);
        tree_put(rows, place, key, value);
    } else {
        tree_erase(rows, place, key);
    }
}

void tombstones_reclaim(struct tombstones *self, struct rows *rows, uint64_t allowance_bytes)
{
    struct tombstone first;

    while (self->any) {
        self->any = find_next(self, rows, (Bytes){0}, &first);
        if (!self->any || allowance_bytes == 0 ||
            !erase_some(self, rows, first.place, range_in(&first), &allowance_bytes)) {
            return;
        }
        drop(rows, &first);
        allowance_bytes -= min_u64(ROW_COST_BYTES, allowance_bytes);
    }
}
