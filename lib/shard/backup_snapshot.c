/* Which transactions belong to a cut, and the keys that it then has. */
#include "shard/backup_snapshot.h"

#include <stdlib.h>

#include "commit/txn_id.h"
#include "replica/prepared_row.h"

/* NULL for a no. */
static PinnedVote *vote_in(const Row *row, struct arena *arena)
{
    struct arena *scratch = arena_create();
    PinnedVote vote = PINNED_VOTE__INIT;
    TxnId txn = txn_id_from_key(row->key);

    if (row->space == ROW__SPACE__PREPARED) {
        const Prepared *yes = prepared_row_read_head(row->value, scratch);
        vote.participant_count = (uint32_t)yes->n_participants;
    } else {
        const Outcome *outcome = message_unpack_stored(&outcome__descriptor, row->value, scratch);
        vote.participant_count = (uint32_t)outcome->n_participants;
        vote.applied = outcome->committed;
    }
    arena_release(scratch);

    if (row->space == ROW__SPACE__OUTCOMES && !vote.applied) {
        return NULL;
    }
    vote.txn = arena_copy(arena, &txn, sizeof(txn));
    return arena_copy(arena, &vote, sizeof(vote));
}

static void list_space(struct pin *shard, Row__Space space, BarrierAck *ack, struct arena *arena)
{
    struct view_cursor cursor = {.space = space};
    Row row;

    while (view_next_in_space(pin_view(shard), &cursor, &row)) {
        PinnedVote *vote = vote_in(&row, arena);
        if (vote != NULL) {
            ARENA_APPEND(arena, ack->votes, ack->n_votes, vote);
        }
    }
    buffer_release(&cursor.key);
}

void backup_snapshot_list_votes(struct pin *shard, BarrierAck *ack, struct arena *arena)
{
    list_space(shard, ROW__SPACE__PREPARED, ack, arena);
    list_space(shard, ROW__SPACE__OUTCOMES, ack, arena);
}

static int compare_txns(const void *a, const void *b)
{
    const TxnId *left = *(TxnId *const *)a;
    const TxnId *right = *(TxnId *const *)b;

    if (left->origin != right->origin) {
        return left->origin < right->origin ? -1 : 1;
    }
    return (left->sequence > right->sequence) - (left->sequence < right->sequence);
}

static int compare_votes(const void *a, const void *b)
{
    return compare_txns(&(*(PinnedVote *const *)a)->txn, &(*(PinnedVote *const *)b)->txn);
}

void backup_snapshot_decide(PinnedVote **votes, size_t count, Barrier *seal, struct arena *arena)
{
    if (count > 1) {
        qsort(votes, count, sizeof(*votes), compare_votes);
    }

    for (size_t next = 0; next < count;) {
        const PinnedVote *first = votes[next];
        size_t yes_count = 0;
        size_t applied_count = 0;

        for (; next < count && txn_id_equal(votes[next]->txn, first->txn); next++) {
            yes_count++;
            applied_count += votes[next]->applied != 0;
        }
        if (yes_count == first->participant_count && applied_count < yes_count) {
            ARENA_APPEND(arena, seal->committed, seal->n_committed, first->txn);
        }
    }
}

static void apply_prepared(struct pin *shard, Bytes packed)
{
    struct arena *arena = arena_create();
    const Prepared *prepared = prepared_row_read(packed, arena);
    const Changes *changes = prepared->changes;

    layer_delete(pin_layer(shard), DELETIONS_OF(changes), 0);
    for (size_t i = 0; i < changes->n_rows; i++) {
        layer_put(pin_layer(shard), changes->rows[i], 0);
    }
    arena_release(arena);
}

/* Their order does not matter: all hold their locks, so no two write the same key. */
void backup_snapshot_apply(struct pin *shard, const Barrier *seal)
{
    struct view_cursor cursor = {.space = ROW__SPACE__PREPARED};
    Row row;

    while (seal->n_committed > 0 && view_next_in_space(pin_view(shard), &cursor, &row)) {
        TxnId txn = txn_id_from_key(row.key);
        const TxnId *sought = &txn;

        if (bsearch(&sought, seal->committed, seal->n_committed, sizeof(sought), compare_txns)) {
            apply_prepared(shard, row.value);
        }
    }
    buffer_release(&cursor.key);
}
