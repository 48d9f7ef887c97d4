/* A shard that this worker leads. */
#include "workerd/shard.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "shard/requests.h"
#include "shard/saved_replies.h"
#include "shard/sweeper.h"
#include "workerd/restoring.h"

#define PENDING_MAX_BYTES (8 * MIB)

enum {
    EVICTIONS_PER_HEARTBEAT = 1024
};

struct shard {
    struct shard_leader *leader;
    struct participant *participant;
    struct requests requests;
    struct sweeper sweeper;
    struct restoring restoring;
};

struct shard *shard_create(struct host *host, struct cluster_view *cluster, struct replica *replica,
                           struct coordinator *stand_in, struct change_listener *listener)
{
    struct shard *self = memory_zeroed(1, sizeof(*self));

    self->leader = shard_leader_create(host, cluster, replica);
    shard_leader_set_listener(self->leader, listener);
    self->participant = participant_create(self->leader, cluster, stand_in);
    requests_init(&self->requests, self->leader);
    self->sweeper.leader = self->leader;
    self->restoring = (struct restoring){.leader = self->leader, .cluster = cluster};
    return self;
}

void shard_destroy(struct shard *self)
{
    sweeper_release(&self->sweeper);
    requests_release(&self->requests);
    participant_destroy(self->participant);
    shard_leader_destroy(self->leader);
    free(self);
}

bool shard_is_handing_over(const struct shard *self)
{
    return replica_status(shard_leader_replica(self->leader))->transferee != 0;
}

size_t shard_pending_bytes(const struct shard *self)
{
    return replica_pending_bytes(shard_leader_replica(self->leader));
}

bool shard_takes_writes(const struct shard *self)
{
    const struct replica *replica = shard_leader_replica(self->leader);

    return !shard_is_handing_over(self) && !replica_quorum_awaits_snapshot(replica) &&
           replica_pending_bytes(replica) < PENDING_MAX_BYTES && !replica_log_is_at_limit(replica);
}

size_t shard_held_read_bytes(const struct shard *self)
{
    return shard_leader_held_read_bytes(self->leader);
}

void shard_receive(struct shard *self, const struct envelope *envelope)
{
    INVARIANT(replica_is_serving(shard_leader_replica(self->leader)));
    if (envelope->type == MESSAGE_REQUEST) {
        requests_receive(&self->requests, envelope);
    } else {
        participant_receive(self->participant, envelope);
    }
    locks_review(shard_leader_locks(self->leader));
}

void shard_receive_waiters(struct shard *self, const struct envelope *envelope)
{
    waiters_receive(shard_leader_waiters(self->leader), envelope);
}

void shard_release_reply(struct shard *self, const RequestId *id)
{
    large_replies_note_released(shard_leader_large_replies(self->leader), id,
                                replica_uptime_ms(shard_leader_replica(self->leader)));
}

/* Each shard has a clock of its own, so ages are compared. Returns NULL within the limit. */
static struct shard *find_oldest_reply(struct shard *const *shards, size_t count,
                                       uint64_t limit_bytes, Bytes *oldest_session)
{
    struct shard *oldest = NULL;
    uint64_t oldest_age_ms = 0;
    uint64_t size_bytes = 0;

    for (size_t i = 0; i < count; i++) {
        struct shard_leader *leader = shards[i] != NULL ? shards[i]->leader : NULL;
        Bytes session;
        uint64_t saved_at_ms = 0;

        if (leader == NULL ||
            !large_replies_oldest(shard_leader_large_replies(leader), &session, &saved_at_ms)) {
            continue;
        }

        uint64_t age_ms = replica_uptime_ms(shard_leader_replica(leader)) - saved_at_ms;
        size_bytes += shard_leader_large_replies(leader)->size_bytes;
        if (oldest == NULL || age_ms > oldest_age_ms) {
            oldest = shards[i];
            oldest_age_ms = age_ms;
            *oldest_session = session;
        }
    }
    return size_bytes > limit_bytes ? oldest : NULL;
}

void shards_evict_replies(struct shard *const *shards, size_t count, uint64_t limit_bytes)
{
    for (size_t evicted = 0; evicted < EVICTIONS_PER_HEARTBEAT; evicted++) {
        Bytes session = {0};
        struct shard *oldest = find_oldest_reply(shards, count, limit_bytes, &session);

        if (oldest == NULL || shard_is_handing_over(oldest)) {
            return;
        }
        shard_leader_host(oldest->leader)->counters[COUNTER_REPLIES_EVICTED] +=
            saved_replies_drop_results(oldest->leader, session);
    }
}

/* Never by the lease. The round also tells the follower that this index is committed. */
void shard_answer_read_index(struct shard *self, const struct envelope *envelope)
{
    ReadIndex *answer = envelope->body;

    INVARIANT(replica_is_serving(shard_leader_replica(self->leader)));
    answer->index = replica_applied(shard_leader_replica(self->leader))->index;
    shard_leader_answer_read(
        self->leader, (struct answer){envelope->from, MESSAGE_READ_INDEX, answer, envelope->arena},
        answer->index, false);
}

void shard_advance(struct shard *self)
{
    shard_leader_advance(self->leader);
}

void shard_tick(struct shard *self, size_t sweep_limit, uint64_t now_us)
{
    if (shard_is_handing_over(self)) {
        return;
    }
    shard_leader_tick(self->leader, now_us);
    requests_tick(&self->requests, now_us);
    participant_tick(self->participant, now_us);
    locks_review(shard_leader_locks(self->leader));
    sweeper_drop_released(&self->sweeper);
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
