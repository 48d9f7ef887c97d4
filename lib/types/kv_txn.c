/* The keys as one transaction sees them. */
#include "types/kv_txn.h"

#include "base/checksum.h"
#include "base/invariant.h"

/* A value is on disk beside the one that it replaces for a while. On a full disk, that room comes
 * out of the reserve for deletes, so one transaction may overwrite only this much. */
#define FULL_DISK_OVERWRITE_BYTES (4 * KIB)

/* So few keys are found sooner without hashing. */
enum {
    UNHASHED_KEYS_MAX = 4
};

/* No stored row is empty, so a row that only has to be there holds this. */
static const uint8_t placeholder[] = {1};

void kv_txn_begin(struct kv_txn *self, const struct kv_source *source, struct cost budget,
                  struct arena *arena)
{
    *self = (struct kv_txn){
        .source = *source,
        .budget = budget,
        .arena = arena,
        .prng = {source->seed},
        .expired = CHANGES__INIT,
        .buckets = arena_zeroed(arena, 1, sizeof(*self->buckets)),
        .bucket_count = 1,
    };
}

void kv_txn_release(struct kv_txn *self)
{
    rowset_release(&self->ordered);
    for (struct collection *each = self->collections; each != NULL; each = each->next) {
        rowset_release(&each->changes);
    }
}

bool kv_charge(struct kv_txn *self, enum cost_kind kind, uint64_t amount)
{
    if (!kv_is_sound(self)) {
        return false;
    }

    self->cost.of[kind] += amount;
    if (self->cost.of[kind] > self->budget.of[kind]) {
        self->trouble = FAILURE__REASON__TRANSACTION_TOO_LARGE;
    }
    return kv_is_sound(self);
}

static void add_row(struct kv_txn *self, Changes *changes, Row__Space space, Bytes key, Bytes value)
{
    Row *row = arena_allocate(self->arena, sizeof(*row));

    *row = (Row)ROW__INIT;
    row->space = space;
    row->key = key;
    row->value = value;
    ARENA_APPEND(self->arena, changes->rows, changes->n_rows, row);
}

/* Adds the rows that take a key from how it is stored to how it is now. */
static void add_rows(struct kv_txn *self, Changes *changes, const struct kv_key *key)
{
    const Bytes deleted = {0};
    int64_t expiry_ms = key->record.expiry_ms;

    /* A key that came and went still gets a row, for the sake of those who watch it. */
    add_row(self, changes, ROW__SPACE__KEYS, key->name,
            key->present ? record_encode(&key->record, self->arena) : deleted);
    changes->key_delta += key->present - key->stored;

    if (key->stored_expiry_ms != expiry_ms && key->stored_expiry_ms != 0) {
        add_row(self, changes, ROW__SPACE__EXPIRIES,
                expiry_row_key(key->stored_expiry_ms, key->name, self->arena), deleted);
    }
    if (key->stored_expiry_ms != expiry_ms && expiry_ms != 0) {
        add_row(self, changes, ROW__SPACE__EXPIRIES,
                expiry_row_key(expiry_ms, key->name, self->arena),
                bytes_of(placeholder, sizeof(placeholder)));
    }
}

static bool takes_more_room(const struct kv_key *key)
{
    return key->present && (!key->stored || key->record.value.len > key->stored_length ||
                            (key->record.expiry_ms != 0 && key->stored_expiry_ms == 0));
}

/* Brings the key's record up to date. Returns false if the collection takes more room. */
static bool finish_collection(struct kv_txn *self, struct kv_key *key, Changes *changes)
{
    key->record.value = collection_encode(key->collection, self->arena);
    key->record.checksum = checksum_of(key->record.value);
    collection_add_changes(key->collection, changes, self->arena);
    return !key->collection->grows;
}

Changes kv_txn_changes(struct kv_txn *self)
{
    Changes changes = CHANGES__INIT;
    size_t written_bytes = 0;

    INVARIANT(kv_is_sound(self));
    changes.clear = self->cleared;
    for (size_t i = 0; i < self->key_count; i++) {
        struct kv_key *key = self->keys[i];
        if (!key->written) {
            continue;
        }

        bool grows = key->collection != NULL && !finish_collection(self, key, &changes);
        written_bytes += key->collection != NULL ? key->collection->written_bytes : 0;
        written_bytes += key->present ? key->name.len + key->record.value.len : 0;
        if (self->source.disk_full &&
            (grows || takes_more_room(key) || written_bytes > FULL_DISK_OVERWRITE_BYTES)) {
            self->trouble = FAILURE__REASON__DISK_FULL;
            self->position = key->last_writer;
            return (Changes)CHANGES__INIT;
        }
        if (key->capacity > 0) {
            key->record.checksum = checksum_of(key->record.value);
        }
        add_rows(self, &changes, key);
    }

    for (struct collection *each = self->collections; each != NULL && !self->cleared;
         each = each->next) {
        if (each->is_deleted) {
            collection_add_deletion(each, &changes, self->arena);
        }
    }
    return changes;
}

