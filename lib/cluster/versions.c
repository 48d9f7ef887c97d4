/* What a daemon's logic knows of versions. */
#include "cluster/versions.h"

#include "base/unsupported.h"
#include "cluster/peers.h"
#include "proto/version.h"
#include "ring/upgrade.h"

bool versions_may_use(const struct cluster_view *cluster, uint32_t version)
{
    const Map *map = cluster_view_map(cluster);

    return version <= (map != NULL ? map_version(map) : VERSION_OLDEST);
}

uint32_t versions_of_daemon(const struct cluster_view *cluster, peer_id daemon)
{
    const struct peer *peer = peers_find(cluster_view_peers(cluster), daemon);

    if (peer != NULL) {
        return peer->version;
    }
    return daemon == cluster_view_self(cluster)
               ? map_cache_newest_version(cluster_view_map_cache(cluster))
               : 0;
}

bool versions_record(const struct cluster_view *cluster, Map *map)
{
    bool changed = false;

    for (size_t i = 0; i < map->n_nodes; i++) {
        for (enum peer_kind kind = PEER_KVD; kind <= PEER_COORDINATORD; kind++) {
            uint32_t *recorded = node_version_field(map->nodes[i], (Hello__Role)kind);
            uint32_t heard = versions_of_daemon(cluster, peer_of(kind, map->nodes[i]->id));

            if (recorded != NULL && heard != 0 && heard != *recorded) {
                *recorded = heard;
                changed = true;
            }
        }
    }
    return changed;
}

static void report_daemon(const struct cluster_view *cluster, peer_id daemon, ClusterReport *report,
                          struct arena *arena)
{
    DaemonVersion *each = message_create(&daemon_version__descriptor, arena);

    each->node = peer_node(daemon);
    each->role = (Hello__Role)peer_kind(daemon);
    each->version = versions_of_daemon(cluster, daemon);
    ARENA_APPEND(arena, report->versions, report->n_versions, each);
}

void versions_report(const struct cluster_view *cluster, ClusterReport *report, struct arena *arena)
{
    const struct peers *peers = cluster_view_peers(cluster);

    report_daemon(cluster, cluster_view_self(cluster), report, arena);
    for (size_t i = 0; i < peers->count; i++) {
        if (peers->all[i]->version != 0) {
            report_daemon(cluster, peers->all[i]->id, report, arena);
        }
    }
}

void versions_hear_refused(struct cluster_view *cluster, peer_id from, const Hello *hello,
                           uint64_t now_us)
{
    struct peer *peer = peers_find(cluster_view_peers(cluster), from);

    versions_require(hello->cluster_version,
                     map_cache_newest_version(cluster_view_map_cache(cluster)));
    if (peer != NULL && !peer->linked) {
        peer->version = (uint32_t)max_u64(hello->protocol_version, hello->newest_version);
        peer->version_heard_us = now_us;
    }
}

void versions_require(uint32_t cluster_version, uint32_t newest_version)
{
    if (cluster_version > newest_version) {
        unsupported_stop("`ringvote cluster upgrade` has raised the cluster to version %u, and "
                         "this daemon supports only version %u",
                         cluster_version, newest_version);
    }
}
