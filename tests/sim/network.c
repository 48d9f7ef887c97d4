/* The links between daemons. Each end has its own view of a link, as with TCP. */
#include "tests/sim/network.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "tests/sim/wire.h"

enum {
    /* Simulated messages are tiny: a held one counts as far larger, so that senders must wait. */
    BACKLOG_SCALE = 2048,
};

#define REDIAL_MAX_US (100 * MILLISECOND_US)

struct station {
    packet_receiver *receiver; /* NULL while the daemon is down */
    void *context;
    uint64_t life;

    uint64_t cluster_id;
    peer_id own_id;
    peer_id known[STATIONS_MAX]; /* by its map */
};

/* One direction. */
struct link {
    struct network *network;
    unsigned from;
    unsigned to;

    bool up;          /* as `from` sees it */
    bool connected;   /* in truth */
    uint64_t session; /* counts handshakes */
    peer_id guest;    /* what `to` calls `from`, if that has dialled it as a seed */

    struct wire wire;
    enum cut cut;
    uint64_t cut_until_us;
    struct packet_queue held;
};

struct network {
    struct timeline *timeline;
    enum message_type late_type;
    uint32_t late_shards;
    uint64_t late_until_us;
    const struct shape *shape;
    uint64_t guest_count;
    struct station stations[STATIONS_MAX];
    struct link links[STATIONS_MAX][STATIONS_MAX];
};

static packet_receiver arrive;

struct network *network_create(struct timeline *timeline, const struct shape *shape)
{
    struct network *self = memory_zeroed(1, sizeof(*self));

    self->timeline = timeline;
    self->shape = shape;
    for (unsigned from = 0; from < STATIONS_MAX; from++) {
        for (unsigned to = 0; to < STATIONS_MAX; to++) {
            self->links[from][to] = (struct link){
                .network = self,
                .from = from,
                .to = to,
                .wire = {.timeline = timeline,
                         .shape = shape,
                         .receiver = arrive,
                         .context = &self->links[from][to]},
            };
        }
    }
    return self;
}

void network_destroy(struct network *self)
{
    for (unsigned from = 0; from < STATIONS_MAX; from++) {
        for (unsigned to = 0; to < STATIONS_MAX; to++) {
            wire_release(&self->links[from][to].wire);
        }
    }
    free(self);
}

static struct link *reverse_of(const struct link *link)
{
    return &link->network->links[link->to][link->from];
}

static bool is_cut(const struct link *link)
{
    return link->network->timeline->now_us < link->cut_until_us;
}

static void set_view(struct link *link, bool up)
{
    struct station *station = &link->network->stations[link->from];

    if (link->up != up) {
        link->up = up;
        packet_queue_clear(&link->held);
        station->receiver(station->context, packet_of_link(station->known[link->to], up));
    }
}

static bool accepts(const struct link *link)
{
    const struct station *from = &link->network->stations[link->from];
    const struct station *to = &link->network->stations[link->to];

    return to->own_id != PEER_NONE && from->known[link->to] == to->own_id &&
           from->cluster_id == to->cluster_id && !is_cut(link);
}

static void shake_hands(void *context, uint64_t unused)
{
    struct link *link = context;
    struct link *ends[] = {link, reverse_of(link)};

    (void)unused;
    if (link->connected || !accepts(ends[0]) || !accepts(ends[1])) {
        return;
    }
    for (size_t i = 0; i < COUNT_OF(ends); i++) {
        set_view(ends[i], false);
        set_view(ends[i], true);
        ends[i]->connected = true;
        ends[i]->session++;
    }
}

static void dial(struct link *link)
{
    struct network *self = link->network;

    if (!link->connected && accepts(link)) {
        timeline_after(self->timeline,
                       timeline_spread(self->timeline, self->shape->latency_us, REDIAL_MAX_US),
                       shake_hands, link, 0);
    }
}

static void notice_break(void *context, uint64_t session)
{
    struct link *link = context;

    if (link->session == session) {
        set_view(link, false);
    }
}

