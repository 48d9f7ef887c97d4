/* Each client runs one script at a time, and drops it if its connection ends. */
#include "tests/sim/redis/redis_clients.h"

#include "base/memory.h"
#include "tests/sim/redis/redis_wire.h"
#include "tests/sim/redis/redis_workload.h"

enum {
    /* Each doubles the orders that the search may have to try. Past this, clients only read. */
    WRITES_IN_DOUBT_MAX = 8,

    SCAN_PAGES_MAX = 3 * MODEL_KEYS_MAX,
    MOVE_ODDS = 4,
    HANG_UP_ODDS = 100,
    CALM_BURST = 2,

    /* How far the cluster's time may be off while its clocks drift and its gossip is late. */
    CLOCK_ERROR_MS = 1000,
    WRONG_CLOCK_ERROR_MS = 3 * 3600 * 1000,
};

/* With less time than this, a command may fail even in the calm. */
#define CALM_TIMEOUT_US (10 * SECOND_US)

struct redis_client {
    struct redis_clients *clients;
    unsigned number;
    struct redis_wire *wire; /* NULL if it has no connection */
    bool is_guest;
    bool is_busy;
    unsigned scripts_left; /* after this one */

    struct redis_script script;
    size_t lines_sent;
    struct transcript_exchange **unchecked; /* since it last heard all that was due */
    size_t unchecked_count;

    const struct transcript_exchange *last_page; /* of a scan under way */
    unsigned page_count;
};

struct redis_clients {
    struct redis_wires wires;
    struct timeline *timeline;
    const struct shape *shape;
    struct redis_workload *workload;
    struct redis_client all[SHAPE_REDIS_CLIENTS_MAX];

    unsigned busy_count;
    bool is_stopped;
    bool in_calm;
    uint64_t calm_since_us;
    bool with_coordinators;
};

struct redis_clients *redis_clients_create(const struct world *world)
{
    struct redis_clients *self = memory_allocate(sizeof(*self));
    const struct shape *shape = world->around.shape;

    *self = (struct redis_clients){
        .wires = {.world = world, .arena = arena_create()},
        .timeline = world->around.timeline,
        .shape = shape,
        .with_coordinators = true,
    };
    self->wires.transcript = (struct transcript){
        .rules = {.value_max_bytes = shape->settings.value_max_bytes,
                  .transaction_max_bytes = shape->settings.transaction_max_bytes},
        .disks_may_fill = shape->fault_weights[FAULT_DISK_FULL] != 0,
    };
    self->workload = redis_workload_create(self->timeline, shape, self->wires.arena);
    for (unsigned i = 0; i < shape->redis_clients; i++) {
        self->all[i] = (struct redis_client){.clients = self, .number = i};
    }
    return self;
}

void redis_clients_destroy(struct redis_clients *self)
{
    arena_release(self->wires.arena);
    free(self);
}

static void hang_up(struct redis_client *client)
{
    if (client->wire != NULL) {
        redis_wire_close(client->wire);
        client->wire = NULL;
    }
}

static redis_wire_listener on_wire;

/* In the calm, a node that has left the ring is not asked. */
static void dial_any(struct redis_client *client)
{
    struct redis_clients *self = client->clients;
    const struct world *world = self->wires.world;
    unsigned node = timeline_pick(self->timeline, world->node_count);

    while (self->in_calm && !world_has_place_for(world, station_of(node, PEER_KVD))) {
        node = (node + 1) % world->node_count;
    }
    hang_up(client);
    client->wire = redis_wire_dial(&self->wires, node, on_wire, client);
}

static void fail_in_calm(const struct redis_clients *self,
                         const struct transcript_exchange *exchange)
{
    struct buffer line = {0};

    model_args_describe(exchange->args, &line);
    buffer_print(&line, " did not finish in the calm: ");
    if (exchange->reply != NULL) {
        model_reply_describe(exchange->reply, &line);
    } else {
        buffer_print(&line, "its connection ended");
    }
    timeline_fail(self->timeline, "progress: %s", line.data);
}

