/* Keyspace events on their way to this node's subscribers. */
#include "kvd/pubsub/event_queue.h"

/* In steps of matching or bytes copied. */
#define WORK_PER_TURN (4 * MIB)

#define WAITING_MAX_BYTES (128 * MIB)

/* What is left of one item. It lives in its arena. */
struct queued_events {
    STAILQ_ENTRY(queued_events) link;
    struct arena *arena;
    FeedItem *item;
};

void event_queue_init(struct event_queue *self, struct subscribers *subscribers)
{
    *self = (struct event_queue){.subscribers = subscribers};
    STAILQ_INIT(&self->waiting);
}

static size_t size_of(const struct queued_events *queued)
{
    return max_u64(arena_size(queued->arena), 2 * KIB); /* an arena is never smaller */
}

static void drop_first(struct event_queue *self)
{
    struct queued_events *first = STAILQ_FIRST(&self->waiting);

    STAILQ_REMOVE_HEAD(&self->waiting, link);
    self->size_bytes -= size_of(first);
    arena_release(first->arena);
}

void event_queue_clear(struct event_queue *self)
{
    while (!STAILQ_EMPTY(&self->waiting)) {
        drop_first(self);
    }
}

/* Takes events off the item's front, and returns whether that was all. The worker's map may be
 * ahead of this one, so the item says which channels it is for. */
static bool deliver(struct event_queue *self, FeedItem *item)
{
    for (; item->n_events > 0 && self->work < WORK_PER_TURN; item->n_events--) {
        self->work +=
            subscribers_deliver_event(self->subscribers, *item->events++, (uint32_t)item->number);
    }
    return item->n_events == 0;
}

void event_queue_add(struct event_queue *self, const FeedItem *item)
{
    FeedItem rest = *item;

    if (STAILQ_EMPTY(&self->waiting) && deliver(self, &rest)) {
        return;
    }

    struct arena *arena = arena_create();
    struct queued_events *queued = arena_allocate(arena, sizeof(*queued));
    *queued = (struct queued_events){.arena = arena, .item = message_copy(&rest, arena)};
    STAILQ_INSERT_TAIL(&self->waiting, queued, link);
    self->size_bytes += size_of(queued);

    if (self->size_bytes > WAITING_MAX_BYTES) {
        subscribers_disconnect(self->subscribers, true);
        event_queue_clear(self);
    }
}

bool event_queue_end_turn(struct event_queue *self)
{
    if (self->subscribers->active_for_events == 0) {
        event_queue_clear(self);
    }
    while (!STAILQ_EMPTY(&self->waiting) && deliver(self, STAILQ_FIRST(&self->waiting)->item)) {
        drop_first(self);
    }
    self->work = 0;
    return !STAILQ_EMPTY(&self->waiting);
}
