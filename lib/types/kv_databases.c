/* What a transaction does to whole databases. */
#include "types/kv_txn.h"

static void clear_keyspaces(struct kv_txn *self, uint32_t keyspaces)
{
    if (!kv_charge(self, COST_WORK, self->key_count * sizeof(struct kv_key))) {
        return;
    }

    for (size_t i = 0; i < self->key_count; i++) {
        struct kv_key *key = self->keys[i];
        if (keyspaces >> key->keyspace & 1) {
            *key = (struct kv_key){
                .name = key->name,
                .keyspace = key->keyspace,
                .row_key = key->row_key,
                .written = key->written,
                .dirty = key->dirty,
                .next_in_bucket = key->next_in_bucket,
            };
        }
    }
    self->cleared |= keyspaces;
}

void kv_clear(struct kv_txn *self)
{
    clear_keyspaces(self, UINT32_C(1) << kv_keyspace(self));
}

void kv_clear_all(struct kv_txn *self)
{
    clear_keyspaces(self, USERS_KEYSPACES);
}

void kv_swap(struct kv_txn *self, uint32_t database, uint32_t other)
{
    if (database == other || !kv_charge(self, COST_WORK, self->key_count * sizeof(struct kv_key))) {
        return;
    }

    self->map = keyspace_map_swap(self->map, database, other, self->source.version, self->arena);
    self->has_swapped = true;
    for (size_t i = 0; i < self->key_count; i++) {
        struct kv_key *key = self->keys[i];
        if (key->present) {
            key->record.version =
                max_u64(key->record.version, keyspace_swapped_at(self->map, key->keyspace));
        }
    }
}
