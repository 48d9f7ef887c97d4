/* Lists. */
#include "types/list.h"

/* A run starts here, and can grow both ways for centuries. */
#define FIRST_OFFSET ((uint64_t)1 << 63)

/* More rows than this are deleted as a range. */
enum {
    SINGLE_DELETES_MAX = 4
};

static Bytes name_of(uint64_t id, uint64_t offset, uint8_t room[LIST_NAME_BYTES])
{
    bytes_write_u64(room, id);
    bytes_write_u64(room + sizeof(id), offset);
    return bytes_of(room, LIST_NAME_BYTES);
}

static struct key_range range_of(struct list_run run, uint8_t room[2][LIST_NAME_BYTES])
{
    return (struct key_range){name_of(run.id, run.offset, room[0]),
                              name_of(run.id, run.offset + run.count, room[1])};
}

static void put_row(struct kv_txn *txn, struct kv_key *key, uint64_t id, uint64_t offset,
                    Bytes value)
{
    uint8_t room[LIST_NAME_BYTES];

    element_put(txn, key, &(struct element){.name = name_of(id, offset, room), .value = value});
}

static void delete_rows(struct kv_txn *txn, struct kv_key *key, struct list_run run)
{
    uint8_t room[2][LIST_NAME_BYTES];

    if (run.count > SINGLE_DELETES_MAX) {
        elements_delete_range(txn, key, range_of(run, room));
        return;
    }
    for (uint64_t i = 0; i < run.count; i++) {
        element_delete(txn, key, name_of(run.id, run.offset + i, room[0]));
    }
}

struct list_cursor list_cursor_begin(struct kv_txn *txn, const struct kv_key *key, uint64_t index,
                                     uint64_t count, enum direction direction)
{
    uint64_t size = elements_size(key);
    uint64_t there = direction == FORWARD ? size - index : index + 1;

    return (struct list_cursor){
        .txn = txn,
        .key = key,
        .direction = direction,
        .next_index = index,
        .wanted = index < size ? min_u64(count, there) : 0,
    };
}

struct list_cursor list_cursor_at_end(struct kv_txn *txn, const struct kv_key *key,
                                      enum list_end end, uint64_t count)
{
    return end == LIST_LEFT ? list_cursor_begin(txn, key, 0, count, FORWARD)
                            : list_cursor_begin(txn, key, elements_size(key) - 1, count, BACKWARD);
}

/* Moves past up to `count` elements of `ahead`, and returns where they are. */
static struct list_run advance(struct list_cursor *self, uint64_t count)
{
    struct list_run passed = self->ahead;

    passed.count = min_u64(min_u64(count, self->wanted), self->ahead.count);
    self->wanted -= passed.count;
    self->ahead.count -= passed.count;
    if (self->direction == FORWARD) {
        self->ahead.offset += passed.count;
        self->next_index += passed.count;
    } else {
        passed.offset += self->ahead.count;
        self->next_index -= passed.count;
    }
    return passed;
}

/* Sets `ahead` to the next element and the rest of its run. In a leaf without runs, that is the
 * rest of the leaf. */
static void find_ahead_in_leaf(struct list_cursor *self)
{
    const struct list_runs *runs = &self->leaf.runs;
    struct list_run run = {.count = self->leaf.count};
    uint64_t within = self->next_index - self->leaf.index;

    for (size_t i = 0; i < runs->count; i++) {
        run = runs->at[i];
        if (within < run.count) {
            break;
        }
        within -= run.count;
    }
    self->ahead = self->direction == FORWARD
                      ? (struct list_run){run.id, run.offset + within, run.count - within}
                      : (struct list_run){run.id, run.offset, within + 1};
}

/* It goes on after a missing row, so that the third route learns of them all in one run. */
static void skip_missing(struct list_cursor *self)
{
    self->lacks_rows = true;
    kv_charge(self->txn, COST_WORK, COST_OF_ROW);
    advance(self, UINT64_MAX);
}

