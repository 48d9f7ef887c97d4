/* From a transaction's keys to rows. */
#include "types/kv_changes.h"

#include "base/checksum.h"
#include "base/invariant.h"
#include "types/chunks.h"

/* A value is on disk beside the one that it replaces for a while. On a full disk, that room comes
 * out of the reserve for deletes, so one transaction may overwrite only this much. */
#define FULL_DISK_OVERWRITE_BYTES (4 * KIB)

/* No stored row is empty, so a row that only has to be there holds this. */
static const uint8_t placeholder[] = {1};

static void add_row(struct kv_txn *self, Changes *changes, Row__Space space, Bytes key, Bytes value)
{
    Row *row = arena_allocate(self->arena, sizeof(*row));

    *row = (Row)ROW__INIT;
    row->space = space;
    row->key = key;
    row->value = value;
    ARENA_APPEND(self->arena, changes->rows, changes->n_rows, row);
}

static void count_keys(struct kv_txn *self, Changes *changes, uint32_t keyspace, int64_t delta)
{
    changes->key_delta += keyspace != DATABASE_SYSTEM ? delta : 0;
    if (keyspace == 0 || delta == 0) {
        return;
    }

    if (changes->key_deltas == NULL) {
        changes->key_deltas = arena_zeroed(self->arena, KEYSPACE_COUNT, sizeof(int64_t));
    }
    changes->n_key_deltas = max_u64(changes->n_key_deltas, keyspace + 1);
    changes->key_deltas[keyspace] += delta;
}

void kv_changes_add_key(struct kv_txn *self, Changes *changes, const struct kv_key *key)
{
    const Bytes deleted = {0};
    int64_t expiry_ms = key->record.expiry_ms;

    /* A key that came and went still gets a row, for the sake of those who watch it. */
    add_row(self, changes, keyspace_space(key->keyspace), key->row_key,
            key->present ? record_encode(&key->record, self->arena) : deleted);
    count_keys(self, changes, key->keyspace, key->present - key->stored);

    if (key->stored_expiry_ms != expiry_ms && key->stored_expiry_ms != 0) {
        add_row(self, changes, ROW__SPACE__EXPIRIES,
                expiry_row_key(key->keyspace, key->stored_expiry_ms, key->name, self->arena),
                deleted);
    }
    if (key->stored_expiry_ms != expiry_ms && expiry_ms != 0) {
        add_row(self, changes, ROW__SPACE__EXPIRIES,
                expiry_row_key(key->keyspace, expiry_ms, key->name, self->arena),
                bytes_of(placeholder, sizeof(placeholder)));
    }
}

static bool takes_more_room(const struct kv_key *key)
{
    return key->present && (!key->stored || key->record.value.len > key->stored_length ||
                            (key->record.expiry_ms != 0 && key->stored_expiry_ms == 0));
}

/* Brings the key's record up to date, and adds the rows beneath it. Returns whether the key takes
 * more room than it did. */
static bool finish_key(struct kv_txn *self, struct kv_key *key, Changes *changes)
{
    if (key->collection != NULL) {
        key->record.value = collection_encode(key->collection, self->arena);
        key->record.checksum = checksum_of(key->record.value);
        collection_add_changes(key->collection, changes, self->arena);
        return key->collection->grows || takes_more_room(key);
    }

    bool grows = takes_more_room(key);
    if (key->chunks != NULL) {
        chunks_finish(self, key, changes);
        return grows || key->chunks->grows;
    }
    if (key->capacity > 0) {
        key->record.checksum = checksum_of(key->record.value);
    }
    return grows;
}

/* If no stored key is left, the shard is cleared as a whole. */
static void add_cleared(struct kv_txn *self, Changes *changes)
{
    uint64_t sizes[KEYSPACE_COUNT];

    keyspace_read_sizes(&self->source, sizes);
    changes->clear = true;
    for (uint32_t keyspace = 0; keyspace < KEYSPACE_COUNT; keyspace++) {
        changes->clear &= sizes[keyspace] == 0 || kv_is_cleared(self, keyspace);
    }
    for (uint32_t keyspace = 0; keyspace < KEYSPACE_COUNT && !changes->clear; keyspace++) {
        if (sizes[keyspace] > 0 && kv_is_cleared(self, keyspace)) {
            keyspace_add_deletion(keyspace, changes, self->arena);
            count_keys(self, changes, keyspace, -(int64_t)sizes[keyspace]);
        }
    }
}

Changes kv_txn_changes(struct kv_txn *self)
{
    Changes changes = CHANGES__INIT;
    size_t written_bytes = 0;

    INVARIANT(kv_is_sound(self));
    if (self->cleared != 0) {
        add_cleared(self, &changes);
    }
    if (self->has_swapped) {
        changes.swaps = true;
        add_row(self, &changes, ROW__SPACE__SETTINGS, bytes_of_text(KEYSPACE_MAP_ROW),
                keyspace_map_encode(self->map, self->arena));
    }

    for (size_t i = 0; i < self->key_count; i++) {
        struct kv_key *key = self->keys[i];
        if (!key->written) {
            continue;
        }

        bool grows = finish_key(self, key, &changes);
        const struct collection *rows = key->collection != NULL ? key->collection : key->chunks;

        written_bytes += rows != NULL ? rows->written_bytes : 0;
        written_bytes += key->present ? key->name.len + key->record.value.len : 0;
        if (self->source.disk_full && (grows || written_bytes > FULL_DISK_OVERWRITE_BYTES)) {
            self->trouble = FAILURE__REASON__DISK_FULL;
            self->position = key->last_writer;
            return (Changes)CHANGES__INIT;
        }
        if (key->present && rows == NULL) {
            chunks_split_if_large(self, key, &changes);
        }
        kv_changes_add_key(self, &changes, key);
    }

    for (struct collection *each = self->collections; each != NULL; each = each->next) {
        if (each->is_deleted && !kv_is_cleared(self, each->prefix[0])) {
            collection_add_deletion(each, &changes, self->arena);
        }
    }
    return changes;
}
