/* Gets one request to one shard or to a coordinator. */
#include "kvd/rpc.h"

#include "base/memory.h"
#include "base/table.h"
#include "command/op.h"
#include "kvd/diagnosis.h"
#include "ring/map.h"

/* A lost message nearly always shows as a change of route; this timer is for the rest. */
#define RESEND_US SECOND_US
#define RESEND_BYTES_PER_US 4
enum {
    RESEND_TIMES_MAX = 2
};

/* A replica that hangs must not hold up a read that others could serve. */
#define OTHER_REPLICA_US (200 * MILLISECOND_US)

/* Writes wait this long for a replica that the write quorum needs. After that they fail at once,
 * or they would fill the router and keep reads out. */
#define WRITE_QUORUM_PATIENCE_US (2 * SECOND_US)

/* A coordinator cannot know that a request was abandoned, so it keeps one that may be for only this
 * long. It is sent again meanwhile. */
#define UNATTENDED_MAX_MS 3000

#define REFUSED_PAUSE_US (2 * MILLISECOND_US)
#define LINK_POLL_US (5 * MILLISECOND_US)
#define PAUSE_MAX_US (100 * MILLISECOND_US)

struct rpc_table {
    struct host *host;
    struct cluster_view *cluster;
    struct table by_id;
    TAILQ_HEAD(, rpc) all;
    uint64_t last_id;
    uint64_t routes_version;
    uint64_t scan_at_us;
};

struct rpc_table *rpc_table_create(struct host *host, struct cluster_view *cluster)
{
    struct rpc_table *self = memory_allocate(sizeof(*self));

    /* From a random place, so that a reply to an earlier process fits no call of this one. */
    *self = (struct rpc_table){
        .host = host,
        .cluster = cluster,
        .last_id = host->random(host) >> 1,
        .scan_at_us = NEVER,
    };
    TAILQ_INIT(&self->all);
    return self;
}

void rpc_table_destroy(struct rpc_table *self)
{
    table_release(&self->by_id);
    free(self);
}

/* The fittest coordinator, this node's own before others, or for a hot key the first in the map.
 * `turn` moves on to the next. */
static struct route choose_coordinator(const struct rpc_table *self, bool is_hot, uint32_t turn)
{
    const Map *map = cluster_view_map(self->cluster);
    size_t own = 0;
    peer_id best = PEER_NONE;

    while (!is_hot && own < map->n_nodes &&
           map->nodes[own]->id != peer_node(cluster_view_self(self->cluster))) {
        own++;
    }
    for (size_t i = 0; i < map->n_nodes; i++) {
        peer_id peer = peer_of(PEER_COORDINATORD, map->nodes[(own + turn + i) % map->n_nodes]->id);
        if (cluster_view_is_up(self->cluster, peer) &&
            (best == PEER_NONE || cluster_view_fitness(self->cluster, peer) <
                                      cluster_view_fitness(self->cluster, best))) {
            best = peer;
        }
    }
    return cluster_view_route_to(self->cluster, best);
}

bool rpc_table_have_coordinator(const struct rpc_table *self)
{
    return cluster_view_map(self->cluster) != NULL &&
           choose_coordinator(self, false, 0).peer != PEER_NONE;
}

/* Calls take the replicas in turn, so that one hot key spreads over all of them. */
static struct route choose_replica(const struct rpc_table *self, const struct rpc *rpc)
{
    const Membership *members = cluster_view_map(self->cluster)->shards[rpc->shard]->membership;

    for (size_t i = 0; i < members->n_voters; i++) {
        uint64_t member = members->voters[(rpc->request.call + rpc->sends + i) % members->n_voters];
        peer_id peer = peer_of(PEER_WORKERD, member_node(member));
        if (cluster_view_is_up(self->cluster, peer) &&
            (cluster_view_fitness(self->cluster, peer) != GOSSIP__FITNESS__UNFIT ||
             rpc->sends > 0)) {
            return cluster_view_route_to(self->cluster, peer);
        }
    }
    return cluster_view_shard_leader(self->cluster, rpc->shard);
}

static bool any_replica_serves(const struct rpc *rpc)
{
    return rpc->split == NULL && !rpc->writes && !rpc->leader_only &&
           rpc->request.read != REQUEST__READ__STRONG && !request_needs_leader(&rpc->request);
}

/* Whether any shard has lacked its write quorum for this long, and the call would add to its log.
 */
