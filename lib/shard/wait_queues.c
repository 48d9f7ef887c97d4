/* Queues of waiters, and the rule for whose turn it is. */
#include "shard/wait_queues.h"

#include "base/checksum.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "command/probe.h"

/* Turns are given one at a time, so that the first waiter gets the first element. That allows only
 * one for each commit, so in a long run of them ever more are given at once. Those who are served
 * are still the first to have come. */
enum {
    SINGLE_TURNS = 64,
    WINDOW_MAX = 256,
};

/* A key that stays empty for this long ends such a run. */
#define RUN_GAP_US (100 * MILLISECOND_US)

void wait_queues_init(struct wait_queues *self, uint64_t salt)
{
    *self = (struct wait_queues){.salt = salt};
    TAILQ_INIT(&self->changed);
}

void wait_queues_release(struct wait_queues *self)
{
    INVARIANT(wait_queues_are_empty(self));
    table_release(&self->chains[CHAIN_BY_NAME]);
    table_release(&self->chains[CHAIN_BY_PROBE]);
}

static uint64_t hash_probe(const struct wait_queues *self, const Op *probe)
{
    return hash_bytes(probe->value, hash_bytes(probe->key, self->salt));
}

struct wait_queue *wait_queues_find(const struct wait_queues *self, const Op *probe)
{
    struct wait_queue *queue = table_get(&self->chains[CHAIN_BY_PROBE], hash_probe(self, probe));

    while (queue != NULL && !probes_are_alike(&queue->probe, probe)) {
        queue = queue->chains[CHAIN_BY_PROBE].next;
    }
    return queue;
}

static void chain(struct wait_queues *self, struct wait_queue *queue, enum chain_kind kind,
                  uint64_t hash)
{
    struct wait_queue *next = table_get(&self->chains[kind], hash);

    queue->chains[kind] = (struct queue_chain){hash, NULL, next};
    if (next != NULL) {
        next->chains[kind].previous = queue;
    }
    table_put(&self->chains[kind], hash, queue);
}

static void unchain(struct wait_queues *self, const struct wait_queue *queue, enum chain_kind kind)
{
    struct queue_chain own = queue->chains[kind];

    if (own.next != NULL) {
        own.next->chains[kind].previous = own.previous;
    }
    if (own.previous != NULL) {
        own.previous->chains[kind].next = own.next;
    } else if (own.next != NULL) {
        table_put(&self->chains[kind], own.hash, own.next);
    } else {
        table_remove(&self->chains[kind], own.hash);
    }
}

static struct wait_queue *create_queue(struct wait_queues *self, const Op *probe)
{
    struct wait_queue *queue = memory_zeroed(1, sizeof(*queue) + probe->key.len + probe->value.len);
    uint8_t *argument = bytes_write(queue->room, probe->key);

    bytes_write(argument, probe->value);
    queue->probe = (Op)OP__INIT;
    queue->probe.kind = OP__KIND__PROBE;
    queue->probe.number = probe->number;
    queue->probe.database = probe->database;
    queue->probe.key = bytes_of(queue->room, probe->key.len);
    queue->probe.value = bytes_of(argument, probe->value.len);
    TAILQ_INIT(&queue->waiters);

    chain(self, queue, CHAIN_BY_NAME, hash_bytes(probe->key, self->salt));
    chain(self, queue, CHAIN_BY_PROBE, hash_probe(self, probe));
    return queue;
}

static void destroy_queue(struct wait_queues *self, struct wait_queue *queue)
{
    unchain(self, queue, CHAIN_BY_NAME);
    unchain(self, queue, CHAIN_BY_PROBE);
    if (queue->is_changed) {
        TAILQ_REMOVE(&self->changed, queue, link);
    }
    free(queue);
}

static void mark(struct wait_queues *self, struct wait_queue *queue)
{
    if (!queue->is_changed) {
        queue->is_changed = true;
        TAILQ_INSERT_TAIL(&self->changed, queue, link);
    }
}

/* The last waiter that came no later, or NULL. The search starts where the last one ended: after a
 * failover each kvd sends all of its waiters, about in their order. */
static struct queued_waiter *find_place(const struct wait_queue *queue, uint64_t since_us)
{
    struct queued_waiter *place =
        queue->last_joined != NULL ? queue->last_joined : TAILQ_LAST(&queue->waiters, waiter_list);

