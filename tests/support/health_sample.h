/* The report of a healthy cluster, for tests to spoil. */
#ifndef TESTS_SUPPORT_HEALTH_SAMPLE_H
#define TESTS_SUPPORT_HEALTH_SAMPLE_H

#include "status/health.h"
#include "tests/support/ring_sample.h"
#include "tests/support/suite.h"

enum {
    NODES = 3,
    SHARDS = 6,
};

static struct arena *arena;
static ClusterReport *report;

static inline void add_replica(DaemonReport *daemon, uint32_t group, const Placement *placement)
{
    ReplicaReport *replica = message_create(&replica_report__descriptor, arena);

    replica->group = group;
    replica->member = member_of(1, daemon->node);
    replica->leader = replica->member == placement->target[0];
    replica->term = 1;
    replica->key_count = 10;
    ARENA_APPEND(arena, daemon->replicas, daemon->n_replicas, replica);
}

static inline DaemonReport *add_daemon(uint32_t node, Hello__Role role)
{
    static uint32_t all_kvds[NODES] = {1, 2, 3};
    DaemonReport *daemon = message_create(&daemon_report__descriptor, arena);

    daemon->node = node;
    daemon->role = role;
    daemon->kvds_up = all_kvds;
    daemon->n_kvds_up = NODES;
    ARENA_APPEND(arena, report->daemons, report->n_daemons, daemon);
    return daemon;
}

/* A healthy cluster, as n1's kvd reports it. The workers come first, in order. */
static inline void set_up(void)
{
    arena = arena_create();
    report = message_create(&cluster_report__descriptor, arena);

    /* Without any, it would be from a kvd of the first version. */
    ARENA_APPEND(arena, report->versions, report->n_versions,
                 message_create(&daemon_version__descriptor, arena));
    report->node = 1;
    report->routes = message_create(&routes__descriptor, arena);
    report->routes->map = sample_map(NODES, SHARDS, NODES, arena);

    for (uint32_t node = 1; node <= NODES; node++) {
        DaemonReport *worker = add_daemon(node, HELLO__ROLE__WORKERD);
        for (uint32_t shard = 0; shard < SHARDS; shard++) {
            add_replica(worker, shard, report->routes->map->shards[shard]);
        }
    }
    for (uint32_t node = 1; node <= NODES; node++) {
        add_replica(add_daemon(node, HELLO__ROLE__COORDINATORD), 0, report->routes->map->directory);
    }
}

static inline void tear_down(void)
{
    arena_release(arena);
}

static inline const struct health *assess(const char *expected_words)
{
    struct error error;
    const struct health *health = health_assess(report, arena, &error);
    ck_assert_ptr_nonnull(health);

    const char *summary = health_summary(health, arena);
    ck_assert_msg(strstr(summary, expected_words) != NULL, "%s", summary);
    return health;
}

static inline ReplicaReport *leader_of(size_t shard)
{
    uint32_t node = member_node(report->routes->map->shards[shard]->target[0]);

    return report->daemons[node - 1]->replicas[shard];
}

#endif