static bool lacks_write_quorum(const struct rpc_table *self, const struct rpc *rpc, uint64_t for_us)
{
    if (rpc->split == NULL) {
        return rpc->writes && shard_lacks_write_quorum(self->cluster, rpc->shard, for_us);
    }
    for (size_t i = 0; i < rpc->split->count; i++) {
        if (shard_lacks_write_quorum(self->cluster, rpc->split->parts[i].shard, for_us)) {
            return true;
        }
    }
    return false;
}

/* Nothing is sent while a shard has no leader, and no write while it lacks its write quorum, so
 * that a timeout can say "not applied". */
static struct route choose_route(const struct rpc_table *self, const struct rpc *rpc)
{
    if (any_replica_serves(rpc)) {
        return choose_replica(self, rpc);
    }
    if (lacks_write_quorum(self, rpc, 0)) {
        return (struct route){PEER_NONE, 0};
    }
    if (rpc->split == NULL) {
        return cluster_view_shard_leader(self->cluster, rpc->shard);
    }

    for (size_t i = 0; i < rpc->split->count; i++) {
        if (cluster_view_shard_leader(self->cluster, rpc->split->parts[i].shard).peer ==
            PEER_NONE) {
            return (struct route){PEER_NONE, 0};
        }
    }
    return choose_coordinator(self, rpc->is_hot, rpc->sends);
}

static bool route_holds(const struct rpc_table *self, const struct rpc *rpc)
{
    if (rpc->route.peer == PEER_NONE) {
        return false;
    }
    if (rpc->split == NULL && !any_replica_serves(rpc)) {
        return route_equal(rpc->route, cluster_view_shard_leader(self->cluster, rpc->shard));
    }
    return route_equal(rpc->route, cluster_view_route_to(self->cluster, rpc->route.peer));
}

static void send_later(struct rpc_table *self, struct rpc *rpc, uint64_t send_at_us)
{
    rpc->send_at_us = min_u64(send_at_us, rpc->deadline_us);
    self->scan_at_us = min_u64(self->scan_at_us, rpc->send_at_us);
}

static void note_in_trace(const struct rpc *rpc, enum message_type type, peer_id other,
                          uint64_t now_us)
{
    if (rpc->trace != NULL) {
        struct traced_message message = {type, rpc->shard, other, type == MESSAGE_REPLY, ""};
        trace_add(rpc->trace, message, now_us);
    }
}

static void send_rpc(struct rpc_table *self, struct rpc *rpc, uint64_t now_us)
{
    struct host *host = self->host;

    /* A quorum read gives one replica its chance; the leader can answer whatever that could not. */
    rpc->leader_only |= rpc->sends > 0 && rpc->request.read == REQUEST__READ__QUORUM;
    if (lacks_write_quorum(self, rpc, WRITE_QUORUM_PATIENCE_US) ||
        (rpc->is_abandoned != NULL && *rpc->is_abandoned)) {
        rpc->deadline_us = min_u64(rpc->deadline_us, now_us);
    }

    rpc->route = choose_route(self, rpc);
    if (rpc->route.peer == PEER_NONE || now_us >= rpc->deadline_us) {
        send_later(self, rpc, now_us + PAUSE_MAX_US);
        return;
    }

    /* What is still in the link's own queue is not lost, and a second copy would only lengthen it.
     */
    if (rpc->sends > 0 && host->backlog(host, rpc->route.peer) > HOST_BACKLOG_BYTES) {
        send_later(self, rpc, now_us + PAUSE_MAX_US);
        return;
    }

    /* Small requests would wait on the link behind all that is put there. */
    if (rpc->size_bytes > HOST_BACKLOG_BYTES &&
        host->backlog(host, rpc->route.peer) > HOST_BACKLOG_BYTES) {
        send_later(self, rpc, now_us + LINK_POLL_US);
        return;
    }

    host->counters[COUNTER_REQUEST_RETRIES] += rpc->sends > 0;
    rpc->sends++;
    rpc->was_sent = true;
    rpc->request.timeout_ms = (uint32_t)((rpc->deadline_us - now_us) / MILLISECOND_US) + 1;
    if (rpc->is_abandoned != NULL) {
        rpc->request.timeout_ms = (uint32_t)min_u64(rpc->request.timeout_ms, UNATTENDED_MAX_MS);
    }
    host->send(host, rpc->route.peer, MESSAGE_REQUEST, &rpc->request);
    note_in_trace(rpc, MESSAGE_REQUEST, rpc->route.peer, now_us);

    uint64_t wait_us = (any_replica_serves(rpc) ? OTHER_REPLICA_US : RESEND_US) +
                       rpc->size_bytes / RESEND_BYTES_PER_US;
    send_later(self, rpc, now_us + wait_us * min_u64(rpc->sends, RESEND_TIMES_MAX));
}