static void look_at_replies(struct redis_client *client)
{
    struct redis_clients *self = client->clients;

    for (size_t i = 0; i < client->unchecked_count; i++) {
        const struct transcript_exchange *exchange = client->unchecked[i];
        enum transcript_outcome outcome =
            transcript_outcome_of(&self->wires.transcript, exchange->reply);
        bool seems_full = self->timeline->now_us < self->calm_since_us + NEWS_SPREAD_US &&
                          exchange->reply != NULL &&
                          model_reply_says(exchange->reply, "the disk is full");

        if (self->in_calm && outcome != TRANSCRIPT_ANSWERED && !seems_full &&
            self->shape->settings.request_timeout_us >= CALM_TIMEOUT_US) {
            fail_in_calm(self, exchange);
        }
    }
    client->unchecked = NULL;
    client->unchecked_count = 0;
}

static void begin_script(struct redis_client *client, struct redis_script script)
{
    client->clients->busy_count += !client->is_busy;
    client->is_busy = true;
    client->script = script;
    client->lines_sent = 0;
    client->last_page = NULL;
    client->page_count = 0;
}

static void send_lines(struct redis_client *client);

static void go_on(void *context, uint64_t unused)
{
    struct redis_client *client = context;
    struct redis_clients *self = client->clients;

    (void)unused;
    if (client->scripts_left == 0 || (self->is_stopped && !self->in_calm)) {
        client->is_busy = false;
        self->busy_count--;
        return;
    }

    bool may_write =
        redis_wires_count_writes_in_doubt(&self->wires) < WRITES_IN_DOUBT_MAX || self->in_calm;
    client->scripts_left--;
    do {
        begin_script(client, redis_workload_next(self->workload, client->number, may_write));
    } while (client->script.needs_coordinator && !self->with_coordinators);

    if (client->wire == NULL || timeline_one_in(self->timeline, MOVE_ODDS)) {
        dial_any(client);
    } else {
        send_lines(client);
    }
}

static void end_script(struct redis_client *client)
{
    if (client->is_guest) {
        hang_up(client);
    }
    look_at_replies(client);
    client->script = (struct redis_script){0};
    timeline_after(client->clients->timeline, 1, go_on, client, 0);
}

static void send_lines(struct redis_client *client)
{
    struct redis_clients *self = client->clients;

    do {
        struct transcript_exchange *exchange =
            redis_wire_add(client->wire, client->script.lines[client->lines_sent++].args);

        exchange->previous_page = client->last_page;
        ARENA_APPEND(self->wires.arena, client->unchecked, client->unchecked_count, exchange);
    } while (client->lines_sent < client->script.count &&
             !client->script.lines[client->lines_sent].waits);
    redis_wire_flush(client->wire);

    if (!self->in_calm && timeline_one_in(self->timeline, HANG_UP_ODDS)) {
        hang_up(client);
        end_script(client);
    }
}

/* As through a load balancer, each page may be asked of another node. */
static void ask_for_next_page(struct redis_client *client, const struct transcript_exchange *page)
{
    struct redis_clients *self = client->clients;
    struct model_args args = page->args;

    if (++client->page_count == SCAN_PAGES_MAX) {
        timeline_fail(self->timeline, "progress: a SCAN has not ended after %d pages",
                      SCAN_PAGES_MAX);
    }
    args.at = arena_copy(self->wires.arena, args.at, args.count * sizeof(*args.at));
    args.at[1] = transcript_cursor_of(page->reply);
    client->script.lines[0].args = args;
    client->lines_sent = 0;
    client->last_page = page;

    if (timeline_one_in(self->timeline, 2)) {
        dial_any(client);
    } else {
        send_lines(client);
    }
}

static bool has_next_page(const struct transcript_exchange *exchange)
{
    Bytes cursor = transcript_cursor_of(exchange->reply);

    return model_args_are(exchange->args, "SCAN") && cursor.len > 0 &&
           !bytes_equal(cursor, bytes_of_text("0"));
}

