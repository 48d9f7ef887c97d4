/* The locks that one request needs in one shard. */
#include "shard/lock_set.h"

#include <limits.h>
#include <stdlib.h>

#include "base/checksum.h"
#include "command/op.h"

static int compare_names(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a;
    uint64_t right = *(const uint64_t *)b;

    return (left > right) - (left < right);
}

static void add_name(struct lock_names *names, uint64_t name, struct arena *arena)
{
    ARENA_APPEND(arena, names->sorted, names->count, name);
}

static struct lock_names names_of(uint64_t *sorted, size_t count)
{
    struct lock_names names = {sorted, count, UINT64_MAX};

    for (size_t i = 0; i < count; i++) {
        names.unused_bits &= ~(UINT64_C(1) << sorted[i] % (sizeof(uint64_t) * CHAR_BIT));
    }
    return names;
}

static void sort_names(struct lock_names *names)
{
    if (names->count > 1) {
        qsort(names->sorted, names->count, sizeof(*names->sorted), compare_names);
    }
    *names = names_of(names->sorted, names->count);
}

static void add_ops(struct lock_set *self, Op *const *ops, size_t op_count, struct arena *arena)
{
    for (size_t i = 0; i < op_count; i++) {
        bool writes = op_writes(ops[i]);

        for (size_t key = 0, count = op_key_count(ops[i]); key < count; key++) {
            add_name(writes ? &self->exclusive : &self->shared, hash_bytes(op_key(ops[i], key), 0),
                     arena);
        }
        if (op_is_on_whole_shard(ops[i]) && self->shard != SHARD_LOCK_EXCLUSIVE) {
            self->shard = writes ? SHARD_LOCK_EXCLUSIVE : SHARD_LOCK_SHARED;
        }
    }
}

struct lock_set lock_set_for_parts(Part *const *parts, size_t count, struct arena *arena)
{
    struct lock_set set = {0};

    for (size_t i = 0; i < count; i++) {
        const RequestId *id = parts[i]->request;

        add_ops(&set, parts[i]->ops, parts[i]->n_ops, arena);
        if (id != NULL) {
            add_name(&set.exclusive, hash_bytes(id->session, ~id->sequence), arena);
        }
    }
    sort_names(&set.shared);
    sort_names(&set.exclusive);
    return set;
}

struct lock_set lock_set_for(Op **ops, size_t op_count, RequestId *id, struct arena *arena)
{
    Part part = PART__INIT;
    Part *parts = &part;

    part.ops = ops;
    part.n_ops = op_count;
    part.request = id;
    return lock_set_for_parts(&parts, 1, arena);
}

struct lock_set lock_set_of_prepared(const Prepared *prepared)
{
    return (struct lock_set){
        .shared = names_of(prepared->shared_locks, prepared->n_shared_locks),
        .exclusive = names_of(prepared->exclusive_locks, prepared->n_exclusive_locks),
        .shard = (enum shard_lock)prepared->shard_lock,
    };
}

void lock_set_add_opened(struct lock_set *self, const struct kv_txn *txn, struct arena *arena)
{
    for (size_t i = 0; i < txn->key_count; i++) {
        const struct kv_key *key = txn->keys[i];

        add_name(key->written ? &self->exclusive : &self->shared, hash_bytes(key->name, 0), arena);
    }
    sort_names(&self->shared);
    sort_names(&self->exclusive);
}

void lock_set_make_exclusive(struct lock_set *self, struct arena *arena)
{
    for (size_t i = 0; i < self->shared.count; i++) {
        add_name(&self->exclusive, self->shared.sorted[i], arena);
    }
    self->shared.count = 0;
    sort_names(&self->exclusive);
}

/* A request meets every holder, so most pairs are told apart without fetching their names. */
static bool overlap(struct lock_names a, struct lock_names b)
{
    if ((a.unused_bits | b.unused_bits) == UINT64_MAX) {
        return false;
    }

    struct lock_names few = a.count < b.count ? a : b;
    struct lock_names many = a.count < b.count ? b : a;

    for (size_t i = 0; i < few.count; i++) {
        if (bsearch(&few.sorted[i], many.sorted, many.count, sizeof(uint64_t), compare_names)) {
            return true;
        }
    }
    return false;
}

/* Whether `writer` changes anything that `other` reads. */
static bool disturbs(const struct lock_set *writer, const struct lock_set *other)
{
    return writer->shard == SHARD_LOCK_EXCLUSIVE ||
           (writer->exclusive.count > 0 && other->shard == SHARD_LOCK_SHARED) ||
           overlap(writer->exclusive, other->shared);
}

bool lock_sets_share(const struct lock_set *a, const struct lock_set *b)
{
    return overlap(a->shared, b->shared);
}

bool lock_sets_conflict(const struct lock_set *a, const struct lock_set *b)
{
    return overlap(a->exclusive, b->exclusive) || disturbs(a, b) || disturbs(b, a);
}
