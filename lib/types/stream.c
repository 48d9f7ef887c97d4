/* A stream's head and its entries. */
#include "types/stream.h"

#define ENTRIES bytes_of_text("e")

/* A trim of so few entries, or so many bytes, does not look at the blocks. */
enum {
    SHORT_TRIM_ENTRIES = BLOCK_ENTRIES,
    SHORT_TRIM_WORK = 256 * KIB,
};

struct head_fields {
    uint64_t *at[12 + BLOCK_LEVELS];
};

static struct head_fields fields_of(struct stream_head *self)
{
    struct stream_blocks *blocks = &self->blocks;

    return (struct head_fields){
        {&self->first_id.ms, &self->first_id.sequence, &self->last_id.ms, &self->last_id.sequence,
         &self->max_deleted_id.ms, &self->max_deleted_id.sequence, &self->entries_added,
         &self->group_count, &blocks->closed_count, &blocks->trimmed, &blocks->added,
         &blocks->added_bytes, &blocks->open[0], &blocks->open[1], &blocks->open[2]}};
}

struct stream_head stream_load(struct kv_txn *txn, struct kv_key *key)
{
    struct stream_head self = {.txn = txn, .key = key, .length = elements_size(key)};
    struct head_fields fields = fields_of(&self);

    if (key->collection != NULL) {
        stream_row_decode(txn, key->collection->state, fields.at, COUNT_OF(fields.at), NULL);
    }
    return self;
}

static void create_if_absent(const struct stream_head *self)
{
    if (!self->key->present) {
        kv_create(self->txn, self->key, KEY_TYPE__STREAM);
    }
}

void stream_save(struct stream_head *self)
{
    struct head_fields fields = fields_of(self);

    create_if_absent(self);
    elements_set_size(self->txn, self->key, min_u64(self->length, INT64_MAX));
    elements_set_state(self->txn, self->key,
                       stream_row_encode(self->txn, fields.at, COUNT_OF(fields.at), (Bytes){0}));
}

void stream_append(struct stream_head *self, struct stream_id id, Bytes fields)
{
    struct element entry = {.name = stream_row_name(self->txn, ENTRIES, id), .value = fields};

    create_if_absent(self);
    blocks_add(self, fields.len);
    element_put(self->txn, self->key, &entry);

    if (self->length++ == 0) {
        self->first_id = id;
    }
    self->last_id = id;
    self->entries_added++;
    stream_save(self);
}

bool stream_get(const struct stream_head *self, struct stream_id id, Bytes *fields)
{
    struct element entry;
    bool found = self->length > 0 && !stream_id_is_before(id, self->first_id) &&
                 element_get(self->txn, self->key, stream_row_name(self->txn, ENTRIES, id),
                             fields != NULL ? &entry : NULL);

    if (found && fields != NULL) {
        *fields = entry.value;
    }
    return found;
}

/* The head bounds the range, so that a reader at the end of the stream reads no row. */
struct stream_cursor stream_entries(const struct stream_head *self, struct stream_range ids,
                                    enum direction direction)
{
    if (stream_id_is_before(ids.first, self->first_id)) {
        ids.first = self->first_id;
    }
    if (stream_id_is_before(self->last_id, ids.last)) {
        ids.last = self->last_id;
    }
    if (self->length == 0) {
        ids = (struct stream_range){STREAM_ID_MAX, STREAM_ID_MIN};
    }
    return stream_cursor_begin(self->txn, self->key, ENTRIES, ids, direction);
}

uint64_t stream_count_after(const struct stream_head *self, struct stream_id id, uint64_t limit)
{
    uint64_t count = 0;

    if (stream_id_increment(&id)) {
        struct stream_cursor cursor = stream_entries(self, stream_range_from(id), FORWARD);
        while (count < limit && stream_cursor_next(&cursor)) {
            count++;
        }
        stream_cursor_release(&cursor);
    }
    return count;
}

