/* The versions of a cluster and of its nodes, and the findings about them. */
#include "proto/version.h"
#include "ring/upgrade.h"
#include "status/findings.h"

#define FIRST_VERSION_STEPS "as \"Upgrading from 1.0.0\" in the runbook describes"

uint32_t health_version(const struct health *self)
{
    return self->report->n_versions == 0 ? VERSION_FIRST : map_version(self->map);
}

uint32_t health_daemon_version(const struct health *self, const struct node_health *node,
                               enum peer_kind kind)
{
    const ClusterReport *report = self->report;
    const uint32_t *recorded = node_version_field((Node *)node->node, (Hello__Role)kind);

    /* The first version hears only its like. */
    if (health_version(self) == VERSION_FIRST) {
        return daemon_runs(node->daemons[kind]) ? VERSION_FIRST : 0;
    }
    for (size_t i = 0; i < report->n_versions; i++) {
        const DaemonVersion *each = report->versions[i];

        if (each->node == node->node->id && each->role == (Hello__Role)kind) {
            return each->version;
        }
    }
    return recorded != NULL ? *recorded : 0;
}

uint32_t health_node_version(const struct health *self, const struct node_health *node)
{
    uint32_t lowest = 0;

    for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
        uint32_t version = health_daemon_version(self, node, kind);

        if (version != 0 && (lowest == 0 || version < lowest)) {
            lowest = version;
        }
    }
    return lowest;
}

/* The version of a daemon that is refused for being older than the cluster; 0 if there is none. */
static uint32_t refused_version(const struct health *health, const struct node_health *node)
{
    for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
        uint32_t version = health_daemon_version(health, node, kind);

        if (node->daemons[kind] == DAEMON_DOWN && version != 0 &&
            version < health_version(health)) {
            return version;
        }
    }
    return 0;
}

bool findings_all_absent_are_old(const struct health *health)
{
    for (size_t i = 0; i < health->map->n_nodes; i++) {
        const struct node_health *node = &health->nodes[i];

        for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
            if (node->daemons[kind] == DAEMON_DOWN && refused_version(health, node) == 0) {
                return false;
            }
        }
    }
    return findings_include(health, "old_version");
}

static const char *describe_old_nodes(const struct health *health, struct arena *arena)
{
    struct names nodes = {0};
    bool has_first_version = false;

    for (size_t i = 0; i < health->map->n_nodes; i++) {
        uint32_t version = refused_version(health, &health->nodes[i]);

        if (version != 0) {
            names_add(&nodes, health->nodes[i].node->name, arena);
            has_first_version |= version == VERSION_FIRST;
        }
    }
    if (nodes.count == 0) {
        return NULL;
    }

    const char *names = names_join(nodes, arena);
    const char *them = phrase_agree(nodes.count, "it", "them");
    if (has_first_version) {
        return arena_print(arena,
                           "%s still %s Ringvote 1, which cannot work with the upgraded nodes. No "
                           "data is lost: upgrade %s too, " FIRST_VERSION_STEPS ".",
                           names, phrase_agree(nodes.count, "runs", "run"), them);
    }
    return arena_print(arena,
                       "%s %s refused for running a release older than the cluster's version, %u: "
                       "install the newer release on %s.",
                       names, phrase_agree(nodes.count, "is", "are"), health_version(health), them);
}

const char *find_old_version_outage(const struct health *health, struct arena *arena)
{
    const char *cause = health->without_majority > 0 ? describe_old_nodes(health, arena) : NULL;

    if (cause == NULL) {
        return NULL;
    }
    return arena_print(arena, "%s Until then %s no majority that %s can reach.", cause,
                       phrase_shards_have(health->without_majority, health->map->n_shards, arena),
                       health->served_by);
}

const char *find_old_version(const struct health *health, struct arena *arena)
{
    return health->without_majority == 0 ? describe_old_nodes(health, arena) : NULL;
}

const char *find_first_version_view(const struct health *health, struct arena *arena)
{
    bool misses_any = findings_include(health, "down") || findings_include(health, "cut_off") ||
                      findings_include(health, "no_majority");

    if (health_version(health) != VERSION_FIRST || !misses_any) {
        return NULL;
    }
    return arena_print(arena,
                       "%s, which answered, runs Ringvote 1, and so takes any upgraded node for "
                       "down. If an upgrade has begun, finish it, " FIRST_VERSION_STEPS ".",
                       health->served_by);
}

const char *find_pending_upgrade(const struct health *health, struct arena *arena)
{
    uint32_t common = upgrade_common_version(health->map);

    if (common <= health_version(health)) {
        return NULL;
    }
    return arena_print(arena,
                       "Every daemon supports version %u, but the cluster stays at version %u, so "
                       "that nodes can still go back: `ringvote cluster upgrade` raises it.",
                       common, health_version(health));
}