    while (place != NULL && place->since_us > since_us) {
        place = TAILQ_PREV(place, waiter_list, link);
    }
    while (place != NULL && TAILQ_NEXT(place, link) != NULL &&
           TAILQ_NEXT(place, link)->since_us <= since_us) {
        place = TAILQ_NEXT(place, link);
    }
    return place;
}

void wait_queues_join(struct wait_queues *self, struct queued_waiter *waiter, const Op *probe)
{
    struct wait_queue *queue = wait_queues_find(self, probe);

    queue = queue != NULL ? queue : create_queue(self, probe);
    struct queued_waiter *place = find_place(queue, waiter->since_us);
    if (place != NULL) {
        TAILQ_INSERT_AFTER(&queue->waiters, place, waiter, link);
    } else {
        TAILQ_INSERT_HEAD(&queue->waiters, waiter, link);
    }
    waiter->queue = queue;
    queue->last_joined = waiter;
    queue->length++;

    /* The key may have changed since the waiter found it empty. */
    mark(self, queue);
}

void wait_queues_end_turn(struct wait_queues *self, struct queued_waiter *waiter, bool is_overdue)
{
    waiter->queue->turns_held -= waiter->state == WAITER_HAS_TURN;
    waiter->state = is_overdue ? WAITER_OVERDUE : WAITER_ASLEEP;
    mark(self, waiter->queue);
}

void wait_queues_leave(struct wait_queues *self, struct queued_waiter *waiter)
{
    struct wait_queue *queue = waiter->queue;

    wait_queues_end_turn(self, waiter, false);
    TAILQ_REMOVE(&queue->waiters, waiter, link);
    if (queue->last_joined == waiter) {
        queue->last_joined = NULL;
    }
    if (--queue->length == 0) {
        destroy_queue(self, queue);
    }
}

void wait_queues_hurry(struct wait_queues *self, struct wait_queue *queue)
{
    queue->turns_in_a_row = SINGLE_TURNS + WINDOW_MAX;
    queue->empty_since_us = NEVER;
    mark(self, queue);
}

static void mark_chain(struct wait_queues *self, struct wait_queue *first)
{
    for (struct wait_queue *queue = first; queue != NULL;
         queue = queue->chains[CHAIN_BY_NAME].next) {
        mark(self, queue);
    }
}

void wait_queues_note_key(struct wait_queues *self, Bytes name)
{
    mark_chain(self, table_get(&self->chains[CHAIN_BY_NAME], hash_bytes(name, self->salt)));
}

void wait_queues_note_all(struct wait_queues *self)
{
    size_t position = 0;

    for (struct wait_queue *first;
         (first = table_next(&self->chains[CHAIN_BY_NAME], &position)) != NULL;) {
        mark_chain(self, first);
    }
}

struct wait_queue *wait_queues_take_changed(struct wait_queues *self)
{
    struct wait_queue *queue = TAILQ_FIRST(&self->changed);

    if (queue != NULL) {
        TAILQ_REMOVE(&self->changed, queue, link);
        queue->is_changed = false;
    }
    return queue;
}

uint64_t wait_queue_window(const struct wait_queue *self)
{
    return min_u64(max_u64(self->turns_in_a_row, SINGLE_TURNS) - SINGLE_TURNS + 1, WINDOW_MAX);
}

void wait_queue_give_turns(struct wait_queue *self, uint64_t supply, uint64_t now_us,
                           waiter_waker *wake, void *context)
{
    if (supply == 0) {
        self->empty_since_us = min_u64(self->empty_since_us, now_us);
        return;
    }
    if (self->empty_since_us != NEVER && now_us - self->empty_since_us >= RUN_GAP_US) {
        self->turns_in_a_row = 0;
    }
    self->empty_since_us = NEVER;

    uint64_t most = supply == SUPPLY_FOR_ALL ? supply : min_u64(supply, wait_queue_window(self));
    for (struct queued_waiter *each = TAILQ_FIRST(&self->waiters);
         each != NULL && self->turns_held < most; each = TAILQ_NEXT(each, link)) {
        if (each->state == WAITER_ASLEEP) {
            each->state = WAITER_HAS_TURN;
            self->turns_held++;
            self->turns_in_a_row++;
            wake(context, each);
        }
    }
}
