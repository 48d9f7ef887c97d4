/* A shard that this worker leads. */
#include "workerd/shard.h"

#include "base/memory.h"
#include "workerd/requests.h"
#include "workerd/restoring.h"
#include "workerd/sweeper.h"

#define PENDING_MAX_BYTES (8 * MIB)

struct shard {
    struct ledger *ledger;
    struct participant *participant;
    struct requests requests;
    struct sweeper sweeper;
    struct restoring restoring;
};

struct shard *shard_create(struct host *host, struct roster *roster, struct replica *replica,
                           struct coordinator *stand_in)
{
    struct shard *self = memory_zeroed(1, sizeof(*self));

    self->ledger = ledger_create(host, roster, replica);
    self->participant = participant_create(self->ledger, roster, stand_in);
    requests_init(&self->requests, self->ledger);
    self->sweeper.ledger = self->ledger;
    self->restoring = (struct restoring){.ledger = self->ledger, .roster = roster};
    return self;
}

void shard_destroy(struct shard *self)
{
    sweeper_release(&self->sweeper);
    requests_release(&self->requests);
    participant_destroy(self->participant);
    ledger_destroy(self->ledger);
    free(self);
}

bool shard_takes_writes(const struct shard *self)
{
    const struct replica *replica = ledger_replica(self->ledger);

    return replica_status(replica)->transferee == 0 && !replica_quorum_awaits_snapshot(replica) &&
           replica_pending_bytes(replica) < PENDING_MAX_BYTES && !replica_log_is_at_limit(replica);
}

size_t shard_held_read_bytes(const struct shard *self)
{
    return ledger_held_read_bytes(self->ledger);
}

void shard_receive(struct shard *self, const struct envelope *envelope)
{
    if (envelope->type == MESSAGE_REQUEST) {
        requests_receive(&self->requests, envelope);
    } else {
        participant_receive(self->participant, envelope);
    }
    locks_review(ledger_locks(self->ledger));
}

/* Never by the lease. The round also tells the follower that this index is committed. */
void shard_answer_read_index(struct shard *self, const struct envelope *envelope)
{
    ReadIndex *answer = envelope->body;

    answer->index = replica_applied(ledger_replica(self->ledger))->index;
    ledger_answer_read(self->ledger,
                       (struct answer){envelope->from, MESSAGE_READ_INDEX, answer, envelope->arena},
                       answer->index, false);
}

void shard_advance(struct shard *self)
{
    ledger_advance(self->ledger);
}

void shard_tick(struct shard *self, size_t sweep_limit, uint64_t now_us)
{
    ledger_tick(self->ledger, now_us);
    requests_tick(&self->requests, now_us);
    participant_tick(self->participant, now_us);
    locks_review(ledger_locks(self->ledger));
    if (shard_takes_writes(self)) {
        restoring_tick(&self->restoring);
    }
    if (sweep_limit > 0 && shard_takes_writes(self)) {
        sweeper_tick(&self->sweeper, sweep_limit);
    }
}

void shard_report(const struct shard *self, ReplicaReport *replica, DaemonReport *daemon,
                  struct arena *arena)
{
    participant_report(self->participant, replica, daemon, arena);
}