/* The seed varies, so that nobody can choose keys that share a bucket. */
static struct kv_key **bucket_of(const struct kv_txn *self, Bytes name)
{
    if (self->bucket_count == 1) {
        return self->buckets;
    }
    return &self->buckets[hash_bytes(name, self->source.seed) & (self->bucket_count - 1)];
}

static void add_to_bucket(struct kv_txn *self, struct kv_key *key)
{
    struct kv_key **bucket = bucket_of(self, key->name);

    key->next_in_bucket = *bucket;
    *bucket = key;
}

static struct kv_key *add_key(struct kv_txn *self, Bytes name)
{
    struct kv_key *key = arena_allocate(self->arena, sizeof(*key));

    if (self->key_count >= max_u64(self->bucket_count, UNHASHED_KEYS_MAX)) {
        self->bucket_count = 4 * self->key_count;
        self->buckets = arena_zeroed(self->arena, self->bucket_count, sizeof(*self->buckets));
        for (size_t i = 0; i < self->key_count; i++) {
            add_to_bucket(self, self->keys[i]);
        }
    }

    *key = (struct kv_key){.name = name};
    add_to_bucket(self, key);
    ARENA_APPEND(self->arena, self->keys, self->key_count, key);
    return key;
}

struct kv_key *kv_find(const struct kv_txn *self, Bytes name)
{
    struct kv_key *each = *bucket_of(self, name);

    while (each != NULL && !bytes_equal(each->name, name)) {
        each = each->next_in_bucket;
    }
    return each;
}

static void hold(struct kv_txn *self, struct kv_key *key, struct collection *collection)
{
    collection->next = self->collections;
    self->collections = collection;
    key->collection = collection;
    key->loaded = true;
    key->verified = true;
}

/* Returns false if the head is damaged. */
static bool note_stored_head(struct kv_txn *self, struct kv_key *key, const struct record *record)
{
    struct collection *collection = collection_decode(record, key->name, self->arena);

    if (collection == NULL) {
        self->trouble = FAILURE__REASON__DAMAGED_RECORD;
    } else if (record_has_expired(record, kv_now_ms(self))) {
        collection_add_deletion(collection, &self->expired, self->arena);
    } else {
        hold(self, key, collection);
    }
    return collection != NULL;
}

static void note_stored(struct kv_txn *self, struct kv_key *key, const struct record *record)
{
    if (record->type != KEY_TYPE__STRING && !note_stored_head(self, key, record)) {
        return;
    }

    key->stored = true;
    key->stored_expiry_ms = record->expiry_ms;
    key->stored_length = record->value.len;
    key->present = !record_has_expired(record, kv_now_ms(self));
    if (key->present) {
        key->record = *record;
        key->record.value.data = NULL;
        return;
    }

    self->key_surplus--;
    self->expired_ms = record->expiry_ms > self->expired_ms ? record->expiry_ms : self->expired_ms;
    add_rows(self, &self->expired, key);
}

struct kv_key *kv_txn_preload(struct kv_txn *self, Bytes name, const struct record *record)
{
    struct kv_key *key = add_key(self, name);

    if (record != NULL) {
        note_stored(self, key, record);
    }
    if (record != NULL && key->present) {
        key->record.value = record->value;
        key->loaded = record->value.data != NULL || record->value.len == 0;
    }
    return key;
}

static bool get_record(struct kv_txn *self, Bytes name, struct record *out)
{
    Bytes stored;

    if (self->cleared || !self->source.get(self->source.context, ROW__SPACE__KEYS, name, &stored)) {
        return false;
    }
    self->trouble = record_decode(stored, out);
    return kv_is_sound(self);
}

/* The source's bytes last only until its next call, so the value is copied. */
static void load(struct kv_txn *self, struct kv_key *key, Bytes value)
{
    if (kv_charge(self, COST_WORK, value.len)) {
        key->record.value = arena_copy_bytes(self->arena, value);
        key->loaded = true;
    }
}

static struct kv_key *open_key(struct kv_txn *self, Bytes name, bool needs_value)
{
    struct kv_key *key = kv_find(self, name);
    struct record record = {0};

    if (key == NULL) {
        key = add_key(self, name);
        if (get_record(self, name, &record)) {
            note_stored(self, key, &record);
        }
    } else if (needs_value && key->present && !key->loaded && !get_record(self, name, &record)) {
        /* It was preloaded without its value. The source has heard that this is wanted. */
        self->trouble = FAILURE__REASON__CONDITION;
    }

    if (needs_value && key->present && !key->loaded) {
        load(self, key, record.value);
    }
    return key;
}

struct kv_key *kv_open(struct kv_txn *self, Bytes name, enum need need)
{
    struct kv_key *key = kv_is_sound(self) ? open_key(self, name, need != NEED_LENGTH) : NULL;