/* The end `link->from` learns of the break within this time, or with NEVER at the next handshake.
 */
static void disconnect(struct link *link, uint64_t within_us)
{
    struct timeline *timeline = link->network->timeline;

    link->connected = false;
    if (link->up && within_us != NEVER) {
        timeline_after(timeline, timeline_between(timeline, 0, within_us), notice_break, link,
                       link->session);
    }
}

void network_break(struct network *self, unsigned a, unsigned b)
{
    disconnect(&self->links[a][b], 2 * self->shape->latency_us);
    disconnect(&self->links[b][a], 2 * self->shape->latency_us);
    dial(&self->links[a][b]);
}

void network_attach(struct network *self, unsigned station, packet_receiver *receiver,
                    void *context)
{
    self->stations[station].receiver = receiver;
    self->stations[station].context = context;
}

void network_detach(struct network *self, unsigned station, bool silently)
{
    self->stations[station] = (struct station){.life = self->stations[station].life + 1};

    for (unsigned other = 0; other < STATIONS_MAX; other++) {
        struct link *link = &self->links[station][other];
        uint64_t late_us = timeline_one_in(self->timeline, 2) ? NEVER : WIRE_LATE_MAX_US;

        link->up = false;
        link->connected = false;
        link->guest = PEER_NONE;
        packet_queue_clear(&link->held);
        reverse_of(link)->guest = PEER_NONE;
        disconnect(reverse_of(link), silently ? late_us : 2 * self->shape->latency_us);
    }
}

/* What the daemon at `station` should call the one at `other`, or PEER_NONE if there is no link. */
static peer_id name_in_map(const Map *map, unsigned station, unsigned other)
{
    enum peer_kind kind = station_kind(other);

    if (other == station || (kind == PEER_KVD && station_kind(station) == PEER_KVD)) {
        return PEER_NONE;
    }
    for (size_t i = 0; i < map->n_nodes; i++) {
        const Node *node = map->nodes[i];

        if (shape_node_named(node->name) == station_node(other) &&
            (kind != PEER_COORDINATORD || node->coordinator_address[0] != '\0')) {
            return peer_of(kind, node->id);
        }
    }
    return PEER_NONE;
}

void network_connect(struct network *self, unsigned station, const Map *map, uint32_t own_node)
{
    struct station *own = &self->stations[station];
    peer_id own_id = own_node != 0 ? peer_of(station_kind(station), own_node) : PEER_NONE;
    bool is_renamed = own->own_id != PEER_NONE && own->own_id != own_id;

    own->cluster_id = map->cluster_id;
    own->own_id = own_id;
    for (unsigned other = 0; other < STATIONS_MAX; other++) {
        peer_id name = own_node != 0 ? name_in_map(map, station, other) : PEER_NONE;

        if (own->known[other] != name || is_renamed) {
            set_view(&self->links[station][other], false);
            own->known[other] = name;
            network_break(self, station, other);
        }
    }
}

struct identity network_identity(const struct network *self, unsigned station)
{
    const struct station *own = &self->stations[station];

    return (struct identity){own->cluster_id, peer_node(own->own_id)};
}

/* A message may outlive the connection and even the process that sent it, but it never reaches a
 * later process than the one it was sent to. */
static void arrive(void *context, struct packet *packet)
{
    struct link *link = context;
    struct station *to = &link->network->stations[link->to];
    bool from_same_life = packet->sender_life == link->network->stations[link->from].life;
    bool needs_link = peer_kind(packet->from) < PEER_GUEST && link->from != link->to;

    if (to->receiver == NULL || to->life != packet->receiver_life ||
        (needs_link && !reverse_of(link)->up) ||
        (!from_same_life && link->connected && packet->type == MESSAGE_GOSSIP)) {
        free(packet);
        return;
    }
    to->receiver(to->context, packet);
}

