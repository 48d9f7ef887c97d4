/* Publishers send numbered messages, some behind a write. Listeners connect again when they must.
 */
#include "tests/sim/pubsub/pubsub_clients.h"

#include <stdlib.h>

#include "base/memory.h"
#include "tests/sim/pubsub/pubsub_history.h"

#define PAUSE_MAX_US (200 * MILLISECOND_US)
#define SETTING_PATIENCE_US SECOND_US

/* Longer than it takes either end of a feed to give up. */
#define PATIENCE_US (15 * SECOND_US)
#define POLL_US (50 * MILLISECOND_US)

enum {
    PUBLISHERS = 2,
    LISTENERS = 2 * LISTENER_KINDS,
    PIPELINE_MAX = 3,
    MOVE_ODDS = 10,
    CALM_TRIES = 20,
};

struct pubsub_clients {
    struct pubsub_history history;
    const struct world *world;
    struct timeline *timeline;
    struct arena *arena;
    struct push_wire *publishers[PUBLISHERS];
    struct listener *listeners[LISTENERS];
    bool is_stopped;
    bool has_failed; /* a read at the end */
};

/* At the end, a node that has left the ring is not asked. */
static struct push_wire *dial(struct pubsub_clients *self, resp_listener *on_push, void *context)
{
    unsigned node = timeline_pick(self->timeline, self->world->node_count);

    while (self->is_stopped && !world_has_place_for(self->world, station_of(node, PEER_KVD))) {
        node = (node + 1) % self->world->node_count;
    }
    return push_wire_dial(self->world, node, self->arena, on_push, context);
}

static size_t number_in(const char *name)
{
    return strtoul(strrchr(name, ':') + 1, NULL, 10);
}

static void on_marker_read(struct push_wire *wire, void *message, const struct resp_value *value)
{
    (void)wire;
    ((struct message *)message)->marker_was_missed |= value->type == '_';
}

static void on_invalidation(struct listener *listener, const struct resp_value *keys)
{
    if (keys->type == '_') {
        memset(listener->cache, 0, sizeof(listener->cache));
    }
    for (int64_t i = 0; keys->type == '*' && i < keys->number; i++) {
        listener->cache[number_in(keys->items[i].text)].is_held = false;
    }
}

static void on_push(struct push_wire *wire, void *context, const struct resp_value *push)
{
    struct listener *listener = context;
    struct pubsub_history *history = listener->history;

    if (listener->kind >= LISTENER_CACHE) {
        on_invalidation(listener, &push->items[1]);
        return;
    }

    bool is_event = listener->kind == LISTENER_EVENTS;
    size_t id = number_in(push->items[push->number - 1 - is_event].text);
    if (listener->since == 0 || listener->received[id] != 0) {
        timeline_fail(history->timeline, "pub/sub: connection %u got %s %zu twice, or too soon",
                      wire->number, is_event ? "event" : "message", id);
    }
    listener->received[id] = ++history->moment;
    if (history->messages[id].has_marker && !is_event) {
        push_wire_add(wire, on_marker_read, &history->messages[id], "GET marker:%zu", id);
        push_wire_flush(wire);
    }
}

static void on_listening(struct push_wire *wire, void *context, const struct resp_value *value)
{
    struct listener *listener = context;

    if (value->type == '-') {
        push_wire_close(wire);
    } else {
        listener->since = ++listener->history->moment;
    }
}

static struct listener *add_listener(struct pubsub_clients *self, enum listener_kind kind)
{
    static const char *const commands[LISTENER_KINDS] = {
        "SUBSCRIBE channel:0", "PSUBSCRIBE channel:*", "PSUBSCRIBE __keyspace@0__:marker:*",
        "CLIENT TRACKING ON", "CLIENT TRACKING ON BCAST PREFIX cached:"};
    struct listener *listener = arena_zeroed(self->arena, 1, sizeof(*listener));

    listener->history = &self->history;
    listener->kind = kind;
    listener->wire = dial(self, on_push, listener);
    ARENA_APPEND(self->arena, self->history.listeners, self->history.listener_count, listener);
    push_wire_add(listener->wire, on_listening, listener, "%s", commands[kind]);
    push_wire_flush(listener->wire);
    return listener;
}

static int64_t number_of(const struct resp_value *value)
{
    return value->type == '$' ? strtoll(value->text, NULL, 10) : 0;
}

static void on_cached(struct push_wire *wire, void *entry, const struct resp_value *value)
{
    (void)wire;
    *(struct cache_entry *)entry = (struct cache_entry){value->type != '-', number_of(value)};
}

static void fill_cache(struct pubsub_clients *self, struct listener *listener)
{
    for (unsigned key = 0; key < CACHED_KEYS; key++) {
        if (!listener->cache[key].is_held && timeline_one_in(self->timeline, 2)) {
            push_wire_add(listener->wire, on_cached, &listener->cache[key], "GET cached:%u", key);
        }
    }
    push_wire_flush(listener->wire);
}

