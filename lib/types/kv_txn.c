/* A shard as one request sees it. */
#include "types/kv_txn.h"

#include "base/checksum.h"

/* A value is on disk beside the one that it replaces for a while. On a full disk, that room comes
 * out of the reserve for deletes, so one request may overwrite only this much. */
#define FULL_DISK_OVERWRITE_BYTES (4 * KIB)

/* The last two keep one request from holding up a worker for more than a moment. */
static const uint64_t cost_limits[COST_COUNT] = {
    [COST_LOADED_BYTES] = TRANSACTION_MAX_BYTES,
    [COST_WRITTEN_BYTES] = TRANSACTION_MAX_BYTES,
    [COST_RETURNED_BYTES] = TRANSACTION_MAX_BYTES,
    [COST_EXAMINED_BYTES] = 2 * TRANSACTION_MAX_BYTES,
    [COST_EXAMINED_ROWS] = 2 * TRANSACTION_MAX_OPS,
};

/* No stored row is empty, so a row that only has to be there holds this. */
static const uint8_t placeholder[] = {1};

void draft_begin(struct draft *self, const struct kv_source *source, size_t op_count,
                 struct arena *arena)
{
    size_t bucket_count = 1;

    while (bucket_count < op_count) {
        bucket_count *= 2;
    }
    *self = (struct draft){
        .source = source,
        .arena = arena,
        .expired = CHANGES__INIT,
        .keys = arena_allocate(arena, op_count * sizeof(*self->keys)),
        .buckets = arena_zeroed(arena, bucket_count, sizeof(*self->buckets)),
        .bucket_count = bucket_count,
    };
}

void draft_release(struct draft *self)
{
    rowset_release(&self->ordered);
}

bool draft_charge(struct draft *self, enum cost cost, uint64_t amount)
{
    self->costs[cost] += amount;
    if (self->costs[cost] > cost_limits[cost]) {
        self->trouble = FAILURE__REASON__TRANSACTION_TOO_LARGE;
    }
    return self->trouble == FAILURE__REASON__NONE;
}

static void add_row(struct draft *self, Changes *changes, Row__Space space, Bytes key, Bytes value)
{
    Row *row = arena_allocate(self->arena, sizeof(*row));

    *row = (Row)ROW__INIT;
    row->space = space;
    row->key = key;
    row->value = value;
    ARENA_APPEND(self->arena, changes->rows, changes->n_rows, row);
}

/* Adds the rows that take a key from how it is stored to how it is now. */
static void add_rows(struct draft *self, Changes *changes, const struct draft_key *key)
{
    const Bytes deleted = {0};
    int64_t expiry_ms = key->record.expiry_ms;

    /* A key that came and went still gets a row, for the sake of those who watch it. */
    add_row(self, changes, ROW__SPACE__KEYS, key->key,
            key->present ? record_encode(&key->record, self->arena) : deleted);
    changes->key_delta += key->present - key->stored;

    if (key->stored_expiry_ms != expiry_ms && key->stored_expiry_ms != 0) {
        add_row(self, changes, ROW__SPACE__EXPIRIES,
                expiry_row_key(key->stored_expiry_ms, key->key, self->arena), deleted);
    }
    if (key->stored_expiry_ms != expiry_ms && expiry_ms != 0) {
        add_row(self, changes, ROW__SPACE__EXPIRIES,
                expiry_row_key(expiry_ms, key->key, self->arena),
                bytes_of(placeholder, sizeof(placeholder)));
    }
}

static bool takes_more_room(const struct draft_key *key)
{
    return key->present && (!key->stored || key->record.value.len > key->stored_length ||
                            (key->record.expiry_ms != 0 && key->stored_expiry_ms == 0));
}

void draft_changes(struct draft *self, Changes *out)
{
    size_t written_bytes = 0;

    out->clear = self->cleared;
    for (size_t i = 0; i < self->key_count; i++) {
        struct draft_key *key = self->keys[i];
        if (!key->written) {
            continue;
        }

        written_bytes += key->present ? key->key.len + key->record.value.len : 0;
        if (self->source->disk_full &&
            (takes_more_room(key) || written_bytes > FULL_DISK_OVERWRITE_BYTES)) {
            self->trouble = FAILURE__REASON__DISK_FULL;
            self->position = key->last_writer;
            return;
        }
        if (key->capacity > 0) {
            key->record.checksum = checksum_of(key->record.value);
        }
        add_rows(self, out, key);
    }
}

/* The seed varies, so that nobody can choose keys that share a bucket. */
static struct draft_key **bucket_of(const struct draft *self, Bytes key)
{
    if (self->bucket_count == 1) {
        return self->buckets;
    }

    uint64_t seed = self->source->version ^ (uint64_t)self->source->now_ms;
    return &self->buckets[hash_bytes(key, seed) & (self->bucket_count - 1)];
}

static struct draft_key *find_in(struct draft_key *const *bucket, Bytes key)
{
    struct draft_key *each = *bucket;

    while (each != NULL && !bytes_equal(each->key, key)) {
        each = each->next_in_bucket;
    }
    return each;
}

struct draft_key *draft_find(const struct draft *self, Bytes key)
{
    return find_in(bucket_of(self, key), key);
}

struct draft_key *draft_seek(struct draft *self, Bytes from)
{
    while (self->ordered.count < self->key_count) {
        size_t index = self->ordered.count;
        Bytes value = bytes_of(placeholder, sizeof(placeholder));
        rowset_put(&self->ordered, self->keys[index]->key, value)->mark = index;
    }

