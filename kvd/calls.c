/* Gets one request to one shard or to a coordinator. */
#include "kvd/calls.h"

#include "base/memory.h"
#include "base/table.h"
#include "kv/op.h"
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

#define REFUSED_PAUSE_US (2 * MILLISECOND_US)
#define PAUSE_MAX_US (100 * MILLISECOND_US)

struct calls {
    struct host *host;
    struct roster *roster;
    struct table by_id;
    TAILQ_HEAD(, call) all;
    uint64_t last_id;
    uint64_t routes_version;
    uint64_t scan_at_us;
};

struct calls *calls_create(struct host *host, struct roster *roster)
{
    struct calls *self = memory_allocate(sizeof(*self));

    /* From a random place, so that a reply to an earlier process fits no call of this one. */
    *self = (struct calls){
        .host = host,
        .roster = roster,
        .last_id = host->random(host) >> 1,
        .scan_at_us = NEVER,
    };
    TAILQ_INIT(&self->all);
    return self;
}

void calls_destroy(struct calls *self)
{
    table_release(&self->by_id);
    free(self);
}

/* The fittest coordinator, this node's own before others; `turn` moves on to the next. */
static struct route choose_coordinator(const struct calls *self, uint32_t turn)
{
    const Map *map = roster_map(self->roster);
    size_t own = 0;
    peer_id best = PEER_NONE;

    while (own < map->n_nodes && map->nodes[own]->id != peer_node(roster_self(self->roster))) {
        own++;
    }
    for (size_t i = 0; i < map->n_nodes; i++) {
        peer_id peer = peer_of(PEER_COORDINATORD, map->nodes[(own + turn + i) % map->n_nodes]->id);
        if (roster_is_up(self->roster, peer) &&
            (best == PEER_NONE ||
             roster_fitness(self->roster, peer) < roster_fitness(self->roster, best))) {
            best = peer;
        }
    }
    return roster_route_to(self->roster, best);
}

bool calls_have_coordinator(const struct calls *self)
{
    return roster_map(self->roster) != NULL && choose_coordinator(self, 0).peer != PEER_NONE;
}

/* Calls take the replicas in turn, so that one hot key spreads over all of them. */
static struct route choose_replica(const struct calls *self, const struct call *call)
{
    const Membership *members = roster_map(self->roster)->shards[call->shard]->membership;

    for (size_t i = 0; i < members->n_voters; i++) {
        uint64_t member =
            members->voters[(call->request.call + call->sends + i) % members->n_voters];
        peer_id peer = peer_of(PEER_WORKERD, member_node(member));
        if (roster_is_up(self->roster, peer) &&
            (roster_fitness(self->roster, peer) != PULSE__FITNESS__UNFIT || call->sends > 0)) {
            return roster_route_to(self->roster, peer);
        }
    }
    return roster_shard_leader(self->roster, call->shard);
}

static bool any_replica_serves(const struct call *call)
{
    return call->split == NULL && !call->writes && !call->leader_only &&
           call->request.read != REQUEST__READ__STRONG && !request_needs_leader(&call->request);
}

/* Whether any shard has lacked its write quorum for this long, and the call would add to its log.
 */
static bool lacks_write_quorum(const struct calls *self, const struct call *call, uint64_t for_us)
{
    if (call->split == NULL) {
        return call->writes && shard_lacks_write_quorum(self->roster, call->shard, for_us);
    }
    for (size_t i = 0; i < call->split->count; i++) {
        if (shard_lacks_write_quorum(self->roster, call->split->parts[i].shard, for_us)) {
            return true;
        }
    }
    return false;
}

/* Nothing is sent while a shard has no leader, and no write while it lacks its write quorum, so
 * that a timeout can say "not applied". */
static struct route choose_route(const struct calls *self, const struct call *call)
{
    if (any_replica_serves(call)) {
        return choose_replica(self, call);
    }
    if (lacks_write_quorum(self, call, 0)) {
        return (struct route){PEER_NONE, 0};
    }
    if (call->split == NULL) {
        return roster_shard_leader(self->roster, call->shard);
    }

    for (size_t i = 0; i < call->split->count; i++) {
        if (roster_shard_leader(self->roster, call->split->parts[i].shard).peer == PEER_NONE) {
            return (struct route){PEER_NONE, 0};
        }
    }
    return choose_coordinator(self, call->sends);
}

static bool route_holds(const struct calls *self, const struct call *call)
{
    if (call->route.peer == PEER_NONE) {
        return false;
    }
    if (call->split == NULL && !any_replica_serves(call)) {
        return route_equal(call->route, roster_shard_leader(self->roster, call->shard));
    }
    return route_equal(call->route, roster_route_to(self->roster, call->route.peer));
}

static void send_later(struct calls *self, struct call *call, uint64_t send_at_us)
{
    call->send_at_us = min_u64(send_at_us, call->deadline_us);
    self->scan_at_us = min_u64(self->scan_at_us, call->send_at_us);
}

static void note_in_trace(const struct call *call, enum message_type type, peer_id other,
                          uint64_t now_us)
{
    if (call->trace != NULL) {
        struct traced_message message = {type, call->shard, other, type == MESSAGE_REPLY, ""};
        trace_add(call->trace, message, now_us);
    }
}