static void mark_empty(struct stream_head *self)
{
    blocks_clear(self);
    self->length = 0;
    self->first_id = STREAM_ID_MIN;
}

bool stream_delete(struct stream_head *self, struct stream_id id)
{
    if (!stream_get(self, id, NULL)) {
        return false;
    }

    element_delete(self->txn, self->key, stream_row_name(self->txn, ENTRIES, id));
    blocks_remove(self, id);
    if (--self->length == 0) {
        mark_empty(self);
    } else if (stream_id_equal(id, self->first_id)) {
        struct stream_cursor rest = stream_entries(self, stream_range_from(id), FORWARD);
        self->first_id = stream_cursor_peek(&rest) ? rest.id : id;
    }
    if (stream_id_is_before(self->max_deleted_id, id)) {
        self->max_deleted_id = id;
    }
    stream_save(self);
    return true;
}

void stream_set_last_id(struct stream_head *self, struct stream_id id)
{
    if (stream_id_is_before(id, self->last_id)) {
        blocks_end_at(self, id);
    }
    self->last_id = id;
    stream_save(self);
}

/* Moves the cut over the entries that go, to the first that stays. Returns false if it gave up,
 * which it does only if it has to be short. */
static bool pass_entries(const struct stream_head *self, const struct stream_trim *trim,
                         bool is_short, struct stream_cut *cut)
{
    struct stream_cursor cursor = stream_entries(self, stream_range_from(cut->next), FORWARD);
    uint64_t work_before = self->txn->cost.of[COST_WORK];
    bool gives_up = false;

    cut->takes_all = true;
    while (!gives_up && stream_cursor_next(&cursor)) {
        if (trim->is_approximate || !trim_takes(self, trim, cut->passed + 1, cursor.id)) {
            cut->takes_all = false;
            cut->next = cursor.id;
            break;
        }
        cut->passed++;
        gives_up = is_short && (cut->passed > SHORT_TRIM_ENTRIES ||
                                self->txn->cost.of[COST_WORK] - work_before > SHORT_TRIM_WORK);
    }
    stream_cursor_release(&cursor);
    return !gives_up;
}

/* The usual trim takes an entry or two. The first is known to go, and need not be read. */
static bool trim_short(struct stream_head *self, const struct stream_trim *trim,
                       struct stream_cut *cut)
{
    *cut = (struct stream_cut){.passed = self->blocks.trimmed + 1, .next = self->first_id};
    if (cut->passed > SHORT_TRIM_ENTRIES || !stream_id_increment(&cut->next) ||
        !pass_entries(self, trim, true, cut)) {
        return false;
    }
    self->blocks.trimmed = cut->passed;
    return true;
}

static void trim_long(struct stream_head *self, const struct stream_trim *trim,
                      struct stream_cut *cut)
{
    struct block_path path = blocks_pass(self, trim, cut);

    pass_entries(self, trim, false, cut);
    blocks_cut(self, &path, cut->passed);
}

uint64_t stream_trim(struct stream_head *self, const struct stream_trim *trim)
{
    uint64_t length = self->length;
    uint64_t trimmed_before = self->blocks.trimmed;
    struct stream_cut cut = {.takes_all = true};

    if (length == 0 || !trim_takes(self, trim, trimmed_before + 1, self->first_id)) {
        return 0;
    }
    if (!trim_takes(self, trim, trimmed_before + length, self->last_id)) {
        if (trim->is_approximate && !blocks_first_goes(self, trim)) {
            return 0;
        }
        if (trim->is_approximate || !trim_short(self, trim, &cut)) {
            trim_long(self, trim, &cut);
        }
    }

    struct key_range gone = stream_rows_under(self->txn, ENTRIES);
    if (cut.takes_all) {
        mark_empty(self);
    } else {
        gone.to = stream_row_name(self->txn, ENTRIES, cut.next);
        self->length = count_less(length, cut.passed - trimmed_before);
        self->first_id = cut.next;
    }
    elements_delete_range(self->txn, self->key, gone);
    stream_save(self);
    return length - self->length;
}