/* False at the end, and on trouble. */
static bool find_ahead(struct list_cursor *self)
{
    while (self->wanted > 0 && kv_is_sound(self->txn)) {
        if (self->next_index - self->leaf.index >= self->leaf.count &&
            !list_runs_find(self->txn, self->key, self->next_index, &self->leaf)) {
            return false;
        }
        find_ahead_in_leaf(self);
        if (self->leaf.runs.count > 0) {
            return true;
        }
        skip_missing(self);
    }
    return false;
}

/* For the last run that it needs, the range goes on through all rows with that id. On the third
 * route, one fetch then brings the elements for the pops that follow. */
static bool begin_run(struct list_cursor *self)
{
    if (!find_ahead(self)) {
        return false;
    }

    struct list_run rows = self->ahead;
    if (self->wanted <= rows.count && self->direction == FORWARD) {
        rows.count = UINT64_MAX - rows.offset;
    } else if (self->wanted <= rows.count) {
        rows = (struct list_run){rows.id, 0, rows.offset + rows.count};
    }
    element_cursor_release(&self->rows);
    self->rows =
        element_cursor_begin(self->txn, self->key, range_of(rows, self->bounds), self->direction);
    return true;
}

bool list_cursor_next(struct list_cursor *self)
{
    uint8_t room[LIST_NAME_BYTES];

    while (self->wanted > 0 && (self->ahead.count > 0 || begin_run(self))) {
        self->index = self->next_index;

        struct list_run place = advance(self, 1);
        if (element_cursor_next(&self->rows) &&
            bytes_equal(self->rows.position, name_of(place.id, place.offset, room))) {
            self->value = self->rows.element.value;
            return true;
        }
        skip_missing(self);
    }
    return false;
}

void list_cursor_release(struct list_cursor *self)
{
    element_cursor_release(&self->rows);
    if (self->lacks_rows && kv_is_sound(self->txn)) {
        self->txn->trouble = FAILURE__REASON__DAMAGED_RECORD;
    }
}

static struct list_run new_run(struct kv_txn *txn, struct kv_key *key, uint64_t count)
{
    return (struct list_run){list_runs_new_id(txn, key), FIRST_OFFSET, count};
}

/* The offsets past an end are free, since the runs of one id are in order. */
void list_push(struct kv_txn *txn, struct kv_key *key, enum list_end end, const Bytes *values,
               size_t count)
{
    if (!key->present) {
        kv_create(txn, key, KEY_TYPE__LIST);
    }

    struct list_cursor cursor = list_cursor_at_end(txn, key, end, 1);
    uint64_t index = end == LIST_LEFT ? 0 : elements_size(key);
    struct list_run run;

    if (find_ahead(&cursor)) {
        run = advance(&cursor, 1);
        run.offset = end == LIST_LEFT ? run.offset - count : run.offset + 1;
        run.count = count;
    } else {
        run = new_run(txn, key, count);
    }
    list_cursor_release(&cursor);

    for (size_t i = 0; i < count && kv_is_sound(txn); i++) {
        put_row(txn, key, run.id, run.offset + (end == LIST_LEFT ? count - 1 - i : i), values[i]);
    }
    list_runs_splice(txn, key, index, index, (struct list_runs){&run, 1});
}

/* Neighbouring runs with one id have no rows between them, so one range takes them all. */
static void delete_span(struct kv_txn *txn, struct kv_key *key, uint64_t index, uint64_t count)
{
    struct list_cursor cursor = list_cursor_begin(txn, key, index, count, FORWARD);
    struct list_run rows = {0};

    while (find_ahead(&cursor)) {
        struct list_run run = advance(&cursor, UINT64_MAX);

        if (rows.count > 0 && rows.id == run.id) {
            rows.count = run.offset + run.count - rows.offset;
        } else {
            delete_rows(txn, key, rows);
            rows = run;
        }
    }
    list_cursor_release(&cursor);
    delete_rows(txn, key, rows);
}