static void on_wire(void *context, bool is_open)
{
    struct redis_client *client = context;
    const struct transcript_exchange *first =
        client->unchecked_count > 0 ? client->unchecked[0] : NULL;

    if (!is_open && client->clients->in_calm) {
        timeline_fail(client->clients->timeline, "progress: a Redis client's connection was "
                                                 "refused or closed in the calm");
    }
    client->wire = is_open ? client->wire : NULL;
    if (client->script.count == 0) {
        return;
    }

    look_at_replies(client);
    if (is_open && client->lines_sent < client->script.count) {
        send_lines(client);
    } else if (is_open && first != NULL && has_next_page(first)) {
        ask_for_next_page(client, first);
    } else {
        end_script(client);
    }
}

static void begin_burst(struct redis_client *client, unsigned scripts)
{
    struct redis_clients *self = client->clients;

    begin_script(client, (struct redis_script){0});
    client->scripts_left = scripts;
    timeline_after(self->timeline, timeline_between(self->timeline, 0, self->shape->latency_us),
                   go_on, client, 0);
}

void redis_clients_stir(struct redis_clients *self)
{
    for (unsigned i = 0; i < self->shape->redis_clients && !self->is_stopped; i++) {
        if (!self->all[i].is_busy && timeline_one_in(self->timeline, 2)) {
            begin_burst(&self->all[i], 1 + timeline_pick(self->timeline, self->shape->redis_burst));
        }
    }
}

/* A client that runs this one script, and then closes its connection. */
static struct redis_client *begin_guest(struct redis_clients *self, struct redis_script script)
{
    struct redis_client *client = arena_allocate(self->wires.arena, sizeof(*client));

    *client = (struct redis_client){.clients = self, .is_guest = true};
    begin_script(client, script);
    return client;
}

void redis_clients_probe(struct redis_clients *self, unsigned node, const char *commands)
{
    if (!self->is_stopped) {
        struct redis_client *client =
            begin_guest(self, redis_workload_of_text(self->workload, commands));
        client->wire = redis_wire_dial(&self->wires, node, on_wire, client);
    }
}

void redis_clients_stop(struct redis_clients *self)
{
    self->is_stopped = true;
}

void redis_clients_enter_calm(struct redis_clients *self, bool with_coordinators)
{
    self->in_calm = true;
    self->calm_since_us = self->timeline->now_us;
    self->with_coordinators = with_coordinators;
    for (unsigned i = 0; i < self->shape->redis_clients; i++) {
        hang_up(&self->all[i]);
        begin_burst(&self->all[i], CALM_BURST);
    }
}

void redis_clients_read_everything(struct redis_clients *self)
{
    dial_any(begin_guest(self, redis_workload_read_everything(self->workload)));
}

bool redis_clients_are_idle(const struct redis_clients *self)
{
    return self->busy_count == 0;
}

void redis_clients_check(struct redis_clients *self, bool time_was_right,
                         uint64_t counts[REDIS_COUNT_KINDS])
{
    struct transcript *transcript = &self->wires.transcript;
    struct buffer why = {0};

    for (unsigned i = 0; i < self->shape->redis_clients; i++) {
        hang_up(&self->all[i]);
    }
    transcript->clock_error_ms = time_was_right ? CLOCK_ERROR_MS : WRONG_CLOCK_ERROR_MS;
    redis_wires_drop_lost_commands(&self->wires);

    enum serial_order_verdict verdict = transcript_check(transcript, &why);
    if (verdict == SERIAL_ORDER_NONE) {
        timeline_fail(self->timeline, "Redis: %s", why.data);
    }
    if (verdict == SERIAL_ORDER_FOUND) {
        redis_counts_add(transcript, counts);
    } else {
        timeline_note(self->timeline, "REDIS: too many outcomes are unknown to judge the replies");
        counts[REDIS_UNDECIDED]++;
    }
}
