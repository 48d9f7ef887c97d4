/* The keys as one transaction sees them. */
#include "types/kv_txn.h"

#include "base/checksum.h"
#include "base/invariant.h"
#include "types/chunks.h"
#include "types/kv_changes.h"
#include "types/kv_events.h"

/* So few keys are found sooner without hashing. */
enum {
    UNHASHED_KEYS_MAX = 4
};

void kv_txn_begin(struct kv_txn *self, const struct kv_source *source, struct cost budget,
                  struct arena *arena)
{
    *self = (struct kv_txn){
        .source = *source,
        .budget = budget,
        .arena = arena,
        .prng = {source->seed},
        .map = keyspace_map_read(source, arena),
        .expired = CHANGES__INIT,
        .buckets = arena_zeroed(arena, 1, sizeof(*self->buckets)),
        .bucket_count = 1,
        .events = source->event_classes != 0 ? arena_zeroed(arena, 1, sizeof(*self->events)) : NULL,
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

    *key = (struct kv_key){.name = name, .keyspace = kv_keyspace(self)};
    key->row_key = key_row_key(key->keyspace, name, self->arena);
    add_to_bucket(self, key);
    ARENA_APPEND(self->arena, self->keys, self->key_count, key);
    return key;
}

struct kv_key *kv_find(const struct kv_txn *self, Bytes name)
{
    struct kv_key *each = *bucket_of(self, name);
    uint32_t keyspace = kv_keyspace(self);

    while (each != NULL && (each->keyspace != keyspace || !bytes_equal(each->name, name))) {
        each = each->next_in_bucket;
    }
    return each;
}

static void hold(struct kv_txn *self, struct kv_key *key, struct collection *collection)
{
    collection->next = self->collections;
    self->collections = collection;
    if (collection->type == KEY_TYPE__STRING) {
        key->chunks = collection;
    } else {
        key->collection = collection;
        key->loaded = true;
        key->verified = true;
    }
}

/* Returns false if the head is damaged. */
static bool note_stored_head(struct kv_txn *self, struct kv_key *key, const struct record *record)
{
    struct collection *collection = (record->is_chunked ? chunks_decode : collection_decode)(
        record, key->keyspace, key->name, self->arena);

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
    if ((record->type != KEY_TYPE__STRING || record->is_chunked) &&
        !note_stored_head(self, key, record)) {
        return;
    }

    key->stored = true;
    key->stored_expiry_ms = record->expiry_ms;
    key->stored_length = key->chunks != NULL ? key->chunks->size : record->value.len;
    key->present = !record_has_expired(record, kv_now_ms(self));
    if (key->present) {
        key->record = *record;
        key->record.version =
            max_u64(record->version, keyspace_swapped_at(self->map, key->keyspace));
        key->record.value = bytes_of(NULL, key->stored_length);
        key->record.is_chunked = false;
        return;
    }

    self->expired_ms = record->expiry_ms > self->expired_ms ? record->expiry_ms : self->expired_ms;
    kv_changes_add_key(self, &self->expired, key);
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

static bool get_record(struct kv_txn *self, const struct kv_key *key, struct record *out)
{
    Bytes stored;

    if (kv_is_cleared(self, key->keyspace) ||
        !self->source.get(self->source.context, keyspace_space(key->keyspace), key->row_key,
                          &stored)) {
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

static bool lacks_value(const struct kv_key *key, enum need need)
{
    return key->present && !key->loaded && need >= (key->chunks != NULL ? NEED_VALUE : NEED_RECORD);
}

static struct kv_key *open_key(struct kv_txn *self, Bytes name, enum need need)
{
    struct kv_key *key = kv_find(self, name);
    struct record record = {0};

    if (key == NULL) {
        key = add_key(self, name);
        if (get_record(self, key, &record)) {
            note_stored(self, key, &record);
        }
    } else if (lacks_value(key, need) && key->chunks == NULL && !get_record(self, key, &record)) {
        /* It was preloaded without its value. The source has heard that this is wanted. */
        self->trouble = FAILURE__REASON__CONDITION;
    }

    if (lacks_value(key, need) && key->chunks != NULL) {
        chunks_load(self, key);
    } else if (lacks_value(key, need)) {
        load(self, key, record.value);
    }
    return key;
}

struct kv_key *kv_open(struct kv_txn *self, Bytes name, enum need need)
{
    struct kv_key *key = kv_is_sound(self) ? open_key(self, name, need) : NULL;
    bool verifies = need == NEED_VERIFIED || need == NEED_PARTS;

    if (kv_is_sound(self) && verifies && key->present && key->loaded && !key->verified) {
        key->verified = checksum_of(key->record.value) == key->record.checksum;
        self->trouble = key->verified ? FAILURE__REASON__NONE : FAILURE__REASON__DAMAGED_RECORD;
    }
    return kv_is_sound(self) ? key : arena_zeroed(self->arena, 1, sizeof(*key));
}

struct kv_key *kv_open_in(struct kv_txn *self, uint32_t database, Bytes name, enum need need)
{
    uint32_t present_database = self->database;

    self->database = database;
    struct kv_key *key = kv_open(self, name, need);
    self->database = present_database;
    return key;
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

static void note_write(struct kv_txn *self, struct kv_key *key)
{
    if (self->events != NULL) {
        kv_events_note_write(self, key);
    }
}

static void mark_written(struct kv_txn *self, struct kv_key *key, bool present)
{
    note_write(self, key);
    key->present = present;
    key->written = true;
    key->dirty = true;
    key->last_writer = self->position;
    key->record.version = present ? self->source.version : 0;
}

static void drop_collection(struct kv_key *key)
{
    struct collection *held = key->collection != NULL ? key->collection : key->chunks;

    if (held != NULL) {
        held->is_deleted = true;
        key->collection = NULL;
        key->chunks = NULL;
    }
}

static void erase(struct kv_txn *self, struct kv_key *key)
{
    if (kv_charge(self, COST_WRITTEN, key->name.len)) {
        note_write(self, key);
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

        struct collection *collection =
            collection_create(type, key->keyspace, key->name, self->source.version,
                              self->created_count++, self->arena);
        collection->grows = true;
        hold(self, key, collection);
        mark_written(self, key, true);
    }
}

bool kv_touch(struct kv_txn *self, struct kv_key *key)
{
    size_t value_bytes = key->chunks != NULL ? 0 : key->record.value.len;

    if (key->written || kv_charge(self, COST_WRITTEN, key->name.len + value_bytes)) {
        mark_written(self, key, true);
    }
    return kv_is_sound(self);
}

void kv_hand_over(struct kv_txn *self, struct kv_key *from, struct kv_key *to)
{
    INVARIANT(from != to && collection_suits_key(from->collection, to->keyspace, to->name));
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

    INVARIANT(key->collection == NULL && key->chunks == NULL);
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