void rpc_start(struct rpc_table *self, struct rpc *rpc)
{
    rpc->request.call = ++self->last_id;
    rpc->sends = 0;
    rpc->refusals = 0;
    table_put(&self->by_id, rpc->request.call, rpc);
    TAILQ_INSERT_TAIL(&self->all, rpc, link);
    send_rpc(self, rpc, self->host->now_us(self->host));
}

static void finish(struct rpc_table *self, struct rpc *rpc, Reply *reply, struct arena *arena)
{
    table_remove(&self->by_id, rpc->request.call);
    TAILQ_REMOVE(&self->all, rpc, link);
    rpc->callback(rpc, reply, arena);
}

static bool is_final(const struct rpc *rpc, const Reply *reply)
{
    switch (reply->status) {
    case REPLY__STATUS__DONE:
        return reply->n_results == rpc->request.n_ops ||
               rpc->request.ops[0]->kind == OP__KIND__FAIL;
    case REPLY__STATUS__FAILED:
        return reply->failure != NULL;
    case REPLY__STATUS__BAD_REQUEST:
    case REPLY__STATUS__UNKNOWN:
    case REPLY__STATUS__OVER_BUDGET:
        return true;
    default:
        return false;
    }
}

void rpc_table_on_reply(struct rpc_table *self, const struct envelope *envelope)
{
    Reply *reply = envelope->body;
    struct rpc *rpc = table_get(&self->by_id, reply->call);

    if (rpc == NULL) {
        return;
    }
    if (rpc->trace != NULL) {
        note_in_trace(rpc, MESSAGE_REPLY, envelope->from, self->host->now_us(self->host));
    }

    if (is_final(rpc, reply)) {
        finish(self, rpc, reply, envelope->arena);
    } else if (envelope->from == rpc->route.peer && rpc->sends == 1 && any_replica_serves(rpc)) {
        send_rpc(self, rpc, self->host->now_us(self->host));
    } else if (envelope->from == rpc->route.peer) {
        rpc->refusals++;
        uint64_t pause_us = min_u64(REFUSED_PAUSE_US * rpc->refusals * rpc->refusals, PAUSE_MAX_US);
        send_later(self, rpc, self->host->now_us(self->host) + pause_us);
    }
}

/* Once a copy has left, nothing short of a replicated answer rules out that it will be applied:
 * even a refusal speaks only for the copy that was refused. */
static void time_out(struct rpc_table *self, struct rpc *rpc)
{
    struct arena *arena = arena_create();
    Reply *reply = message_create(&reply__descriptor, arena);

    reply->status =
        rpc->writes && rpc->was_sent ? REPLY__STATUS__UNKNOWN : REPLY__STATUS__UNAVAILABLE;
    reply->message = rpc->split != NULL ? diagnose_transaction(self->cluster, rpc->split, arena)
                                        : diagnose_shard(self->cluster, rpc->shard, arena);
    finish(self, rpc, reply, arena);
    arena_release(arena);
}

/* A callback may start rpcs, which join the end, but it ends none other than its own. */
void rpc_table_end_turn(struct rpc_table *self)
{
    bool rerouted = self->routes_version != cluster_view_routes_version(self->cluster);

    self->routes_version = cluster_view_routes_version(self->cluster);
    if (TAILQ_EMPTY(&self->all)) {
        self->scan_at_us = NEVER;
        return;
    }

    uint64_t now_us = self->host->now_us(self->host);
    if (!rerouted && now_us < self->scan_at_us) {
        return;
    }

    self->scan_at_us = NEVER;
    for (struct rpc *rpc = TAILQ_FIRST(&self->all), *next; rpc != NULL; rpc = next) {
        next = TAILQ_NEXT(rpc, link);
        if (now_us >= rpc->deadline_us) {
            time_out(self, rpc);
        } else if (now_us >= rpc->send_at_us || (rerouted && !route_holds(self, rpc))) {
            send_rpc(self, rpc, now_us);
        } else {
            self->scan_at_us = min_u64(self->scan_at_us, rpc->send_at_us);
        }
    }
}

uint64_t rpc_table_deadline_us(const struct rpc_table *self)
{
    return self->scan_at_us;
}
