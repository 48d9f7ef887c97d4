/* The host of one client core. */
#include "tests/sim/client.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "base/table.h"
#include "tests/sim/script_calls.h"
#include "tests/sim/timer.h"

struct connection {
    struct client *client;
    link_id link;
    unsigned node;
    peer_id stream;
};

struct client {
    struct client_host host;
    struct surroundings around;
    struct arena *arena;
    struct client_core *core;
    struct connection **connections;
    size_t connection_count;
    struct timer timer;
    struct table script_calls; /* by their numbers */
    bool halted;
};

static void take_turn(void *context)
{
    struct client *self = context;

    if (!self->halted) {
        timer_set(&self->timer, client_core_end_turn(self->core));
    }
}

static void receive(void *context, struct packet *packet)
{
    const struct connection *connection = context;
    struct client *self = connection->client;

    if (packet->kind == PACKET_LINK_UP) {
        struct identity kvd =
            network_identity(self->around.network, station_of(connection->node, PEER_KVD));
        client_core_on_opened(self->core, connection->link, kvd.cluster_id, kvd.node_id);
    } else if (packet->kind == PACKET_LINK_DOWN) {
        client_core_on_closed(self->core, connection->link, "the connection was reset");
    } else {
        struct arena *arena = arena_create();

        INVARIANT(packet->kind == PACKET_MESSAGE);
        void *message = packet_unpack(packet, arena);
        if (packet->type == MESSAGE_REPLY &&
            table_get(&self->script_calls, ((Reply *)message)->call) != NULL) {
            script_call_undo(message, arena);
        }
        client_core_on_message(self->core, connection->link, packet->type, message, arena);
        arena_release(arena);
    }
    free(packet);
    timer_set(&self->timer, 0);
}

static void dial(struct client_host *host, link_id link, const char *address)
{
    struct client *self = (struct client *)host;
    struct connection *connection = arena_allocate(self->arena, sizeof(*connection));

    *connection = (struct connection){self, link, shape_node_named(address), PEER_NONE};
    connection->stream = streams_dial(self->around.streams, connection->node, receive, connection);
    ARENA_APPEND(self->arena, self->connections, self->connection_count, connection);
}

static void send_packet(struct client *self, link_id link, struct packet *packet)
{
    size_t position = self->connection_count;

    do {
        INVARIANT(position > 0);
        position--;
    } while (self->connections[position]->link != link);
    streams_send_to_kvd(self->around.streams, self->connections[position]->stream, packet);
}

static void send_message(struct client_host *host, link_id link, enum message_type type,
                         const void *message)
{
    struct client *self = (struct client *)host;
    struct arena *arena = arena_create();
    const Request *call = type == MESSAGE_REQUEST
                              ? script_call_for(message, self->around.timeline->seed, arena)
                              : NULL;

    if (call != NULL) {
        table_put(&self->script_calls, call->call, self);
    }
    send_packet(self, link, packet_of_message(type, call != NULL ? call : message));
    arena_release(arena);
}

static void hang_up(struct client_host *host, link_id link)
{
    send_packet((struct client *)host, link, packet_of_link(PEER_NONE, false));
}

static size_t backlog(struct client_host *host, link_id link)
{
    (void)host;
    (void)link;
    return 0;
}

static uint64_t now_us(struct client_host *host)
{
    return ((struct client *)host)->around.timeline->now_us;
}

static uint64_t draw_random(struct client_host *host)
{
    return prng_next(&((struct client *)host)->around.timeline->prng);
}

struct client *client_create(const struct surroundings *surroundings)
{
    struct client *self = memory_allocate(sizeof(*self));
    unsigned nodes = surroundings->shape->nodes_max;

    *self = (struct client){
        .host = {dial, send_message, backlog, hang_up, now_us, draw_random},
        .around = *surroundings,
        .arena = arena_create(),
        .timer = timer_of(surroundings->timeline, take_turn, self),
    };

    const char *servers[SHAPE_NODES_MAX];
    unsigned first = timeline_pick(surroundings->timeline, nodes);
    for (unsigned i = 0; i < nodes; i++) {
        servers[i] = shape_settings(surroundings->shape, (first + i) % nodes, self->arena)
                         .node.client_address;
    }
    self->core = client_core_create(&self->host, servers, nodes);
    return self;
}

void client_destroy(struct client *self)
{
    client_core_destroy(self->core);
    table_release(&self->script_calls);
    arena_release(self->arena);
    free(self);
}

struct client_core *client_use(struct client *self)
{
    timer_set(&self->timer, 0);
    return self->core;
}

void client_halt(struct client *self)
{
    self->halted = true;
}
