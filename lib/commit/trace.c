/* The list of messages that `ringvote txn --trace` shows. */
#include "commit/trace.h"

#include "ring/map.h"

/* Four messages for each shard, and as many again for retries. */
enum {
    EVENTS_MAX = 8 * SHARDS_MAX
};

static char *name_of(const struct trace *self, peer_id daemon)
{
    return arena_print(self->arena, "%s.%s",
                       map_node_name(roster_map(self->roster), peer_node(daemon)),
                       peer_kind_name(peer_kind(daemon)));
}

void trace_add(struct trace *self, struct traced_message message, uint64_t now_us)
{
    if (self->count == EVENTS_MAX) {
        return;
    }

    TraceEvent *event = message_create(&trace_event__descriptor, self->arena);
    peer_id own = roster_self(self->roster);
    event->message = (char *)message_kind(message.type)->name;
    event->shard = message.shard;
    event->from = name_of(self, message.received ? message.other : own);
    event->to = name_of(self, message.received ? own : message.other);
    event->elapsed_us = now_us - self->started_us;
    event->detail = (char *)message.detail;
    ARENA_APPEND(self->arena, self->events, self->count, event);
}
