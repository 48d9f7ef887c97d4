/* Walks and counts the keys of a transaction. */
#include "types/kv_cursor.h"

enum {
    COUNT_MAX_EXPIRED = 2048
};

/* The first open key, present or not, that lies ahead; NULL if there is none. */
static const struct kv_key *seek_open_key(const struct kv_cursor *self)
{
    struct kv_txn *txn = self->txn;

    while (txn->ordered.count < txn->key_count) {
        size_t index = txn->ordered.count;
        rowset_put(&txn->ordered, txn->keys[index]->name, bytes_of_text("open"))->mark = index;
    }

    const struct rowset_row *row = rowset_seek_in(&txn->ordered, self->ahead, self->direction);
    return row != NULL ? txn->keys[row->mark] : NULL;
}

struct kv_cursor kv_cursor_over(struct kv_txn *txn, struct key_range range,
                                enum direction direction)
{
    return (struct kv_cursor){
        .txn = txn,
        .direction = direction,
        .ahead = range,
        .has_ended = key_range_is_empty(range),
    };
}

struct kv_cursor kv_cursor_begin(struct kv_txn *txn, Bytes prefix, Bytes from)
{
    struct key_range range = {
        .from = arena_copy_bytes(txn->arena, bytes_compare(from, prefix) > 0 ? from : prefix),
        .to = key_past_prefix(arena_copy_bytes(txn->arena, prefix)),
    };

    return kv_cursor_over(txn, range, FORWARD);
}

bool kv_cursor_next(struct kv_cursor *self)
{
    struct kv_txn *txn = self->txn;
    Bytes name = {0};
    Bytes stored = {0};

    if (self->has_ended) {
        return false;
    }

    const struct kv_key *open = seek_open_key(self);
    struct key_range range = self->ahead;
    if (open != NULL) {
        key_range_stop_at(&range, self->direction, open->name);
    }

    bool has_row = !txn->cleared && txn->source.seek(txn->source.context, ROW__SPACE__KEYS, range,
                                                     self->direction, &name, &stored);
    if ((!has_row && open == NULL) || !kv_charge(txn, COST_WORK, COST_OF_ROW)) {
        return false;
    }

    bool is_open =
        open != NULL && (!has_row || !key_comes_sooner(self->direction, name, open->name));
    struct key_range passed = key_range_of_key(is_open ? open->name : name, &self->position);
    self->is_open = is_open;
    self->name = passed.from;
    self->has_ended = !key_range_skip(&self->ahead, self->direction, passed);
    if (is_open) {
        self->record = open->record;
        self->present = open->present;
    } else {
        txn->trouble = record_decode(stored, &self->record);
        self->present = !record_has_expired(&self->record, kv_now_ms(txn));
    }
    return kv_is_sound(txn);
}

Bytes kv_cursor_value(struct kv_cursor *self, uint32_t *checksum)
{
    if (self->is_open) {
        return kv_read(self->txn, kv_open(self->txn, self->name, NEED_VALUE), checksum);
    }
    *checksum = self->record.checksum;
    return arena_copy_bytes(self->txn->arena, self->record.value);
}

void kv_cursor_release(struct kv_cursor *self)
{
    buffer_release(&self->position);
}

/* Steps to the key that expires next, and returns its expiry, or 0 if there is none. */
static int64_t next_expiring(const struct kv_source *source, struct buffer *position, Bytes *key)
{
    Bytes row_key;
    Bytes value;

    if (!source->seek(source->context, ROW__SPACE__EXPIRIES,
                      (struct key_range){.from = buffer_bytes(position)}, FORWARD, &row_key,
                      &value)) {
        return 0;
    }
    return expiry_row_split(key_range_of_key(row_key, position).from, key);
}

/* The open keys are left out: the transaction has already reckoned with them. */
static int64_t count_expired(struct kv_txn *txn)
{
    struct buffer position = {0};
    int64_t count = 0;
    Bytes key;

    for (size_t rows = 0; rows < COUNT_MAX_EXPIRED; rows++) {
        int64_t expiry_ms = next_expiring(&txn->source, &position, &key);
        if (expiry_ms == 0 || expiry_ms > kv_now_ms(txn) ||
            !kv_charge(txn, COST_WORK, COST_OF_ROW)) {
            break;
        }
        count += kv_find(txn, key) == NULL;
    }
    buffer_release(&position);
    return count;
}

int64_t kv_count(struct kv_txn *txn)
{
    if (txn->cleared) {
        return txn->key_surplus;
    }
    return txn->key_surplus + (int64_t)txn->source.key_count - count_expired(txn);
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
