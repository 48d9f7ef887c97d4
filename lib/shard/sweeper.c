/* Deletes the keys, saved replies and receipts of a shard whose time is up. */
#include "shard/sweeper.h"

#include "command/op.h"
#include "command/receipt.h"
#include "shard/saved_replies.h"
#include "types/kv_cursor.h"

/* A reply outlives the promise by a margin for drift, and for the request's time on its way. */
enum {
    REPLY_MARGIN_MS = 2 * 60 * 1000,
    REPLY_PASS_INTERVAL_MS = 60 * 1000,
    RELEASE_KEPT_MS = 10 * 1000, /* for a reply that has not been saved yet */
};

/* A transaction's time is chosen before it reaches the shard, and it must start again if one of its
 * keys has been deleted for a later expiry. So keys that nobody asks for stay a little longer. */
enum {
    KEY_DELAY_MS = 500
};

/* A transaction that holds a lock on a key saw it alive, and must find it so at its commit. */
static bool is_unlocked(const struct shard_leader *leader, Bytes key, struct arena *arena)
{
    if (locks_are_idle(shard_leader_locks(leader))) {
        return true;
    }

    Op *op = op_create(OP__KIND__DEL, key, arena);
    struct lock_owner owner = {.set = lock_set_for(&op, 1, NULL, arena)};
    return locks_judge(shard_leader_locks(leader), &owner) == LOCK_GRANTED;
}

static void sweep_keys(struct sweeper *self, size_t limit)
{
    uint64_t last_index = replica_status(shard_leader_replica(self->leader))->last_index;
    struct view_source rows;
    struct kv_source source = shard_leader_source(self->leader, &rows);

    source.now_ms -= KEY_DELAY_MS;
    if (last_index == self->seen_index &&
        (self->next_expiry_ms == 0 || self->next_expiry_ms > source.now_ms)) {
        return;
    }

    struct arena *arena = arena_create();
    struct expired_key *keys = arena_allocate(arena, limit * sizeof(*keys));
    size_t key_count = kv_expired_keys(&source, keys, limit, arena, &self->next_expiry_ms);
    self->seen_index = key_count == 0 ? last_index : 0;

    struct kv_txn txn;
    kv_txn_begin(&txn, &source, shard_leader_limit(self->leader), arena);
    for (size_t i = 0; i < key_count; i++) {
        if (is_unlocked(self->leader, keys[i].name, arena)) {
            kv_open_in(&txn, database_of_keyspace(txn.map, keys[i].keyspace), keys[i].name,
                       NEED_LENGTH);
        }
    }
    if (txn.expired.n_rows > 0) {
        shard_leader_delete_expired(self->leader, &txn);
    }
    kv_txn_release(&txn);
    arena_release(arena);
}

/* The first pass of a term also finds the large replies that earlier leaders saved. */
static void sweep_replies(struct sweeper *self, size_t limit)
{
    const struct replica *replica = shard_leader_replica(self->leader);
    uint64_t uptime_ms = replica_uptime_ms(replica);

    if (uptime_ms < self->replies_due_ms) {
        return;
    }

    struct arena *arena = arena_create();
    struct view view = replica_pending_view(replica);
    struct view_cursor cursor = {.space = ROW__SPACE__REPLIES, .key = self->reply_position};
    Row *deletions = NULL;
    size_t count = 0;
    for (size_t seen = 0; seen < limit; seen++) {
        Row row;
        if (!view_next_in_space(&view, &cursor, &row)) {
            cursor.key.size = 0;
            self->replies_due_ms = uptime_ms + REPLY_PASS_INTERVAL_MS;
            break;
        }

        struct saved_head head = saved_replies_head(self->leader, row.value);
        bool is_outdated = uptime_ms > head.saved_at_ms + REPLY_KEPT_MS + REPLY_MARGIN_MS;
        large_replies_note(shard_leader_large_replies(self->leader), row.key,
                           is_outdated ? 0 : head.large_bytes, head.saved_at_ms);
        if (is_outdated) {
            Row deletion = row_of(row.space, arena_copy_bytes(arena, row.key), bytes_of(NULL, 0));
            ARENA_APPEND(arena, deletions, count, deletion);
        }
    }
    self->reply_position = cursor.key;

    if (count > 0) {
        shard_leader_replicate(self->leader,
                               (struct proposal){.rows = deletions, .row_count = count},
                               STEP_JOURNAL_FORGET);
    }
    arena_release(arena);
}