/* The station that `station` means by `peer`, or STATIONS_MAX. */
static unsigned find(const struct network *self, unsigned station, peer_id peer)
{
    if (peer_kind(peer) == PEER_SEED) {
        INVARIANT(peer_number(peer) < self->shape->settings.seed_count);
        return station_of(peer_node(peer), PEER_COORDINATORD);
    }
    if (peer == self->stations[station].own_id) {
        return station;
    }

    unsigned other = 0;
    while (other < STATIONS_MAX && self->stations[station].known[other] != peer &&
           self->links[other][station].guest != peer) {
        other++;
    }
    return other;
}

/* What the receiver calls the sender, or PEER_NONE if there is no connection. */
static peer_id sender_name(struct link *link, peer_id to)
{
    struct network *self = link->network;

    if (peer_kind(to) == PEER_SEED) {
        if (link->guest == PEER_NONE) {
            link->guest = peer_of(PEER_GUEST, ++self->guest_count);
        }
        return link->guest;
    }
    if (peer_kind(to) == PEER_GUEST) {
        return peer_of(PEER_SEED, station_node(link->from));
    }
    return link->connected || link->from == link->to ? self->stations[link->from].own_id
                                                     : PEER_NONE;
}

void network_send(struct network *self, unsigned station, peer_id to, struct packet *packet)
{
    unsigned other = find(self, station, to);
    if (other == STATIONS_MAX) {
        free(packet);
        return;
    }

    struct link *link = &self->links[station][other];
    packet->from = sender_name(link, to);
    packet->sender_life = self->stations[station].life;
    packet->receiver_life = self->stations[other].life;

    if (packet->from == PEER_NONE || (is_cut(link) && link->cut != CUT_HOLDS)) {
        free(packet);
    } else if (is_cut(link)) {
        packet_queue_push(&link->held, packet);
    } else {
        wire_transmit(&link->wire, packet);
    }
}

void network_delay_commits(struct network *self, enum message_type type, uint32_t shards,
                           uint64_t duration_us)
{
    self->late_type = type;
    self->late_shards = shards;
    self->late_until_us = self->timeline->now_us + duration_us;
}

uint64_t network_delay_of(const struct network *self, enum message_type type, const void *message)
{
    uint64_t now_us = self->timeline->now_us;
    bool is_late = type == MESSAGE_DECISION_REQ;

    if (type == self->late_type) {
        uint32_t shard = type == MESSAGE_VOTE_REQ ? ((const VoteReq *)message)->shard
                                                  : ((const TxnNote *)message)->shard;
        is_late = (self->late_shards >> shard & 1) != 0;
    }
    return is_late && now_us < self->late_until_us ? self->late_until_us - now_us : 0;
}

size_t network_backlog(const struct network *self, unsigned station, peer_id peer)
{
    unsigned other = find(self, station, peer);

    return other < STATIONS_MAX ? BACKLOG_SCALE * self->links[station][other].held.size_bytes : 0;
}

static void end_cut(void *context, uint64_t unused)
{
    struct link *link = context;
    struct station *sender = &link->network->stations[link->from];

    (void)unused;
    if (is_cut(link)) {
        return;
    }
    if (link->held.first != NULL) {
        sender->receiver(sender->context, NULL);
    }
    while (link->held.first != NULL) {
        wire_transmit(&link->wire, packet_queue_pop(&link->held));
    }
    dial(link);
}

void network_cut(struct network *self, unsigned from, unsigned to, enum cut cut,
                 uint64_t duration_us)
{
    struct link *link = &self->links[from][to];

    if (from == to) {
        return;
    }
    link->cut = cut;
    link->cut_until_us = self->timeline->now_us + duration_us;
    timeline_after(self->timeline, duration_us, end_cut, link, 0);
    if (cut == CUT_BREAKS) {
        network_break(self, from, to);
    }
}

void network_heal(struct network *self)
{
    for (unsigned from = 0; from < STATIONS_MAX; from++) {
        for (unsigned to = 0; to < STATIONS_MAX; to++) {
            struct link *link = &self->links[from][to];

            wire_heal(&link->wire);
            link->cut_until_us = 0;
            end_cut(link, 0);

            if (!link->connected) {
                disconnect(link, WIRE_HURRIED_MAX_US);
            }
        }
    }
}
