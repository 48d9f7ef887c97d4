/* The operator's changes, a function for each. The directory refuses many of them, as it should. */
#include "tests/sim/operator.h"

#include "base/memory.h"
#include "tests/sim/describe.h"
#include "tests/sim/upgrades.h"

enum {
    TIMEOUT_MS = 1500,
    WEIGHT_DRAWN_MAX = 4,
};

/* Fills in the request for this node. False if there is nothing to send. */
typedef bool change(struct operator_state *self, unsigned node, AdminRequest *request);

static bool start_node(struct operator_state *self, unsigned node, AdminRequest *request)
{
    (void)node;
    (void)request;
    world_add_node(self->world);
    return false;
}

static bool remove_node(struct operator_state *self, unsigned node, AdminRequest *request)
{
    request->kind = ADMIN_REQUEST__KIND__NODE_REMOVE;
    return self->may_shrink_directory ||
           self->world->daemons[station_of(node, PEER_COORDINATORD)] == NULL;
}

static bool readmit_node(struct operator_state *self, unsigned node, AdminRequest *request)
{
    (void)self;
    (void)node;
    request->kind = ADMIN_REQUEST__KIND__NODE_ADD;
    return true;
}

static bool drain_or_resume(struct operator_state *self, unsigned node, AdminRequest *request)
{
    (void)node;
    request->kind = timeline_one_in(self->world->around.timeline, 2)
                        ? ADMIN_REQUEST__KIND__NODE_DRAIN
                        : ADMIN_REQUEST__KIND__NODE_RESUME;
    return true;
}

static bool set_weight_or_zone(struct operator_state *self, unsigned node, AdminRequest *request)
{
    struct timeline *timeline = self->world->around.timeline;

    (void)node;
    request->kind = ADMIN_REQUEST__KIND__NODE_SET;
    request->weight = 1 + timeline_pick(timeline, WEIGHT_DRAWN_MAX);
    if (timeline_one_in(timeline, 3)) {
        request->zone = timeline_one_in(timeline, 2) ? "a" : "b";
    }
    return true;
}

static bool set_quorums(struct operator_state *self, unsigned node, AdminRequest *request)
{
    struct timeline *timeline = self->world->around.timeline;
    bool loses_disks = self->world->around.shape->fault_weights[FAULT_WIPE] != 0;
    unsigned replicas =
        (unsigned)timeline_between(timeline, loses_disks ? SAFE_COPIES : 1, SAFE_COPIES + 1);

    (void)node;
    request->kind = ADMIN_REQUEST__KIND__CLUSTER_SET;
    request->replicas = replicas;
    request->majority_quorum = timeline_one_in(timeline, 2);
    if (!request->majority_quorum) {
        request->write_quorum = (uint32_t)timeline_between(timeline, replicas / 2 + 1, replicas);
    }
    return true;
}

static bool add_coordinator(struct operator_state *self, unsigned node, AdminRequest *request)
{
    world_add_daemon(self->world, station_of(node, PEER_COORDINATORD));
    request->kind = ADMIN_REQUEST__KIND__NODE_SET;
    request->coordinator_address = (char *)shape_coordinator_address(node);
    return true;
}

static bool remove_coordinator(struct operator_state *self, unsigned node, AdminRequest *request)
{
    (void)node;
    request->kind = ADMIN_REQUEST__KIND__NODE_SET;
    request->coordinator_off = true;
    return self->may_shrink_directory;
}

static void trace(const struct operator_state *self, const char *verb, const void *message)
{
    const struct timeline *timeline = self->world->around.timeline;

    if (timeline->tracing) {
        struct buffer text = {0};

        describe_message(message, &text);
        timeline_note(timeline, "OPERATOR %s: %s", verb, text.data);
        buffer_release(&text);
    }
}

static void on_answer(void *context, const struct client_outcome *outcome)
{
    struct operator_state *self = context;

    trace(self, "hears", outcome->message);
    self->open_calls--;
}

void operator_ask(struct operator_state *self, AdminRequest *request, struct arena *arena)
{
    request->timeout_ms = TIMEOUT_MS;
    trace(self, "asks", request);
    self->open_calls++;
    client_core_ask(client_use(self->client), MESSAGE_ADMIN_REQ, request, TIMEOUT_MS, arena,
                    on_answer, self);
}

static void raise_write_quorum(struct operator_state *self)
{
    struct arena *arena = arena_create();
    AdminRequest *request = message_create(&admin_request__descriptor, arena);

    request->kind = ADMIN_REQUEST__KIND__CLUSTER_SET;
    request->write_quorum = self->world->around.shape->write_quorum;
    operator_ask(self, request, arena);
    arena_release(arena);
}

static void make_change(void *context, uint64_t unused)
{
    static change *const changes[] = {
        start_node,   start_node,      remove_node,        remove_node,        remove_node,
        readmit_node, drain_or_resume, set_weight_or_zone, set_weight_or_zone, set_quorums,
        set_quorums,  add_coordinator, remove_coordinator,
    };
    struct operator_state *self = context;
    struct timeline *timeline = self->world->around.timeline;

    (void)unused;
    if (self->over) {
        return;
    }

    struct arena *arena = arena_create();
    AdminRequest *request = message_create(&admin_request__descriptor, arena);
    unsigned node = timeline_pick(timeline, self->world->node_count);

    request->node = (char *)shape_node_name(node);
    request->force = timeline_one_in(timeline, 2);
    if (changes[timeline_pick(timeline, COUNT_OF(changes))](self, node, request)) {
        operator_ask(self, request, arena);
    }
    arena_release(arena);
}

void operator_begin(struct operator_state *self, struct world *world, event_handler *herald,
                    void *herald_context)
{
    const struct shape *shape = world->around.shape;
    struct timeline *timeline = world->around.timeline;
    bool upgrades = upgrades_are_due(world);
    bool has_work = shape->ring_changes > 0 || shape->write_quorum > 0 || upgrades;

    *self = (struct operator_state){
        .world = world,
        .client = has_work ? client_create(&world->around) : NULL,
        .may_shrink_directory = !shape->wipes_coordinators,
    };
    if (upgrades) {
        upgrades_begin(self);
    }
    if (shape->write_quorum > 0) {
        raise_write_quorum(self);
    }
    for (unsigned i = 0; i < shape->ring_changes; i++) {
        uint64_t delay_us = timeline_between(timeline, 0, shape->faults_us);

        timeline_after(timeline, delay_us, make_change, self, 0);
        if (timeline_one_in(timeline, 2)) {
            delay_us += timeline_between(timeline, 0, 2 * shape->settings.heartbeat_us);
            timeline_after(timeline, delay_us, herald, herald_context, 0);
        }
    }
}

void operator_halt(struct operator_state *self)
{
    if (self->client != NULL) {
        client_halt(self->client);
    }
}

void operator_release(struct operator_state *self)
{
    if (self->client != NULL) {
        client_destroy(self->client);
    }
}
