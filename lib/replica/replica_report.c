/* A daemon and its replicas, described for `ringvote status`. */
#include "replica/replica_report.h"

#include "cluster/link_report.h"

/* More than a healthy follower is ever behind under full load. */
enum {
    LAGGING_ENTRIES = 10000
};

#define LAGGING_US (2 * SECOND_US)

void report_age_commits(struct commit_ages *self, struct replica *const *replicas, size_t count,
                        uint64_t now_us)
{
    if (now_us - self->aged_at_us < LAGGING_US) {
        return;
    }
    self->aged_at_us = now_us;
    for (size_t group = 0; group < count; group++) {
        self->aged[group] = replicas[group] != NULL ? self->recent[group] : 0;
        self->recent[group] =
            replicas[group] != NULL ? replica_status(replicas[group])->commit_index : 0;
    }
}

uint64_t report_last_term(const struct replica *replica)
{
    uint64_t last_index = replica_status(replica)->last_index;

    return last_index > replica_applied(replica)->index
               ? raft_entry(replica_raft(replica), last_index)->term
               : replica_applied(replica)->term;
}

DaemonReport *report_daemon(const struct replica_services *services, struct arena *arena)
{
    DaemonReport *report = message_create(&daemon_report__descriptor, arena);
    const struct cluster_view *cluster = services->cluster;
    const Map *map = cluster_view_map(cluster);
    Expiry expiry = cluster_view_expiry(cluster);

    report->node = peer_node(cluster_view_self(cluster));
    report->role = (Hello__Role)services->role;
    report->disk_full = cluster_view_disk_is_full(cluster, cluster_view_self(cluster));
    report->expiry = expiry.certificate_s != 0 ? arena_copy(arena, &expiry, sizeof(expiry)) : NULL;
    report->fitness = cluster_view_fitness(cluster, cluster_view_self(cluster));
    report->links = links_report(services->host, cluster, arena);
    report->map_epoch = map_cache_epoch(cluster_view_map_cache(cluster));
    for (size_t i = 0; map != NULL && i < map->n_nodes; i++) {
        if (cluster_view_is_up(cluster, peer_of(PEER_KVD, map->nodes[i]->id))) {
            ARENA_APPEND(arena, report->kvds_up, report->n_kvds_up, map->nodes[i]->id);
        }
    }
    return report;
}

static bool is_lagging(const struct replica *replica, uint64_t member, uint64_t overdue_index,
                       uint64_t now_us)
{
    struct raft_progress progress = raft_progress(replica_raft(replica), member, now_us);
    const struct raft_status *status = replica_status(replica);

    return !progress.responsive || progress.needs_snapshot ||
           progress.match_index < max_u64(status->term_start, overdue_index) ||
           progress.match_index + LAGGING_ENTRIES < status->commit_index;
}

static void list_lagging(ReplicaReport *report, const struct replica *replica,
                         const uint64_t *members, size_t count, uint64_t overdue_index,
                         uint64_t now_us, struct arena *arena)
{
    for (size_t i = 0; i < count; i++) {
        if (is_lagging(replica, members[i], overdue_index, now_us)) {
            ARENA_APPEND(arena, report->lagging, report->n_lagging, members[i]);
        }
    }
}

static uint64_t lag_of_slowest_voter(const struct replica *replica, uint64_t now_us)
{
    const struct raft_status *status = replica_status(replica);
    uint64_t slowest = status->commit_index;

    for (size_t i = 0; i < status->membership->n_voters; i++) {
        uint64_t voter = status->membership->voters[i];
        slowest = min_u64(slowest, raft_progress(replica_raft(replica), voter, now_us).match_index);
    }
    return status->commit_index - slowest;
}

ReplicaReport *report_replica(const struct replica *replica, const struct commit_ages *ages,
                              uint64_t now_us, struct arena *arena)
{
    ReplicaReport *report = message_create(&replica_report__descriptor, arena);
    const Membership *members = replica_status(replica)->membership;

    report->group = replica_group(replica);
    report->member = replica_member(replica);
    report->leader = replica_is_serving(replica);
    report->term = replica_status(replica)->term;
    report->applied_index = replica_applied(replica)->index;
    report->last_index = replica_status(replica)->last_index;
    report->last_term = report_last_term(replica);
    report->key_count = replica_applied(replica)->key_count;
    report->membership = (Membership *)members;
    if (report->leader) {
        uint64_t overdue_index = ages->aged[report->group];

        report->lag_entries = lag_of_slowest_voter(replica, now_us);
        list_lagging(report, replica, members->voters, members->n_voters, overdue_index, now_us,
                     arena);
        list_lagging(report, replica, members->learners, members->n_learners, overdue_index, now_us,
                     arena);
    }
    return report;
}
