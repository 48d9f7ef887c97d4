/* Walks and counts the keys of a transaction. */
#include "types/kv_cursor.h"

#include "types/chunks.h"

enum {
    COUNT_MAX_EXPIRED = 2048
};

static void append_bound(struct buffer *room, uint32_t keyspace, Bytes name)
{
    *buffer_extend(room, 1) = (uint8_t)keyspace;
    buffer_append(room, name);
}

/* The same range, with the keyspace before each name. It lasts until the next call. */
static struct key_range in_keyspace(struct kv_cursor *self, struct key_range names)
{
    uint32_t keyspace = kv_keyspace(self->txn);
    struct buffer *room = &self->bounds;

    room->size = 0;
    append_bound(room, keyspace, names.from);
    append_bound(room, names.to.len > 0 ? keyspace : keyspace + 1, names.to);
    return (struct key_range){bytes_of(room->data, 1 + names.from.len),
                              bytes_of(room->data + 1 + names.from.len, 1 + names.to.len)};
}

/* The first open key, present or not, that lies ahead; NULL if there is none. */
static const struct kv_key *seek_open_key(struct kv_cursor *self)
{
    struct kv_txn *txn = self->txn;

    while (txn->ordered.count < txn->key_count) {
        size_t index = txn->ordered.count;

        self->bounds.size = 0;
        append_bound(&self->bounds, txn->keys[index]->keyspace, txn->keys[index]->name);
        rowset_put(&txn->ordered, buffer_bytes(&self->bounds), bytes_of_text("open"))->mark = index;
    }
    if (txn->key_count == 0) {
        return NULL;
    }

    const struct rowset_row *row =
        rowset_seek_in(&txn->ordered, in_keyspace(self, self->ahead), self->direction);
    return row != NULL ? txn->keys[row->mark] : NULL;
}

static bool seek_stored_key(struct kv_cursor *self, struct key_range names, Bytes *name,
                            Bytes *stored)
{
    const struct kv_source *source = &self->txn->source;
    uint32_t keyspace = kv_keyspace(self->txn);
    Row row = ROW__INIT;

    row.space = keyspace_space(keyspace);
    return !kv_is_cleared(self->txn, keyspace) &&
           source->seek(source->context, row.space,
                        keyspace == 0 ? names : in_keyspace(self, names), self->direction, &row.key,
                        stored) &&
           key_row_name(&row, &keyspace, name);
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

static void take_stored(struct kv_cursor *self, Bytes stored)
{
    struct kv_txn *txn = self->txn;
    struct record *record = &self->record;

    txn->trouble = record_decode(stored, record);
    record->version = max_u64(record->version, keyspace_swapped_at(txn->map, kv_keyspace(txn)));
    self->present = !record_has_expired(record, kv_now_ms(txn));
    if (kv_is_sound(txn) && record->is_chunked) {
        const struct collection *chunks =
            chunks_decode(record, kv_keyspace(txn), self->name, txn->arena);

        txn->trouble = chunks != NULL ? FAILURE__REASON__NONE : FAILURE__REASON__DAMAGED_RECORD;
        record->value = bytes_of(NULL, chunks != NULL ? chunks->size : 0);
    }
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

    bool has_row = seek_stored_key(self, range, &name, &stored);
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
        take_stored(self, stored);
    }
    return kv_is_sound(txn);
}

Bytes kv_cursor_value(struct kv_cursor *self, uint32_t *checksum)
{
    if (self->is_open || self->record.is_chunked) {
        Bytes name = arena_copy_bytes(self->txn->arena, self->name);
        return kv_read(self->txn, kv_open(self->txn, name, NEED_VALUE), checksum);
    }
    *checksum = self->record.checksum;
    return arena_copy_bytes(self->txn->arena, self->record.value);
}

void kv_cursor_release(struct kv_cursor *self)
{
    buffer_release(&self->position);
    buffer_release(&self->bounds);
}

