/* All the links of a daemon. A link is made when it is first needed, and retired but never freed:
 * node ids bound their number. */
#include "transport/mesh.h"

#include "base/memory.h"
#include "base/table.h"
#include "ring/map.h"

#define SEED_IDLE_US (5 * SECOND_US)
#define SEED_CHECK_US SECOND_US

struct mesh {
    const struct link_context *shared;
    struct table by_peer;

    uint64_t *seed_used_us; /* by position; 0 while its link is retired */
    struct event *seed_timer;
};

struct link *mesh_find(const struct mesh *self, peer_id peer)
{
    return table_get(&self->by_peer, peer);
}

static struct link *find_or_create(struct mesh *self, peer_id peer)
{
    struct link *link = mesh_find(self, peer);

    if (link == NULL) {
        link = link_create(self->shared, peer);
        table_put(&self->by_peer, peer, link);
    }
    return link;
}

/* Empty unless the map calls for a link with this daemon. */
static const char *wanted_address(const struct handshake *handshake, peer_id peer)
{
    peer_id own = handshake_own_peer(handshake);
    const Node *node = map_node(handshake->map, peer_node(peer));

    if (own == PEER_NONE || node == NULL ||
        (!handshake_dials(own, peer) && !handshake_dials(peer, own))) {
        return "";
    }
    return handshake_address(node, peer_kind(peer));
}

/* Some daemons dial nobody, and so would never hear a refusal. */
static void check_own_address(const struct mesh *self)
{
    const struct handshake *handshake = self->shared->handshake;
    const Node *node = map_node(handshake->map, handshake->own_node);
    const char *configured = handshake_address(&handshake->settings->node, handshake->role);
    const char *mapped = node != NULL ? handshake_address(node, handshake->role) : configured;

    if (mapped[0] != '\0' && strcmp(configured, mapped) != 0) {
        log_throttle_log(
            self->shared->log_throttle,
            "this daemon is configured for %s, but the cluster has it at %s and refuses "
            "it anywhere else; was its data directory copied?",
            configured, mapped);
    }
}

void mesh_follow_map(struct mesh *self)
{
    const struct handshake *handshake = self->shared->handshake;
    size_t position = 0;

    for (struct link *link; (link = table_next(&self->by_peer, &position)) != NULL;) {
        peer_id peer = link_peer(link);

        if (peer_kind(peer) != PEER_SEED && wanted_address(handshake, peer)[0] == '\0') {
            link_retire(link);
        }
    }

    for (size_t i = 0; i < handshake->map->n_nodes; i++) {
        for (enum peer_kind role = PEER_KVD; role <= PEER_COORDINATORD; role++) {
            peer_id peer = peer_of(role, handshake->map->nodes[i]->id);
            const char *address = wanted_address(handshake, peer);

            if (address[0] != '\0') {
                link_want(find_or_create(self, peer), address,
                          handshake_dials(handshake_own_peer(handshake), peer));
            }
        }
    }
    check_own_address(self);
}

void mesh_retire_all(struct mesh *self)
{
    size_t position = 0;

    for (struct link *link; (link = table_next(&self->by_peer, &position)) != NULL;) {
        link_retire(link);
    }
}

struct link *mesh_use_seed(struct mesh *self, peer_id seed)
{
    const struct settings *settings = self->shared->handshake->settings;
    uint64_t position = peer_number(seed);

    if (position >= settings->seed_count) {
        return NULL;
    }

    struct link *link = find_or_create(self, seed);
    link_want(link, settings->seeds[position], true);
    self->seed_used_us[position] = loop_now_us();
    if (!event_pending(self->seed_timer, EV_TIMEOUT, NULL)) {
        loop_add_timed(self->seed_timer, SEED_CHECK_US);
    }
    return link;
}

static void retire_idle_seeds(int descriptor, short what, void *context)
{
    struct mesh *self = context;

    (void)descriptor;
    (void)what;
    for (size_t i = 0; i < self->shared->handshake->settings->seed_count; i++) {
        if (self->seed_used_us[i] == 0) {
            continue;
        }
        if (loop_now_us() - self->seed_used_us[i] < SEED_IDLE_US) {
            loop_add_timed(self->seed_timer, SEED_CHECK_US);
        } else {
            self->seed_used_us[i] = 0;
            link_retire(mesh_find(self, peer_of(PEER_SEED, i)));
        }
    }
}

struct mesh *mesh_create(const struct link_context *shared)
{
    struct mesh *self = memory_zeroed(1, sizeof(*self));

    self->shared = shared;
    self->seed_used_us =
        memory_zeroed(shared->handshake->settings->seed_count + 1, sizeof(*self->seed_used_us));
    self->seed_timer = loop_new_event(shared->loop, -1, 0, retire_idle_seeds, self);
    return self;
}

void mesh_destroy(struct mesh *self)
{
    size_t position = 0;

    for (struct link *link; (link = table_next(&self->by_peer, &position)) != NULL;) {
        link_destroy(link);
    }
    table_release(&self->by_peer);
    event_free(self->seed_timer);
    free(self->seed_used_us);
    free(self);
}