/* Returns whether the pass has ended. */
static bool delete_old_receipts(struct sweeper *self, struct kv_txn *txn, size_t limit)
{
    struct kv_cursor cursor =
        kv_cursor_begin(txn, bytes_of_text(RECEIPT_PREFIX), buffer_bytes(&self->receipt_position));
    size_t seen = 0;

    for (; seen < limit && kv_cursor_next(&cursor); seen++) {
        key_range_of_key(cursor.name, &self->receipt_position);
        if (cursor.record.version < self->old_version &&
            is_unlocked(self->leader, cursor.name, txn->arena)) {
            kv_delete(txn, kv_open(txn, arena_copy_bytes(txn->arena, cursor.name), NEED_LENGTH));
        }
    }
    kv_cursor_release(&cursor);
    return seen < limit;
}

/* An expiry would let a wall clock that jumps take a receipt too soon. So each pass deletes those
 * that were there at the end of the pass before, by the shard's own uptime. */
static void sweep_receipts(struct sweeper *self, size_t limit)
{
    uint64_t uptime_ms = replica_uptime_ms(shard_leader_replica(self->leader));

    if (uptime_ms < self->receipts_due_ms) {
        return;
    }

    struct arena *arena = arena_create();
    struct view_source rows;
    struct kv_source source = shard_leader_source(self->leader, &rows);
    struct kv_txn txn;

    kv_txn_begin(&txn, &source, shard_leader_limit(self->leader), arena);
    txn.database = DATABASE_SYSTEM;
    if (self->old_version == 0 || delete_old_receipts(self, &txn, limit)) {
        self->receipt_position.size = 0;
        self->receipts_due_ms = uptime_ms + REPLY_KEPT_MS + REPLY_MARGIN_MS;
        self->old_version = source.version;
    }
    if (txn.key_count > 0 && kv_is_sound(&txn)) {
        Changes changes = kv_txn_changes(&txn);
        shard_leader_replicate(self->leader, (struct proposal){.changes = &changes},
                               STEP_JOURNAL_FORGET);
    }
    kv_txn_release(&txn);
    arena_release(arena);
}

/* By now the session's next request has often replaced the reply, and then this costs nothing. */
void sweeper_drop_released(struct sweeper *self)
{
    struct rowset *released = &shard_leader_large_replies(self->leader)->released;

    for (const struct rowset_row *row = rowset_first(released), *next; row != NULL; row = next) {
        uint64_t uptime_ms = replica_uptime_ms(shard_leader_replica(self->leader));
        uint64_t sequence = bytes_read_u64(row->value.data);
        uint64_t saved_sequence = saved_replies_sequence(self->leader, row->key);

        next = rowset_next(row);
        if (saved_sequence == sequence && saved_replies_drop_results(self->leader, row->key)) {
            shard_leader_host(self->leader)->counters[COUNTER_REPLIES_RELEASED]++;
        }
        if (saved_sequence >= sequence || uptime_ms > row->mark + RELEASE_KEPT_MS) {
            rowset_remove(released, row->key);
        }
    }
}

void sweeper_tick(struct sweeper *self, size_t limit)
{
    sweep_keys(self, limit);
    sweep_replies(self, limit);
    sweep_receipts(self, limit);
}

void sweeper_release(struct sweeper *self)
{
    buffer_release(&self->reply_position);
    buffer_release(&self->receipt_position);
}