static void send_call(struct calls *self, struct call *call, uint64_t now_us)
{
    struct host *host = self->host;

    /* A quorum read gives one replica its chance; the leader can answer whatever that could not. */
    call->leader_only |= call->sends > 0 && call->request.read == REQUEST__READ__QUORUM;
    if (lacks_write_quorum(self, call, WRITE_QUORUM_PATIENCE_US)) {
        call->deadline_us = min_u64(call->deadline_us, now_us);
    }

    call->route = choose_route(self, call);
    if (call->route.peer == PEER_NONE || now_us >= call->deadline_us) {
        send_later(self, call, now_us + PAUSE_MAX_US);
        return;
    }

    /* What is still in the link's own queue is not lost, and a second copy would only lengthen it.
     */
    if (call->sends > 0 && host->backlog(host, call->route.peer) > HOST_BACKLOG_BYTES) {
        send_later(self, call, now_us + PAUSE_MAX_US);
        return;
    }

    host->counters[COUNTER_REQUEST_RETRIES] += call->sends > 0;
    call->sends++;
    call->request.timeout_ms = (uint32_t)((call->deadline_us - now_us) / MILLISECOND_US) + 1;
    host->send(host, call->route.peer, MESSAGE_REQUEST, &call->request);
    note_in_trace(call, MESSAGE_REQUEST, call->route.peer, now_us);

    uint64_t wait_us = (any_replica_serves(call) ? OTHER_REPLICA_US : RESEND_US) +
                       call->size_bytes / RESEND_BYTES_PER_US;
    send_later(self, call, now_us + wait_us * min_u64(call->sends, RESEND_TIMES_MAX));
}

void calls_start(struct calls *self, struct call *call)
{
    call->request.call = ++self->last_id;
    table_put(&self->by_id, call->request.call, call);
    TAILQ_INSERT_TAIL(&self->all, call, link);
    send_call(self, call, self->host->now_us(self->host));
}

static void finish(struct calls *self, struct call *call, Reply *reply, struct arena *arena)
{
    table_remove(&self->by_id, call->request.call);
    TAILQ_REMOVE(&self->all, call, link);
    call->callback(call, reply, arena);
}

static bool is_final(const struct call *call, const Reply *reply)
{
    switch (reply->status) {
    case REPLY__STATUS__DONE:
        return reply->n_results == call->request.n_ops;
    case REPLY__STATUS__FAILED:
        return reply->failure != NULL;
    case REPLY__STATUS__BAD_REQUEST:
    case REPLY__STATUS__UNKNOWN:
        return true;
    default:
        return false;
    }
}

void calls_on_reply(struct calls *self, const struct envelope *envelope)
{
    Reply *reply = envelope->body;
    struct call *call = table_get(&self->by_id, reply->call);

    if (call == NULL) {
        return;
    }
    if (call->trace != NULL) {
        note_in_trace(call, MESSAGE_REPLY, envelope->from, self->host->now_us(self->host));
    }

    if (is_final(call, reply)) {
        finish(self, call, reply, envelope->arena);
    } else if (envelope->from == call->route.peer && call->sends == 1 && any_replica_serves(call)) {
        send_call(self, call, self->host->now_us(self->host));
    } else if (envelope->from == call->route.peer) {
        call->refusals++;
        uint64_t pause_us =
            min_u64(REFUSED_PAUSE_US * call->refusals * call->refusals, PAUSE_MAX_US);
        send_later(self, call, self->host->now_us(self->host) + pause_us);
    }
}

/* Once a copy has left, nothing short of a replicated answer rules out that it will be applied:
 * even a refusal speaks only for the copy that was refused. */
static void time_out(struct calls *self, struct call *call)
{
    struct arena *arena = arena_create();
    Reply *reply = message_create(&reply__descriptor, arena);

    reply->status =
        call->writes && call->sends > 0 ? REPLY__STATUS__UNKNOWN : REPLY__STATUS__UNAVAILABLE;
    reply->message = call->split != NULL ? diagnose_transaction(self->roster, call->split, arena)
                                         : diagnose_shard(self->roster, call->shard, arena);
    finish(self, call, reply, arena);
    arena_release(arena);
}

/* A callback may start calls, which join the end, but it ends none other than its own. */
void calls_end_turn(struct calls *self)
{
    bool rerouted = self->routes_version != roster_routes_version(self->roster);

    self->routes_version = roster_routes_version(self->roster);
    if (TAILQ_EMPTY(&self->all)) {
        self->scan_at_us = NEVER;
        return;
    }

    uint64_t now_us = self->host->now_us(self->host);
    if (!rerouted && now_us < self->scan_at_us) {
        return;
    }

    self->scan_at_us = NEVER;
    for (struct call *call = TAILQ_FIRST(&self->all), *next; call != NULL; call = next) {
        next = TAILQ_NEXT(call, link);
        if (now_us >= call->deadline_us) {
            time_out(self, call);
        } else if (now_us >= call->send_at_us || (rerouted && !route_holds(self, call))) {
            send_call(self, call, now_us);
        } else {
            self->scan_at_us = min_u64(self->scan_at_us, call->send_at_us);
        }
    }
}

uint64_t calls_deadline_us(const struct calls *self)
{
    return self->scan_at_us;
}