    const struct rowset_row *row = rowset_seek(&self->ordered, from);
    return row != NULL ? self->keys[row->mark] : NULL;
}

static bool get_record(struct draft *self, Bytes key, struct record *out)
{
    Bytes stored;

    if (self->cleared ||
        !self->source->get(self->source->context, ROW__SPACE__KEYS, key, &stored)) {
        return false;
    }
    self->trouble = record_decode(stored, out);
    return self->trouble == FAILURE__REASON__NONE;
}

/* The source's bytes last only until its next call, so the value is copied or else forgotten. */
static void take_record(struct draft *self, struct draft_key *key, struct record record,
                        enum need need)
{
    key->loaded = need != NEED_LENGTH && draft_charge(self, COST_LOADED_BYTES, record.value.len);
    key->record = record;
    key->record.value = key->loaded ? arena_copy_bytes(self->arena, record.value)
                                    : bytes_of(NULL, record.value.len);
}

static struct draft_key *add_key(struct draft *self, struct draft_key **bucket, Bytes name,
                                 enum need need)
{
    struct draft_key *key = arena_allocate(self->arena, sizeof(*key));
    struct record record;

    *key = (struct draft_key){.key = name, .bucket = bucket, .next_in_bucket = *bucket};
    *bucket = key;
    self->keys[self->key_count++] = key;
    if (!get_record(self, name, &record)) {
        return key;
    }

    key->stored = true;
    key->stored_expiry_ms = record.expiry_ms;
    key->stored_length = record.value.len;
    if (record_has_expired(&record, self->source->now_ms)) {
        self->key_surplus--;
        add_rows(self, &self->expired, key);
    } else {
        key->present = true;
        take_record(self, key, record, need);
    }
    return key;
}

struct draft_key *draft_open(struct draft *self, Bytes name, enum need need)
{
    struct draft_key **bucket = bucket_of(self, name);
    struct draft_key *key = find_in(bucket, name);
    struct record record;

    if (key == NULL) {
        key = add_key(self, bucket, name, need);
    } else if (key->present && !key->loaded && need != NEED_LENGTH &&
               get_record(self, name, &record)) {
        take_record(self, key, record, need);
    }

    if (key->present && key->loaded && !key->verified && need == NEED_VERIFIED) {
        key->verified = checksum_of(key->record.value) == key->record.checksum;
        if (!key->verified) {
            self->trouble = FAILURE__REASON__DAMAGED_RECORD;
        }
    }
    return self->trouble == FAILURE__REASON__NONE ? key : NULL;
}

Bytes draft_read(struct draft *self, const struct draft_key *key, uint32_t *checksum)
{
    Bytes value = key->record.value;

    *checksum = key->record.checksum;
    if (draft_charge(self, COST_RETURNED_BYTES, value.len) && key->capacity > 0) {
        *checksum = checksum_of(value);
        return arena_copy_bytes(self->arena, value);
    }
    return value;
}

static void mark_written(struct draft *self, struct draft_key *key, bool present)
{
    self->key_surplus += present - key->present;
    key->present = present;
    key->written = true;
    key->last_writer = self->position;
    key->record.version = present ? self->source->version : 0;
}

void draft_put(struct draft *self, struct draft_key *key, Bytes value, uint32_t checksum,
               int64_t expiry_ms)
{
    struct record record = {.expiry_ms = expiry_ms, .checksum = checksum, .value = value};

    if (record_has_expired(&record, self->source->now_ms)) {
        draft_delete(self, key);
        return;
    }

    draft_charge(self, COST_WRITTEN_BYTES, key->key.len + value.len);
    key->record = record;
    key->loaded = true;
    key->verified = true;
    key->capacity = 0;
    mark_written(self, key, true);
}

void draft_delete(struct draft *self, struct draft_key *key)
{
    draft_charge(self, COST_WRITTEN_BYTES, key->key.len);
    key->record = (struct record){0};
    key->capacity = 0;
    mark_written(self, key, false);
}

void draft_clear(struct draft *self)
{
    for (size_t i = 0; i < self->key_count; i++) {
        *self->keys[i]->bucket = NULL;
    }
    rowset_release(&self->ordered);
    self->key_count = 0;
    self->key_surplus = 0;
    self->cleared = true;
}

void draft_set_expiry(struct draft *self, struct draft_key *key, int64_t expiry_ms)
{
    key->record.expiry_ms = expiry_ms;
    if (record_has_expired(&key->record, self->source->now_ms)) {
        draft_delete(self, key);
        return;
    }

    if (!key->written) {
        draft_charge(self, COST_WRITTEN_BYTES, key->key.len + key->record.value.len);
    }
    mark_written(self, key, true);
}

uint8_t *draft_edit(struct draft *self, struct draft_key *key, size_t length)
{
    Bytes *value = &key->record.value;

    length = max_u64(length, value->len);
    if (!draft_charge(self, COST_WRITTEN_BYTES,
                      key->capacity > 0 ? length - value->len : key->key.len + length)) {
        return NULL;
    }

    /* Doubling keeps a long run of appends from copying the value each time. */
    if (length >= key->capacity) {
        key->capacity = max_u64(length + 1, 2 * key->capacity);
        uint8_t *room = arena_allocate(self->arena, key->capacity);
        bytes_write(room, *value);
        value->data = room;
    }
    memset(value->data + value->len, 0, length - value->len);
    value->len = length;

    key->loaded = true;
    key->verified = true;
    mark_written(self, key, true);
    return value->data;
}