static void move_to_keyspace(struct buffer *position, uint32_t keyspace)
{
    uint8_t room;

    position->size = 0;
    buffer_append(position, expiry_rows_start(keyspace, &room));
}

/* Steps to the next key that expires, in the order of keyspaces and then of time. Returns its
 * expiry, or 0 if there is none. */
static int64_t next_expiring(const struct kv_source *source, struct buffer *position,
                             struct expired_key *key)
{
    Bytes row_key;
    Bytes value;

    if (!source->seek(source->context, ROW__SPACE__EXPIRIES,
                      (struct key_range){.from = buffer_bytes(position)}, FORWARD, &row_key,
                      &value)) {
        return 0;
    }
    return expiry_row_split(key_range_of_key(row_key, position).from, &key->keyspace, &key->name);
}

/* The open keys are left out: the transaction has already reckoned with them. */
static int64_t count_expired(struct kv_txn *txn)
{
    struct buffer position = {0};
    struct expired_key key;
    int64_t count = 0;

    move_to_keyspace(&position, kv_keyspace(txn));
    for (size_t rows = 0; rows < COUNT_MAX_EXPIRED; rows++) {
        int64_t expiry_ms = next_expiring(&txn->source, &position, &key);
        if (expiry_ms == 0 || expiry_ms > kv_now_ms(txn) || key.keyspace != kv_keyspace(txn) ||
            !kv_charge(txn, COST_WORK, COST_OF_ROW)) {
            break;
        }
        count += kv_find(txn, key.name) == NULL;
    }
    buffer_release(&position);
    return count;
}

/* Of the open keys: those present, less those stored. */
static int64_t count_surplus(struct kv_txn *txn, uint32_t keyspace)
{
    int64_t surplus = 0;

    kv_charge(txn, COST_WORK, txn->key_count * sizeof(*txn->keys));
    for (size_t i = 0; i < txn->key_count && kv_is_sound(txn); i++) {
        const struct kv_key *key = txn->keys[i];

        surplus += key->keyspace == keyspace ? key->present - key->stored : 0;
    }
    return surplus;
}

int64_t kv_count(struct kv_txn *txn)
{
    uint32_t keyspace = kv_keyspace(txn);
    uint64_t sizes[KEYSPACE_COUNT];

    keyspace_read_sizes(&txn->source, sizes);
    if (kv_is_cleared(txn, keyspace) || sizes[keyspace] == 0) {
        return count_surplus(txn, keyspace);
    }
    return count_surplus(txn, keyspace) + (int64_t)sizes[keyspace] - count_expired(txn);
}

uint64_t kv_count_expiring(struct kv_txn *txn, uint64_t limit)
{
    struct buffer position = {0};
    struct expired_key key;
    uint64_t count = 0;

    buffer_append(&position,
                  expiry_row_key(kv_keyspace(txn), kv_now_ms(txn) + 1, (Bytes){0}, txn->arena));
    while (count < limit && next_expiring(&txn->source, &position, &key) != 0 &&
           key.keyspace == kv_keyspace(txn) && kv_charge(txn, COST_WORK, COST_OF_ROW)) {
        count++;
    }
    buffer_release(&position);
    return count;
}

size_t kv_expired_keys(const struct kv_source *source, struct expired_key *keys, size_t limit,
                       struct arena *arena, int64_t *next_expiry_ms)
{
    struct buffer position = {0};
    struct expired_key key;
    size_t count = 0;

    *next_expiry_ms = 0;
    for (int64_t expiry_ms; (expiry_ms = next_expiring(source, &position, &key)) != 0;) {
        if (expiry_ms <= source->now_ms && count < limit) {
            keys[count++] = (struct expired_key){key.keyspace, arena_copy_bytes(arena, key.name)};
            continue;
        }
        if (*next_expiry_ms == 0 || expiry_ms < *next_expiry_ms) {
            *next_expiry_ms = expiry_ms;
        }
        move_to_keyspace(&position, key.keyspace + 1);
    }
    buffer_release(&position);
    return count;
}
