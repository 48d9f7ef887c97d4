/* Gathers the transactions that have ended into one FORGET for each shard. */
#include "commit/forgetting.h"

#define BATCH_US (400 * MILLISECOND_US)

void forgetting_add(struct forgetting *self, const TxnId *txn, const uint32_t *participants,
                    size_t count, uint64_t now_us)
{
    if (self->arena == NULL) {
        self->arena = arena_create();
        self->due_us = now_us + BATCH_US;
    }

    TxnId *kept = arena_copy(self->arena, txn, sizeof(*txn));
    for (size_t i = 0; i < count; i++) {
        Forget *forget = table_get(&self->by_shard, participants[i]);
        if (forget == NULL) {
            forget = message_create(&forget__descriptor, self->arena);
            forget->shard = participants[i];
            table_put(&self->by_shard, forget->shard, forget);
        }
        ARENA_APPEND(self->arena, forget->txns, forget->n_txns, kept);
    }
}

uint64_t forgetting_end_turn(struct forgetting *self, struct host *host,
                             const struct cluster_view *cluster, uint64_t now_us)
{
    if (self->arena == NULL) {
        return NEVER;
    }
    if (now_us < self->due_us) {
        return self->due_us;
    }

    size_t position = 0;
    for (const Forget *forget; (forget = table_next(&self->by_shard, &position)) != NULL;) {
        peer_id leader = cluster_view_shard_leader(cluster, forget->shard).peer;
        if (leader != PEER_NONE) {
            host->send(host, leader, MESSAGE_FORGET, forget);
        }
    }
    forgetting_release(self);
    return NEVER;
}

void forgetting_release(struct forgetting *self)
{
    table_release(&self->by_shard);
    arena_release(self->arena);
    self->arena = NULL;
}