static void on_marker_written(struct push_wire *wire, void *message, const struct resp_value *value)
{
    (void)wire;
    ((struct message *)message)->marker_is_acknowledged = value->type == '+';
}

static void on_published(struct push_wire *wire, void *context, const struct resp_value *value)
{
    struct message *message = context;

    (void)wire;
    if (value->type == ':' || value->type == '*') {
        message->accepted = ++message->history->moment;
        message->receivers = value->number;
    } else {
        message->is_refused = !resp_value_starts(value, '-', "UNKNOWN");
    }
}

static struct message *add_message(struct pubsub_clients *self, const struct push_wire *wire)
{
    struct pubsub_history *history = &self->history;
    struct message *message = &history->messages[history->message_count];

    *message = (struct message){
        .id = (unsigned)history->message_count++,
        .sender = wire->number,
        .channel = timeline_pick(self->timeline, 2),
        .sent = ++history->moment,
        .history = history,
    };
    return message;
}

static void add_publish(struct push_wire *wire, struct message *message, resp_listener *listener)
{
    push_wire_add(wire, listener, message, "PUBLISH channel:%u message:%u", message->channel,
                  message->id);
}

/* Some are in two shards, and some fail for a WATCH. */
static void add_multi(struct pubsub_clients *self, struct push_wire *wire, struct message *message)
{
    unsigned key = timeline_pick(self->timeline, CACHED_KEYS);

    if (timeline_one_in(self->timeline, 4)) {
        push_wire_add(wire, NULL, NULL, "WATCH cached:%u", key);
        push_wire_add(wire, NULL, NULL, "INCR cached:%u", key);
    }
    push_wire_add(wire, NULL, NULL, "MULTI");
    add_publish(wire, message, NULL);
    push_wire_add(wire, NULL, NULL, "SET marker:%u 1", message->id);
    if (timeline_one_in(self->timeline, 2)) {
        push_wire_add(wire, NULL, NULL, "INCR cached:%u", key);
    }
    push_wire_add(wire, on_published, message, "EXEC");
}

/* One that also writes a key which it has not declared may need the third route. */
static void add_script(struct pubsub_clients *self, struct push_wire *wire, struct message *message)
{
    push_wire_add(wire, on_published, message,
                  "EVAL \"local n = redis.call('publish', ARGV[1], ARGV[2]) "
                  "redis.call('set', KEYS[1], 1) %s return n\" 1 marker:%u channel:%u message:%u "
                  "cached:%u",
                  timeline_one_in(self->timeline, 2) ? "redis.call('incr', ARGV[3])" : "",
                  message->id, message->channel, message->id,
                  timeline_pick(self->timeline, CACHED_KEYS));
}

static void publish(struct pubsub_clients *self, struct push_wire *wire)
{
    struct message *message = add_message(self, wire);
    unsigned choice = timeline_pick(self->timeline, 5);

    message->has_marker = choice > 0;
    message->is_in_transaction = choice > 1;
    if (message->is_in_transaction) {
        (choice > 3 ? add_script : add_multi)(self, wire, message);
        return;
    }
    if (message->has_marker) {
        push_wire_add(wire, on_marker_written, message, "SET marker:%u 1", message->id);
    }
    add_publish(wire, message, on_published);
}

static void run_publisher(struct pubsub_clients *self, struct push_wire **wire)
{
    bool is_open = *wire != NULL && (*wire)->is_open;

    if (is_open && timeline_one_in(self->timeline, MOVE_ODDS)) {
        push_wire_close(*wire);
    } else if (is_open && (*wire)->awaited_count > 0) {
        return;
    }
    if (*wire == NULL || !(*wire)->is_open) {
        *wire = dial(self, NULL, NULL);
    }

    for (unsigned left = 1 + timeline_pick(self->timeline, PIPELINE_MAX);
         left > 0 && self->history.message_count < MESSAGES_MAX - CALM_TRIES; left--) {
        publish(self, *wire);
    }
    push_wire_flush(*wire);
}

void pubsub_clients_stir(struct pubsub_clients *self)
{
    for (unsigned i = 0; i < LISTENERS && !self->is_stopped; i++) {
        struct listener *listener = self->listeners[i];

        if (listener == NULL || !listener->wire->is_open) {
            self->listeners[i] = add_listener(self, i % LISTENER_KINDS);
        } else if (listener->kind >= LISTENER_CACHE && listener->since != 0 &&
                   listener->wire->awaited_count == 0) {
            fill_cache(self, listener);
        }
    }
    for (unsigned i = 0; i < PUBLISHERS && !self->is_stopped; i++) {
        run_publisher(self, &self->publishers[i]);
    }
}

static void stir_again(void *context, uint64_t unused)
{
    struct pubsub_clients *self = context;

    (void)unused;
    if (!self->is_stopped) {
        pubsub_clients_stir(self);
        timeline_after(self->timeline, timeline_between(self->timeline, 1, PAUSE_MAX_US),
                       stir_again, self, 0);
    }
}

