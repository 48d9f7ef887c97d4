/* How much of the applied log stays in memory. */
#include "replica/retention.h"

#define AGEING_US (500 * MILLISECOND_US)

/* How far past the budget logs may grow for the sake of a snapshot that does not slow its writers.
 */
enum {
    SNAPSHOT_BUDGET_TIMES = 2
};

/* The index up to which this member has no more need of the log. A follower cannot know that, but
 * may lead at any time: it takes a member that is up to be no more than a moment behind. */
static uint64_t passed_by(const struct retention *self, const struct replica_services *services,
                          const struct replica *replica, uint64_t member, uint64_t now_us)
{
    if (replica_status(replica)->role == RAFT_LEADER) {
        return raft_progress(replica_raft(replica), member, now_us).match_index;
    }
    return cluster_view_is_up(services->cluster, replica_peer(replica, member))
               ? self->aged_index[replica_group(replica)]
               : 0;
}

static void trim_needless(const struct retention *self, const struct replica_services *services,
                          struct replica *replica, uint64_t now_us)
{
    const struct raft_status *status = replica_status(replica);
    const Membership *members = status->membership;
    uint64_t index = replica_applied(replica)->index;

    for (size_t i = 0; i < members->n_voters && index > status->base_index; i++) {
        index = min_u64(index, passed_by(self, services, replica, members->voters[i], now_us));
    }
    for (size_t i = 0; i < members->n_learners && index > status->base_index; i++) {
        index = min_u64(index, passed_by(self, services, replica, members->learners[i], now_us));
    }
    if (index > status->base_index) {
        raft_compact(replica_raft(replica), index);
    }
}

static void trim_half(struct replica *replica, uint64_t at_most_index)
{
    uint64_t base_index = replica_status(replica)->base_index;
    uint64_t index = min_u64((base_index + replica_applied(replica)->index + 1) / 2, at_most_index);

    if (index > base_index) {
        raft_compact(replica_raft(replica), index);
    }
}

static size_t log_bytes_of(struct replica *const *replicas, size_t count)
{
    size_t log_bytes = 0;

    for (size_t group = 0; group < count; group++) {
        log_bytes += replicas[group] != NULL ? replica_status(replicas[group])->log_bytes : 0;
    }
    return log_bytes;
}

void retention_trim(struct retention *self, const struct replica_services *services,
                    struct replica *const *replicas, size_t count,
                    const struct snapshot_sender *snapshots, uint64_t now_us)
{
    size_t budget_bytes = services->settings->log_kept_bytes;
    bool is_ageing = now_us - self->aged_at_us >= AGEING_US;

    if (is_ageing) {
        self->aged_at_us = now_us;
    }
    for (size_t group = 0; group < count; group++) {
        if (replicas[group] == NULL) {
            continue;
        }
        if (is_ageing) {
            self->aged_index[group] = self->recent_index[group];
            self->recent_index[group] = replica_applied(replicas[group])->index;
        }
        trim_needless(self, services, replicas[group], now_us);
    }

    if (log_bytes_of(replicas, count) <= budget_bytes) {
        return;
    }
    for (size_t group = 0; group < count; group++) {
        if (replicas[group] != NULL) {
            trim_half(replicas[group], snapshot_sender_held_index(snapshots, replicas[group]));
        }
    }

    if (log_bytes_of(replicas, count) <= SNAPSHOT_BUDGET_TIMES * budget_bytes) {
        return;
    }

    /* This ends the snapshots that have stalled, but for a group that takes no writes without one.
     */
    for (size_t group = 0; group < count; group++) {
        if (replicas[group] != NULL && !replica_quorum_awaits_snapshot(replicas[group])) {
            trim_half(replicas[group], snapshot_sender_paced_index(snapshots, replicas[group]));
        }
    }
}
