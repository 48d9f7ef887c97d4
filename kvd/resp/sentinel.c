/* Decides whether this node should have Redis clients. */
#include "kvd/resp/sentinel.h"

#include "base/log.h"
#include "cluster/peers.h"
#include "kvd/resp/client.h"
#include "ring/map.h"

/* Long enough to hear the others again after a pause of this daemon's own. */
#define CUT_OFF_CONFIRMED_US (4 * GOSSIP_INTERVAL_US)

static bool hears_majority(const struct cluster_view *cluster, const Membership *members)
{
    size_t up = 0;

    for (size_t i = 0; i < members->n_voters; i++) {
        up += cluster_view_is_up(cluster, peer_of(PEER_WORKERD, member_node(members->voters[i])));
    }
    return 2 * up > members->n_voters;
}

/* A few lost shards are lost for every node, and must not leave clients with none. But a shard
 * whose leader others may hear, and this node does not, is a reason to go to them. */
bool sentinel_is_cut_off(const struct sentinel *self)
{
    const struct cluster_view *cluster = self->cluster;

    if (cluster == NULL) {
        return false;
    }
    if (cluster_view_self(cluster) == PEER_NONE ||
        map_cache_is_dismissed(cluster_view_map_cache(cluster))) {
        return true;
    }

    const Map *map = cluster_view_map(cluster);
    bool has_cut_link =
        cluster_view_fitness(cluster, cluster_view_self(cluster)) == GOSSIP__FITNESS__CUT_OFF;
    size_t reached = 0;
    for (uint32_t shard = 0; shard < map->n_shards; shard++) {
        if (has_cut_link && cluster_view_shard_leader(cluster, shard).peer == PEER_NONE) {
            return true;
        }
        reached += hears_majority(cluster, map->shards[shard]->membership);
    }
    return 2 * reached < map->n_shards;
}

const Node *sentinel_name_master(struct resp_shared *shared)
{
    struct sentinel *self = &shared->sentinel;

    if (self->cluster == NULL || sentinel_is_cut_off(self)) {
        return NULL;
    }
    self->has_named_itself = true;
    self->in_touch_us = shared->host->now_us(shared->host);
    return map_cache_own_node(cluster_view_map_cache(self->cluster));
}

/* Those that have sent READONLY can still be served. */
static void disconnect_clients(struct resp_shared *shared)
{
    size_t position = 0;
    size_t count = 0;

    for (struct resp_client *each; (each = table_next(&shared->clients, &position)) != NULL;) {
        if (!each->closed && !each->stale_reads) {
            each->finished = true;
            each->closed = true;
            shared->host->close(shared->host, each->peer);
            count++;
        }
    }
    log_warning("closing %zu Redis connections: this node is cut off from the cluster, and clients "
                "that found it through SENTINEL will now look for another",
                count);
}

uint64_t sentinel_end_turn(struct resp_shared *shared)
{
    struct sentinel *self = &shared->sentinel;

    if (!self->has_named_itself) {
        return NEVER;
    }

    uint64_t now_us = shared->host->now_us(shared->host);
    if (now_us >= self->checked_us + GOSSIP_INTERVAL_US) {
        bool was_paused = now_us >= self->checked_us + CUT_OFF_CONFIRMED_US;

        self->checked_us = now_us;
        if (was_paused || !sentinel_is_cut_off(self)) {
            self->in_touch_us = now_us;
        } else if (now_us >= self->in_touch_us + CUT_OFF_CONFIRMED_US) {
            self->has_named_itself = false;
            disconnect_clients(shared);
        }
    }
    return self->checked_us + GOSSIP_INTERVAL_US;
}