static void run_for(struct pubsub_clients *self, uint64_t duration_us)
{
    uint64_t end_us = self->timeline->now_us + duration_us;

    while (self->timeline->now_us < end_us && timeline_step(self->timeline)) {
    }
}

/* Returns whether every reply has come. */
static bool await_replies(struct pubsub_clients *self, struct push_wire *wire, uint64_t patience_us)
{
    uint64_t end_us = self->timeline->now_us + patience_us;

    push_wire_flush(wire);
    while (wire->is_open && wire->awaited_count > 0 && self->timeline->now_us < end_us &&
           timeline_step(self->timeline)) {
    }
    return wire->awaited_count == 0;
}

static void on_setting(struct push_wire *wire, void *has_events, const struct resp_value *value)
{
    (void)wire;
    *(bool *)has_events = value->type == '+';
}

struct pubsub_clients *pubsub_clients_start(const struct world *world)
{
    struct pubsub_clients *self = memory_zeroed(1, sizeof(*self));

    self->world = world;
    self->timeline = world->around.timeline;
    self->history.timeline = self->timeline;
    self->arena = arena_create();

    /* A daemon that has just started is given the time to store the new map. */
    if (world_is_founded(world)) {
        struct push_wire *wire = dial(self, NULL, NULL);

        push_wire_add(wire, on_setting, &self->history.has_events,
                      "CONFIG SET notify-keyspace-events K$");
        await_replies(self, wire, SETTING_PATIENCE_US);
        push_wire_close(wire);
        run_for(self, SETTING_PATIENCE_US / 2);
    }
    stir_again(self, 0);
    return self;
}

void pubsub_clients_stop(struct pubsub_clients *self)
{
    self->is_stopped = true;
}

static void on_last_marker(struct push_wire *wire, void *context, const struct resp_value *value)
{
    struct message *message = context;

    (void)wire;
    message->marker_exists = value->type == '$';
    ((struct pubsub_clients *)message->history)->has_failed |= value->type == '-';
}

static void on_last_value(struct push_wire *wire, void *place, const struct resp_value *value)
{
    *(int64_t *)place = number_of(value);
    ((struct pubsub_clients *)wire->context)->has_failed |= value->type == '-';
}

static bool read_everything(struct pubsub_clients *self)
{
    struct pubsub_history *history = &self->history;
    struct push_wire *wire = dial(self, NULL, self);

    self->has_failed = false;
    for (size_t id = 0; id < history->message_count; id++) {
        push_wire_add(wire, on_last_marker, &history->messages[id], "GET marker:%zu", id);
    }
    for (size_t key = 0; key < CACHED_KEYS; key++) {
        push_wire_add(wire, on_last_value, &history->values[key], "GET cached:%zu", key);
    }

    bool is_answered = await_replies(self, wire, PATIENCE_US);
    push_wire_close(wire);
    return is_answered && !self->has_failed;
}

/* Otherwise a cluster that disconnects everybody would keep all promises. */
static bool passes_message(struct pubsub_clients *self)
{
    struct listener *listener = add_listener(self, LISTENER_PATTERN);
    struct push_wire *wire = dial(self, NULL, NULL);

    await_replies(self, listener->wire, PATIENCE_US);
    struct message *message = add_message(self, wire);
    add_publish(wire, message, on_published);
    await_replies(self, wire, PATIENCE_US);
    push_wire_close(wire);

    run_for(self, POLL_US);
    return listener->received[message->id] != 0;
}

/* A short timeout may pass even in the calm. */
static void insist(struct pubsub_clients *self, bool (*succeeds)(struct pubsub_clients *self),
                   const char *what)
{
    for (unsigned tries = 1; !succeeds(self); tries++) {
        if (tries == CALM_TRIES) {
            timeline_fail(self->timeline, "progress: %s in the calm", what);
        }
    }
}

void pubsub_clients_finish(struct pubsub_clients *self)
{
    struct pubsub_history *history = &self->history;

    for (unsigned i = 0; i < PUBLISHERS; i++) {
        if (!await_replies(self, self->publishers[i], 4 * PATIENCE_US) &&
            self->publishers[i]->is_open) {
            timeline_fail(self->timeline, "progress: a publisher still waits in the calm");
        }
    }
    insist(self, passes_message, "no message reaches a new subscriber");
    insist(self, read_everything, "the markers cannot be read");

    uint64_t end_us = self->timeline->now_us + PATIENCE_US;
    for (const char *missing; (missing = pubsub_history_find_missing(history, self->arena));) {
        if (self->timeline->now_us > end_us) {
            timeline_fail(self->timeline, "pub/sub: %s", missing);
        }
        run_for(self, POLL_US);
    }
    pubsub_history_check(history);

    for (size_t i = 0; i < history->listener_count; i++) {
        push_wire_close(history->listeners[i]->wire);
    }
}

void pubsub_clients_destroy(struct pubsub_clients *self)
{
    arena_release(self->arena);
    free(self);
}
