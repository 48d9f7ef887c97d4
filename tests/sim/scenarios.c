/* The scenarios. Their commands use one key in each family, "{2}P", which nothing else writes. */
#include "tests/sim/scenarios.h"

#include "ring/map.h"

enum {
    /* Trips over a link: for a client to connect and send, and for kvd to pass that on. */
    REQUEST_TRIPS = 4
};

static unsigned other_node(const struct scenario_state *self)
{
    return (self->node + 1) % self->shape->nodes;
}

static uint64_t request_us(const struct scenario_state *self)
{
    return REQUEST_TRIPS * self->shape->latency_us + MILLISECOND_US;
}

/* Takes the text. */
static void probe(const struct scenario_state *self, unsigned node, struct buffer *commands)
{
    redis_clients_probe(self->clients, node, (const char *)commands->data);
    buffer_release(commands);
}

/* Each write comes between two reads of the chosen family, and so has its place in time. */
static void write_between_reads(void *context, uint64_t unused)
{
    struct scenario_state *self = context;

    (void)unused;
    for (unsigned family = 0; family < self->shape->families; family++) {
        struct buffer commands = {0};

        if (family != self->family) {
            buffer_print(&commands, "GET {%u}P;SET {%u}P %u;GET {%u}P", self->family, family,
                         ++self->probes_written, self->family);
            probe(self, other_node(self), &commands);
        }
    }
}

static void write_each(void *context, uint64_t unused)
{
    struct scenario_state *self = context;

    (void)unused;
    for (unsigned family = 0; family < self->shape->families; family++) {
        struct buffer commands = {0};

        buffer_print(&commands, "SET {%u}P %u", family, ++self->probes_written);
        probe(self, other_node(self), &commands);
    }
}

static void read_each(void *context, uint64_t unused)
{
    const struct scenario_state *self = context;

    (void)unused;
    for (unsigned family = 0; family < self->shape->families; family++) {
        struct buffer commands = {0};

        buffer_print(&commands, "GET {%u}P", family);
        probe(self, self->node, &commands);
    }
}

static void cut_off(const struct scenario_state *self, uint64_t duration_us)
{
    for (unsigned from = 0; from < STATIONS_MAX; from++) {
        for (unsigned to = 0; to < STATIONS_MAX; to++) {
            if ((station_node(from) == self->node) != (station_node(to) == self->node)) {
                network_cut(self->world->around.network, from, to, CUT_HOLDS, duration_us);
            }
        }
    }
}

static struct daemon *worker_of(const struct scenario_state *self)
{
    return self->world->daemons[station_of(self->node, PEER_WORKERD)];
}

/* A worker is frozen while its shards get new leaders and new values, and a read waits for it when
 * it wakes. Its node is cut off, so only its clock can tell it that its leases have run out. */
static void freeze_leader(void *context, uint64_t duration_us)
{
    struct scenario_state *self = context;

    timeline_note(self->timeline, "FAULT: the worker of %s is frozen, and its node cut off",
                  shape_node_name(self->node));
    daemon_pause(worker_of(self), duration_us);
    cut_off(self, duration_us + request_us(self));
    timeline_after(self->timeline, duration_us / 2, write_each, self, 0);
    timeline_after(self->timeline, duration_us - request_us(self), read_each, self, 0);
}

static void stop_worker(void *context, uint64_t down_us)
{
    daemon_stop(worker_of(context), down_us);
}

static void begin_transaction(void *context, uint64_t unused)
{
    struct scenario_state *self = context;
    struct buffer commands = {0};

    (void)unused;
    if (self->shape->scenario == SCENARIO_LATE_OUTCOME) {
        buffer_print(&commands, "FLUSHDB");
    } else {
        buffer_print(&commands, "MULTI;SET {%u}P %u;MGET", self->family, ++self->probes_written);
        for (unsigned family = 0; family < self->shape->families; family++) {
            buffer_print(&commands, " {%u}P", family);
        }
        buffer_print(&commands, ";EXEC");
    }
    probe(self, other_node(self), &commands);
}

/* A transaction stays prepared in all shards but one: that one has yet to hear of it, or has
 * committed it. The others change their leaders, which must take over its locks, or else a write
 * slips into the middle of the transaction. */
static void stall_transaction(void *context, uint64_t duration_us)
{
    struct scenario_state *self = context;
    const uint8_t tag[] = {'{', (uint8_t)('0' + self->family), '}'};
    uint32_t shard = ring_shard_of(bytes_of(tag, sizeof(tag)), self->shape->settings.shards);
    bool is_vote_late = self->shape->scenario == SCENARIO_LATE_VOTE;

    timeline_note(self->timeline,
                  "FAULT: shard %u is %s the others in a commit, and the worker of %s stops", shard,
                  is_vote_late ? "behind" : "ahead of", shape_node_name(self->node));
    network_delay_commits(self->world->around.network,
                          is_vote_late ? MESSAGE_VOTE_REQ : MESSAGE_GLOBAL_COMMIT,
                          is_vote_late ? 1U << shard : ~(1U << shard), duration_us);
    write_each(self, 0);
    timeline_after(self->timeline, duration_us / 8, begin_transaction, self, 0);
    timeline_after(self->timeline, duration_us / 4, stop_worker, self, duration_us / 2);
    timeline_after(self->timeline, duration_us / 2, write_between_reads, self, 0);
}

void scenario_begin(struct scenario_state *self, const struct world *world,
                    struct redis_clients *clients)
{
    struct timeline *timeline = world->around.timeline;
    const struct shape *shape = world->around.shape;

    *self = (struct scenario_state){
        .world = world, .timeline = timeline, .shape = shape, .clients = clients};
    if (shape->scenario == SCENARIO_NONE) {
        return;
    }
    self->node = timeline_pick(timeline, shape->nodes);
    self->family = timeline_pick(timeline, shape->families);

    bool freezes = shape->scenario == SCENARIO_FROZEN_LEADER;
    uint64_t duration_us = timeline_between(timeline, SCENARIO_MAX_US * 2 / 3, SCENARIO_MAX_US);
    timeline_after(timeline, timeline_between(timeline, 0, shape->faults_us - duration_us),
                   freezes ? freeze_leader : stall_transaction, self, duration_us);
}
