/* The operations on a whole shard, and the walk over the keys that have expired. */
#include "command/operations.h"

enum {
    PAGE_MAX_BYTES = 256 * 1024,
    PAGE_MAX_ROWS = 4096,
    COUNT_MAX_EXPIRED = 2048,
};

/* The next key of a scan: one that the request has named, or else a stored row. */
struct candidate {
    Bytes key;
    const struct draft_key *named;
    Bytes stored;
};

/* Moves `position` to just after `key`. */
static void step_past(struct buffer *position, Bytes key)
{
    position->size = 0;
    buffer_append(position, key);
    *buffer_extend(position, 1) = 0;
}

static bool seek_candidate(struct draft *draft, Bytes from, struct candidate *out)
{
    const struct kv_source *source = draft->source;
    const struct draft_key *named = draft_seek(draft, from);
    bool has_row = !draft->cleared &&
                   source->seek(source->context, ROW__SPACE__KEYS, from, &out->key, &out->stored);

    out->named = NULL;
    if (named != NULL && (!has_row || bytes_compare(named->key, out->key) <= 0)) {
        out->named = named;
        out->key = named->key;
    }
    return has_row || named != NULL;
}

/* Returns false if the key is not there for this request. */
static bool read_candidate(struct draft *draft, const struct candidate *candidate, bool with_value,
                           struct record *out)
{
    if (candidate->named != NULL) {
        struct draft_key *key =
            draft_open(draft, candidate->key, with_value ? NEED_VALUE : NEED_LENGTH);
        if (key == NULL || !key->present) {
            return false;
        }
        *out = key->record;
        if (with_value) {
            out->value = draft_read(draft, key, &out->checksum);
        }
        return true;
    }

    draft->trouble = record_decode(candidate->stored, out);
    if (draft->trouble != FAILURE__REASON__NONE || record_has_expired(out, draft->source->now_ms)) {
        return false;
    }
    if (with_value) {
        draft_charge(draft, COST_RETURNED_BYTES, out->value.len);
        out->value = arena_copy_bytes(draft->arena, out->value);
    }
    return true;
}

static void add_item(struct draft *draft, const struct candidate *candidate, bool with_value,
                     Result *result)
{
    struct record record;

    if (!read_candidate(draft, candidate, with_value, &record)) {
        return;
    }

    Item *item = message_create(&item__descriptor, draft->arena);
    draft_charge(draft, COST_RETURNED_BYTES, candidate->key.len);
    item->key = arena_copy_bytes(draft->arena, candidate->key);
    item->version = record.version;
    item->expiry_ms = record.expiry_ms;
    if (with_value) {
        item->value = record.value;
        item->checksum = record.checksum;
    }
    ARENA_APPEND(draft->arena, result->items, result->n_items, item);
}

static bool page_is_full(const Op *op, const Result *result, size_t rows, uint64_t bytes)
{
    if (op->number > 0 && result->n_items >= (uint64_t)op->number) {
        return true;
    }
    return !(op->flags & OP__FLAG__UNPAGED) && (rows >= PAGE_MAX_ROWS || bytes >= PAGE_MAX_BYTES);
}

Failure__Reason run_scan(struct draft *draft, struct draft_key *key, const Op *op, Result *result)
{
    const uint64_t *returned = &draft->costs[COST_RETURNED_BYTES];
    uint64_t returned_before = *returned;
    struct buffer position = {0};
    struct candidate next;

    (void)key;
    buffer_append(&position, bytes_compare(op->value, op->key) > 0 ? op->value : op->key);
    for (size_t rows = 0; seek_candidate(draft, buffer_bytes(&position), &next); rows++) {
        if (!bytes_start_with(next.key, op->key) || !draft_charge(draft, COST_EXAMINED_ROWS, 1)) {
            break;
        }
        if (page_is_full(op, result, rows, *returned - returned_before)) {
            draft_charge(draft, COST_RETURNED_BYTES, next.key.len);
            result->more = true;
            result->value = arena_copy_bytes(draft->arena, next.key);
            break;
        }

        step_past(&position, next.key);
        add_item(draft, &next, op->flags & OP__FLAG__WITH_VALUES, result);
    }
    buffer_release(&position);
    return FAILURE__REASON__NONE;
}

/* Steps to the key that expires next, and returns its expiry, or 0 if there is none. */
static int64_t next_expiring(const struct kv_source *source, struct buffer *position, Bytes *key)
{
    Bytes row_key;
    Bytes value;

    if (!source->seek(source->context, ROW__SPACE__EXPIRIES, buffer_bytes(position), &row_key,
                      &value)) {
        return 0;
    }
    step_past(position, row_key);
    return expiry_row_split(bytes_of(position->data, position->size - 1), key);
}

/* Those that the request has named are left out: the draft has already reckoned with them. */
static int64_t count_expired(struct draft *draft)
{
    struct buffer position = {0};
    int64_t count = 0;
    Bytes key;

    for (size_t rows = 0; rows < COUNT_MAX_EXPIRED; rows++) {
        int64_t expiry_ms = next_expiring(draft->source, &position, &key);
        if (expiry_ms == 0 || expiry_ms > draft->source->now_ms ||
            !draft_charge(draft, COST_EXAMINED_ROWS, 1)) {
            break;
        }
        count += draft_find(draft, key) == NULL;
    }
    buffer_release(&position);
    return count;
}

Failure__Reason run_count(struct draft *draft, struct draft_key *key, const Op *op, Result *result)
{
    (void)key;
    (void)op;
    result->number = draft->key_surplus;
    if (!draft->cleared) {
        result->number += (int64_t)draft->source->key_count - count_expired(draft);
    }
    return FAILURE__REASON__NONE;
}

Failure__Reason run_clear(struct draft *draft, struct draft_key *key, const Op *op, Result *result)
{
    (void)key;
    (void)op;
    (void)result;
    draft_clear(draft);
    return FAILURE__REASON__NONE;
}

size_t kv_expired_keys(const struct kv_source *source, Bytes *keys, size_t limit,
                       struct arena *arena, int64_t *next_expiry_ms)
{
    struct buffer position = {0};
    size_t count = 0;
    Bytes key;

    for (;;) {
        *next_expiry_ms = next_expiring(source, &position, &key);
        if (*next_expiry_ms == 0 || *next_expiry_ms > source->now_ms || count == limit) {
            break;
        }
        keys[count++] = arena_copy_bytes(arena, key);
    }
    buffer_release(&position);
    return count;
}