void list_drop(struct kv_txn *txn, struct kv_key *key, enum list_end end, uint64_t count)
{
    uint64_t size = elements_size(key);

    if (count >= size) {
        kv_delete(txn, key);
    } else if (count > 0) {
        uint64_t from = end == LIST_LEFT ? 0 : size - count;

        delete_span(txn, key, from, count);
        list_runs_splice(txn, key, from, from + count, (struct list_runs){0});
    }
}

bool list_get(struct kv_txn *txn, const struct kv_key *key, uint64_t index, Bytes *value)
{
    struct list_cursor cursor =
        list_cursor_begin(txn, key, index, 1, index < elements_size(key) / 2 ? FORWARD : BACKWARD);
    bool found = list_cursor_next(&cursor);

    if (found) {
        *value = arena_copy_bytes(txn->arena, cursor.value);
    }
    list_cursor_release(&cursor);
    return found;
}

void list_set(struct kv_txn *txn, struct kv_key *key, uint64_t index, Bytes value)
{
    struct list_cursor cursor = list_cursor_begin(txn, key, index, 1, FORWARD);

    if (find_ahead(&cursor)) {
        put_row(txn, key, cursor.ahead.id, cursor.ahead.offset, value);
    }
    list_cursor_release(&cursor);
}

void list_insert(struct kv_txn *txn, struct kv_key *key, uint64_t index, Bytes value)
{
    if (index == 0 || index == elements_size(key)) {
        list_push(txn, key, index == 0 ? LIST_LEFT : LIST_RIGHT, &value, 1);
        return;
    }

    struct list_run run = new_run(txn, key, 1);
    put_row(txn, key, run.id, run.offset, value);
    list_runs_splice(txn, key, index, index, (struct list_runs){&run, 1});
}

/* The indexes of what a removal has found, in ascending order. */
struct matches {
    uint64_t *at;
    size_t count;
};

static struct matches find_matches(struct kv_txn *txn, const struct kv_key *key, enum list_end end,
                                   Bytes value, uint64_t limit)
{
    struct list_cursor cursor = list_cursor_at_end(txn, key, end, UINT64_MAX);
    struct matches found = {0};

    while (found.count < limit && list_cursor_next(&cursor)) {
        if (bytes_equal(cursor.value, value)) {
            ARENA_APPEND(txn->arena, found.at, found.count, cursor.index);
        }
    }
    list_cursor_release(&cursor);

    for (size_t i = 0; end == LIST_RIGHT && i < found.count / 2; i++) {
        uint64_t index = found.at[i];

        found.at[i] = found.at[found.count - 1 - i];
        found.at[found.count - 1 - i] = index;
    }
    return found;
}

/* One splice puts back all that lies between the first match and the last. */
static void remove_matches(struct kv_txn *txn, struct kv_key *key, struct matches found)
{
    uint64_t from = found.at[0];
    uint64_t to = found.at[found.count - 1] + 1;
    struct list_cursor cursor = list_cursor_begin(txn, key, from, to - from, FORWARD);
    struct list_runs kept = {0};
    struct list_runs removed = {0};

    for (const uint64_t *match = found.at; find_ahead(&cursor);) {
        if (cursor.next_index == *match) {
            list_runs_append(&removed, advance(&cursor, 1), txn->arena);
            match++;
        } else {
            list_runs_append(&kept, advance(&cursor, *match - cursor.next_index), txn->arena);
        }
    }
    list_cursor_release(&cursor);

    for (size_t i = 0; i < removed.count; i++) {
        delete_rows(txn, key, removed.at[i]);
    }
    list_runs_splice(txn, key, from, to, kept);
}

uint64_t list_remove(struct kv_txn *txn, struct kv_key *key, enum list_end end, Bytes value,
                     uint64_t limit)
{
    struct matches found = find_matches(txn, key, end, value, limit);

    if (found.count == elements_size(key)) {
        kv_delete(txn, key);
    } else if (found.count > 0) {
        remove_matches(txn, key, found);
    }
    return found.count;
}
