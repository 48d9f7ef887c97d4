/* The messages that `ringvote txn --trace` shows, and the votes that `ringvote txns` explains. */
#include "commit/trace.h"

#include "ring/map.h"

/* Four messages for each shard, and as many again for retries. */
enum {
    EVENTS_MAX = 8 * SHARDS_MAX
};

static char *name_of(const struct trace *self, peer_id daemon)
{
    return arena_print(self->arena, "%s.%s",
                       map_node_name(cluster_view_map(self->cluster), peer_node(daemon)),
                       peer_kind_name(peer_kind(daemon)));
}

void trace_add(struct trace *self, struct traced_message message, uint64_t now_us)
{
    if (self->count == EVENTS_MAX) {
        return;
    }

    TraceEvent *event = message_create(&trace_event__descriptor, self->arena);
    peer_id own = cluster_view_self(self->cluster);
    event->message = (char *)message_kind(message.type)->name;
    event->shard = message.shard;
    event->from = name_of(self, message.received ? message.other : own);
    event->to = name_of(self, message.received ? own : message.other);
    event->elapsed_us = now_us - self->started_us;
    event->detail = (char *)message.detail;
    ARENA_APPEND(self->arena, self->events, self->count, event);
}

/* A DECISION gives no reason. It answers a DECISION-REQ, so it counts as a refusal. */
Vote *trace_keep_no(enum message_type type, const void *body, struct arena *arena)
{
    Vote *kept = message_create(&vote__descriptor, arena);

    if (type != MESSAGE_VOTE_ABORT) {
        kept->shard = ((const Decision *)body)->shard;
        kept->reason = VOTE__REASON__REFUSED;
        return kept;
    }

    const Vote *vote = body;
    kept->shard = vote->shard;
    kept->reason = vote->reason;
    if (vote->failure != NULL) {
        kept->failure = message_create(&failure__descriptor, arena);
        kept->failure->reason = vote->failure->reason;
    }
    return kept;
}
