/* What a leader remembers of keys that are no longer in its rows. */
#include "shard/recent_changes.h"

#include "base/checksum.h"
#include "base/memory.h"
#include "types/keyspace.h"

enum {
    RING_SIZE = 512
};

struct ring_entry {
    uint64_t key_hash;
    uint64_t number;
};

static void ring_add(struct key_ring *self, Bytes key, uint64_t number)
{
    if (self->entries == NULL) {
        self->entries = memory_zeroed(RING_SIZE, sizeof(*self->entries));
    }

    struct ring_entry *slot = &self->entries[self->count++ % RING_SIZE];
    self->forgotten = max_u64(self->forgotten, slot->number);
    *slot = (struct ring_entry){.key_hash = hash_bytes(key, 0), .number = number};
}

static bool ring_may_have(const struct key_ring *self, Bytes key, uint64_t after)
{
    if (after < self->forgotten) {
        return true;
    }

    uint64_t key_hash = hash_bytes(key, 0);
    for (uint64_t back = 1; back <= min_u64(self->count, RING_SIZE); back++) {
        const struct ring_entry *entry = &self->entries[(self->count - back) % RING_SIZE];
        if (entry->number <= after) {
            break;
        }
        if (entry->key_hash == key_hash) {
            return true;
        }
    }
    return false;
}

struct recent_changes recent_changes_after(uint64_t version, int64_t expired_ms)
{
    return (struct recent_changes){
        .deleted.forgotten = version,
        .created.forgotten = version,
        .expired.forgotten = (uint64_t)expired_ms,
        .expired_ms = expired_ms,
    };
}

void recent_changes_release(struct recent_changes *self)
{
    free(self->deleted.entries);
    free(self->created.entries);
    free(self->expired.entries);
}

void recent_changes_note(struct recent_changes *self, const Changes *changes, uint64_t version)
{
    int64_t created_count = changes->key_delta;

    if (changes->n_key_deltas > DATABASE_SYSTEM) {
        created_count += changes->key_deltas[DATABASE_SYSTEM];
    }
    if (changes_replace_keys(changes)) {
        self->deleted.forgotten = version;
        created_count = 1;
    }
    for (size_t i = 0; i < changes->n_rows; i++) {
        const Row *row = changes->rows[i];
        if (row_is_of_key(row) && row->value.len == 0) {
            ring_add(&self->deleted, row->key, version);
            created_count++;
        }
    }

    /* A key that came and went has a deletion that `key_delta` does not count. */
    for (size_t i = 0; i < changes->n_rows && created_count > 0; i++) {
        if (row_is_of_key(changes->rows[i])) {
            ring_add(&self->created, changes->rows[i]->key, version);
        }
    }
}

void recent_changes_note_expired(struct recent_changes *self, const Changes *changes,
                                 int64_t expired_ms)
{
    self->expired_ms = expired_ms > self->expired_ms ? expired_ms : self->expired_ms;
    for (size_t i = 0; i < changes->n_rows; i++) {
        if (row_is_of_key(changes->rows[i])) {
            ring_add(&self->expired, changes->rows[i]->key, (uint64_t)self->expired_ms);
        }
    }
}

/* One that was absent must have been created, and any must have been deleted. So neither a flush
 * nor a run of deletes, nor one of inserts, makes it lose track. */
bool recent_changes_may_have_had(const struct recent_changes *self, Bytes key, uint64_t version,
                                 bool was_absent)
{
    return ring_may_have(&self->deleted, key, version) &&
           (!was_absent || ring_may_have(&self->created, key, version));
}

bool recent_changes_may_have_expired(const struct recent_changes *self, Bytes key, int64_t time_ms)
{
    return ring_may_have(&self->expired, key, (uint64_t)time_ms);
}