    if (kv_is_sound(self) && need == NEED_VERIFIED && key->present && !key->verified) {
        key->verified = checksum_of(key->record.value) == key->record.checksum;
        self->trouble = key->verified ? FAILURE__REASON__NONE : FAILURE__REASON__DAMAGED_RECORD;
    }
    return kv_is_sound(self) ? key : arena_zeroed(self->arena, 1, sizeof(*key));
}

Bytes kv_read(struct kv_txn *self, const struct kv_key *key, uint32_t *checksum)
{
    Bytes value = key->record.value;

    INVARIANT(key->collection == NULL);
    *checksum = key->record.checksum;
    if (key->capacity > 0 && kv_charge(self, COST_WORK, value.len)) {
        *checksum = checksum_of(value);
        return arena_copy_bytes(self->arena, value);
    }
    return value;
}

static void mark_written(struct kv_txn *self, struct kv_key *key, bool present)
{
    self->key_surplus += present - key->present;
    key->present = present;
    key->written = true;
    key->dirty = true;
    key->last_writer = self->position;
    key->record.version = present ? self->source.version : 0;
}

static void drop_collection(struct kv_key *key)
{
    if (key->collection != NULL) {
        key->collection->is_deleted = true;
        key->collection = NULL;
    }
}

static void erase(struct kv_txn *self, struct kv_key *key)
{
    if (kv_charge(self, COST_WRITTEN, key->name.len)) {
        drop_collection(key);
        key->record = (struct record){0};
        key->capacity = 0;
        mark_written(self, key, false);
    }
}

static void lapse(struct kv_txn *self, struct kv_key *key, int64_t expiry_ms)
{
    self->lapsed_ms = expiry_ms > self->lapsed_ms ? expiry_ms : self->lapsed_ms;
    erase(self, key);
}

void kv_put(struct kv_txn *self, struct kv_key *key, Bytes value, uint32_t checksum,
            int64_t expiry_ms)
{
    struct record record = {.expiry_ms = expiry_ms, .checksum = checksum, .value = value};

    if (record_has_expired(&record, kv_now_ms(self))) {
        lapse(self, key, expiry_ms);
    } else if (kv_charge(self, COST_WRITTEN, key->name.len + value.len)) {
        drop_collection(key);
        key->record = record;
        key->loaded = true;
        key->verified = true;
        key->capacity = 0;
        mark_written(self, key, true);
    }
}

bool kv_delete(struct kv_txn *self, struct kv_key *key)
{
    bool was_present = key->present;

    if (was_present) {
        erase(self, key);
    }
    return was_present;
}

void kv_clear(struct kv_txn *self)
{
    if (!kv_charge(self, COST_WORK, self->key_count * sizeof(struct kv_key))) {
        return;
    }
    for (size_t i = 0; i < self->key_count; i++) {
        struct kv_key *key = self->keys[i];
        *key = (struct kv_key){
            .name = key->name,
            .written = key->written,
            .dirty = key->dirty,
            .next_in_bucket = key->next_in_bucket,
        };
    }
    self->key_surplus = 0;
    self->cleared = true;
}

void kv_set_expiry(struct kv_txn *self, struct kv_key *key, int64_t expiry_ms)
{
    key->record.expiry_ms = expiry_ms;
    if (record_has_expired(&key->record, kv_now_ms(self))) {
        lapse(self, key, expiry_ms);
    } else {
        kv_touch(self, key);
    }
}

void kv_create(struct kv_txn *self, struct kv_key *key, KeyType type)
{
    if (kv_charge(self, COST_WRITTEN, key->name.len + OBJECT_ID_BYTES)) {
        drop_collection(key);
        key->record = (struct record){.type = type};
        key->capacity = 0;
        hold(self, key,
             collection_create(type, key->name, self->source.version, self->created_count++,
                               self->arena));
        key->collection->grows = true;
        mark_written(self, key, true);
    }
}

bool kv_touch(struct kv_txn *self, struct kv_key *key)
{
    if (key->written || kv_charge(self, COST_WRITTEN, key->name.len + key->record.value.len)) {
        mark_written(self, key, true);
    }
    return kv_is_sound(self);
}

void kv_hand_over(struct kv_txn *self, struct kv_key *from, struct kv_key *to)
{
    INVARIANT(from != to && collection_suits_key(from->collection, to->name));
    if (kv_charge(self, COST_WRITTEN, to->name.len + from->record.value.len)) {
        drop_collection(to);
        to->record = from->record;
        to->collection = from->collection;
        to->capacity = 0;
        to->loaded = true;
        to->verified = true;
        mark_written(self, to, true);

        from->collection = NULL;
        erase(self, from);
    }
}

uint8_t *kv_edit(struct kv_txn *self, struct kv_key *key, size_t length)
{
    Bytes *value = &key->record.value;

    INVARIANT(key->collection == NULL);
    length = max_u64(length, value->len);
    if (!kv_charge(self, COST_WRITTEN,
                   key->capacity > 0 ? length - value->len : key->name.len + length)) {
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
