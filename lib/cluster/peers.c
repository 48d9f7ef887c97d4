/* Which other daemons are alive. */
#include "cluster/peers.h"

#include "base/memory.h"

#define SILENCE_US (5 * GOSSIP_INTERVAL_US / 2)

static bool are_linked(peer_id a, peer_id b)
{
    return a != b && (peer_kind(a) != PEER_KVD || peer_kind(b) != PEER_KVD);
}

static void keep(struct peers *self, struct peers *old, peer_id id, uint64_t now_us)
{
    struct peer *peer = table_remove(&old->by_id, id);

    if (peer == NULL) {
        peer = memory_allocate(sizeof(*peer));
        *peer = (struct peer){.id = id, .heard_us = now_us};
    }
    table_put(&self->by_id, id, peer);
    self->all[self->count++] = peer;
}

void peers_follow_map(struct peers *self, const Map *map, peer_id own, uint64_t now_us)
{
    struct peers old = *self;

    *self = (struct peers){
        .all = memory_zeroed(map->n_nodes * PEER_COORDINATORD, sizeof(*self->all)),
    };
    for (size_t i = 0; i < map->n_nodes; i++) {
        const Node *node = map->nodes[i];
        enum peer_kind last = *node->coordinator_address != '\0' ? PEER_COORDINATORD : PEER_WORKERD;

        for (enum peer_kind kind = PEER_KVD; kind <= last; kind++) {
            if (are_linked(own, peer_of(kind, node->id))) {
                keep(self, &old, peer_of(kind, node->id), now_us);
            }
        }
    }
    peers_release(&old);
}

struct peer *peers_find(const struct peers *self, peer_id id)
{
    return table_get(&self->by_id, id);
}

void peer_link_changed(struct peer *self, bool up)
{
    self->linked = up;
    self->up = false;
    self->busy_until_us = 0;
    self->links += up;
    self->version = 0;
}

static void keep_for_status(struct peer *self, const Gossip *gossip)
{
    bool has_page = *gossip->page_address != '\0';

    arena_release(self->arena);
    self->arena = has_page || gossip->failed_links != NULL ? arena_create() : NULL;
    self->page_address = has_page ? arena_print(self->arena, "%s", gossip->page_address) : NULL;
    self->failed_links =
        gossip->failed_links != NULL ? message_copy(gossip->failed_links, self->arena) : NULL;
}

bool peer_hear(struct peer *self, const Gossip *gossip, uint64_t now_us)
{
    if (self->up && gossip->serial <= self->gossip_serial) {
        return false;
    }

    self->up_since_us = self->up ? self->up_since_us : now_us;
    self->up = self->linked;
    self->heard_us = now_us;
    self->busy_until_us = gossip->busy_ms > 0 ? now_us + gossip->busy_ms * MILLISECOND_US : 0;
    self->gossip_serial = gossip->serial;
    self->map_epoch = gossip->map_epoch;
    self->version = gossip->version;
    self->version_heard_us = now_us;
    self->login_required = gossip->login_required;
    self->disk_full = gossip->disk_full;
    self->fitness = gossip->fitness;
    self->expiry = gossip->expiry != NULL ? *gossip->expiry : (Expiry)EXPIRY__INIT;
    keep_for_status(self, gossip);
    self->unheard.size = 0;
    if (gossip->n_unheard > 0) {
        buffer_append(&self->unheard,
                      bytes_of(gossip->unheard, gossip->n_unheard * sizeof(peer_id)));
    }
    return true;
}

bool peers_notice_silence(struct peers *self, uint64_t now_us)
{
    bool noticed = false;

    for (size_t i = 0; i < self->count; i++) {
        struct peer *peer = self->all[i];
        if (peer->up && now_us - peer->heard_us > SILENCE_US && now_us >= peer->busy_until_us) {
            peer->up = false;
            noticed = true;
        }
        if (!peer->up && now_us - peer->version_heard_us > SILENCE_US) {
            peer->version = 0;
        }
    }
    return noticed;
}

static bool hears(const struct peer *self, peer_id other)
{
    for (size_t at = 0; at < self->unheard.size; at += sizeof(other)) {
        if (memcmp(self->unheard.data + at, &other, sizeof(other)) == 0) {
            return false;
        }
    }
    return true;
}

static bool has_witness(const struct peers *self, peer_id lost)
{
    for (size_t i = 0; i < self->count; i++) {
        const struct peer *witness = self->all[i];
        if (witness->up && peer_kind(witness->id) == PEER_WORKERD && hears(witness, lost)) {
            return true;
        }
    }
    return false;
}

bool peers_are_all_lost(const struct peers *self, peer_id own)
{
    bool has_others = false;

    for (size_t i = 0; i < self->count; i++) {
        const struct peer *peer = self->all[i];
        if (peer_node(peer->id) != peer_node(own)) {
            if (peer->up) {
                return false;
            }
            has_others = true;
        }
    }
    return has_others;
}

bool peers_suggest_cut(const struct peers *self, peer_id own)
{
    for (size_t i = 0; i < self->count; i++) {
        const struct peer *peer = self->all[i];
        if (peer->up ? !hears(peer, own) : has_witness(self, peer->id)) {
            return true;
        }
    }
    return false;
}

bool peers_all_heard_by(const struct peers *self, const struct peer *listener)
{
    for (size_t i = 0; i < self->count; i++) {
        if (self->all[i]->up && !hears(listener, self->all[i]->id)) {
            return false;
        }
    }
    return true;
}

void peers_release(struct peers *self)
{
    size_t position = 0;

    for (struct peer *peer; (peer = table_next(&self->by_id, &position)) != NULL;) {
        buffer_release(&peer->unheard);
        arena_release(peer->arena);
        free(peer);
    }
    table_release(&self->by_id);
    free(self->all);
    *self = (struct peers){0};
}
