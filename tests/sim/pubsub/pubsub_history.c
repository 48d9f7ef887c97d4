/* The promises of pub/sub, keyspace events and tracking. */
#include "tests/sim/pubsub/pubsub_history.h"

static bool is_owed(const struct listener *listener, const struct message *message)
{
    if (listener->since == 0 || message->sent < listener->since) {
        return false;
    }
    if (listener->kind == LISTENER_EVENTS) {
        return listener->history->has_events && message->marker_exists;
    }
    return (message->is_in_transaction ? message->marker_exists : message->accepted != 0) &&
           (listener->kind == LISTENER_PATTERN ||
            (listener->kind == LISTENER_CHANNEL && message->channel == 0));
}

/* If a transaction's kvd loses the broker, others may publish before the subscribers are told. */
static bool must_precede(const struct message *first, const struct message *second)
{
    if (first->sender == second->sender) {
        return first->id < second->id;
    }
    return !first->is_in_transaction && first->accepted != 0 && first->accepted < second->sent;
}

static void check_order(const struct pubsub_history *self, const struct listener *listener,
                        const struct message *second)
{
    for (size_t i = 0; i < self->message_count; i++) {
        const struct message *first = &self->messages[i];
        bool is_wrong = listener->received[i] != 0
                            ? listener->received[i] > listener->received[second->id]
                            : is_owed(listener, first);

        if (is_wrong && must_precede(first, second)) {
            timeline_fail(self->timeline, "pub/sub: connection %u got message %u without %u first",
                          listener->wire->number, second->id, first->id);
        }
    }
}

static void expect(const struct message *message, bool holds, const char *fault)
{
    if (!holds) {
        timeline_fail(message->history->timeline, "pub/sub: message %u %s", message->id, fault);
    }
}

static void check_message(const struct pubsub_history *self, const struct message *message)
{
    int64_t deliveries = 0;

    for (size_t i = 0; i < self->listener_count; i++) {
        const struct listener *listener = self->listeners[i];

        if (listener->received[message->id] != 0 && listener->kind == LISTENER_EVENTS) {
            expect(message, message->marker_exists, "has an event for a write that never was");
        } else if (listener->received[message->id] != 0) {
            deliveries++;
            check_order(self, listener, message);
        }
    }

    expect(message, deliveries == 0 || !message->is_refused, "was refused, and yet delivered");
    expect(message, deliveries == 0 || !message->is_in_transaction || message->marker_exists,
           "was delivered though its transaction never committed");
    expect(message,
           !message->marker_was_missed ||
               !(message->is_in_transaction || message->marker_is_acknowledged),
           "overtook its sender's write");
    expect(message,
           message->is_in_transaction || message->accepted == 0 || deliveries <= message->receivers,
           "reached more subscribers than PUBLISH said");
}

void pubsub_history_check(const struct pubsub_history *self)
{
    for (size_t i = 0; i < self->message_count; i++) {
        check_message(self, &self->messages[i]);
    }
}

const char *pubsub_history_find_missing(const struct pubsub_history *self, struct arena *arena)
{
    for (size_t i = 0; i < self->listener_count; i++) {
        const struct listener *listener = self->listeners[i];

        for (size_t id = 0; listener->wire->is_open && id < self->message_count; id++) {
            if (listener->received[id] == 0 && is_owed(listener, &self->messages[id])) {
                return arena_print(arena, "connection %u has missed %s %zu, and is still connected",
                                   listener->wire->number,
                                   listener->kind == LISTENER_EVENTS ? "event" : "message", id);
            }
        }
        for (size_t key = 0; listener->wire->is_open && key < CACHED_KEYS; key++) {
            if (listener->cache[key].is_held && listener->cache[key].value != self->values[key]) {
                return arena_print(arena, "connection %u still caches an old value of cached:%zu",
                                   listener->wire->number, key);
            }
        }
    }
    return NULL;
}
