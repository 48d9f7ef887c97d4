/* The changes that the directory's leader makes to the nodes without being asked. */
#include "coordinatord/maintenance.h"

#include "access/user_changes.h"
#include "base/log.h"
#include "cluster/peers.h"
#include "ring/admission.h"
#include "ring/map.h"
#include "ring/moves.h"

/* Deleting a node cuts its links. So its name is barred this much earlier: that tells it to drop
 * its data, turn new clients away, and finish the requests that it has. */
#define DEPARTURE_US SECOND_US

static bool review_silence(const struct maintenance *self, Node *node, uint64_t now_us)
{
    peer_id worker = peer_of(PEER_WORKERD, node->id);
    bool is_up = cluster_view_is_up(self->cluster, worker);

    /* This daemon may itself have been cut off before it came to lead. */
    uint64_t silence_us =
        min_u64(cluster_view_silence_us(self->cluster, worker), now_us - self->leading_since_us);

    if (node->state == NODE__STATE__ACTIVE && !is_up &&
        silence_us > self->settings->repair_after_us) {
        log_warning("%s has been silent for %ju s; rebuilding its replicas where there is room",
                    node->name, (uintmax_t)(silence_us / SECOND_US));
        node->state = NODE__STATE__FAILED;
        return true;
    }
    if (node->state == NODE__STATE__FAILED && is_up) {
        log_info("%s is back", node->name);
        node->state = NODE__STATE__ACTIVE;
        return true;
    }
    return false;
}

static bool review_coordinator(const Map *map, Node *node)
{
    const Placement *directory = map->directory;

    if (!node->coordinator_leaving || placement_uses_node(directory, node->id) ||
        !placement_is_settled(directory)) {
        return false;
    }
    log_info("%s no longer runs a coordinator", node->name);
    node->coordinator_leaving = false;
    node->coordinator_address = (char *)"";
    node->coordinator_store = 0;
    return true;
}

static bool bar_emptied(Map *map, struct arena *arena)
{
    bool barred = false;

    for (size_t i = 0; i < map->n_nodes; i++) {
        Node *node = map->nodes[i];

        if (moves_has_emptied(map, node) && !admission_is_barred(map, node->name) &&
            moves_are_acknowledged(map)) {
            admission_bar(map, node->name, arena);
            barred = true;
        }
    }
    return barred;
}

static bool delete_barred(Map *map)
{
    size_t count = map->n_nodes;

    map->n_nodes = 0;
    for (size_t i = 0; i < count; i++) {
        Node *node = map->nodes[i];

        if (node->state == NODE__STATE__LEAVING && admission_is_barred(map, node->name)) {
            log_info("%s has left the cluster", node->name);
        } else {
            map->nodes[map->n_nodes++] = node;
        }
    }
    return map->n_nodes < count;
}

static bool review_departures(struct maintenance *self, Map *map, struct arena *arena,
                              uint64_t now_us)
{
    if (bar_emptied(map, arena)) {
        self->barred_at_us = now_us;
        return true;
    }
    return now_us >= max_u64(self->barred_at_us, self->leading_since_us) + DEPARTURE_US &&
           delete_barred(map);
}

/* One node's word is enough to require a login everywhere, and it takes every node's to end that:
 * otherwise one forgotten file would be a way in to all keys. */
static bool review_login(const struct maintenance *self, Map *map, struct arena *arena)
{
    const struct peers *peers = cluster_view_peers(self->cluster);
    bool is_required = map->access != NULL && map->access->login_required;
    bool is_wanted = self->settings->login_required;
    bool all_have_spoken = true;

    for (size_t i = 0; i < peers->count; i++) {
        is_wanted |= peers->all[i]->up && peers->all[i]->login_required;
        all_have_spoken &= peers->all[i]->up || peer_kind(peers->all[i]->id) != PEER_KVD;
    }

    if (is_wanted && !is_required) {
        log_info("a node has login = required, so all nodes now require a login");
        access_require_login(map, self->settings->first_admin, arena);
        return true;
    }
    if (is_required && !is_wanted && all_have_spoken) {
        log_warning("every node has login = off, so a login is no longer required");
        map->access->login_required = false;
        return true;
    }
    return false;
}

bool maintenance_review(struct maintenance *self, Map *map, struct arena *arena, uint64_t now_us)
{
    bool changed = review_departures(self, map, arena, now_us);

    changed |= review_login(self, map, arena);
    for (size_t i = 0; i < map->n_nodes; i++) {
        changed |= review_silence(self, map->nodes[i], now_us);
        changed |= review_coordinator(map, map->nodes[i]);
    }
    return changed;
}
