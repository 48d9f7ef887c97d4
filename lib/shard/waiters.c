/* The blocked clients that wait for keys of one shard. */
#include "shard/waiters.h"

#include "base/memory.h"
#include "command/op.h"
#include "command/probe.h"
#include "shard/shard_leader.h"
#include "shard/wait_queues.h"

/* A waiter that has not ended its turn by then is passed over, and woken again. */
#define TURN_US SECOND_US

/* A new leader gives no turns until every kvd has had the time to send its waiters. */
#define GATHERING_US (200 * MILLISECOND_US)

/* A kvd that has waiters sends something each second. */
#define SILENCE_MAX_US (3 * SECOND_US)

enum {
    QUEUES_PER_WAKE = 1024,

    /* A newcomer need not queue if the key has more than this, however many wait. */
    PLENTY = 256,
};

struct waiter {
    struct queued_waiter queued; /* first, so that one of those is a waiter */
    uint64_t id;
    struct sender *sender;
    TAILQ_ENTRY(waiter) link; /* while it is not asleep */
    uint64_t woken_us;
};

/* A kvd, and the copy of its waiters. */
struct sender {
    LIST_ENTRY(sender) link;
    peer_id peer;
    struct table by_id;
    uint64_t digest;
    uint64_t heard_us;
    struct buffer woken_ids; /* that it has not been sent yet */
};

struct waiters {
    struct shard_leader *leader;
    struct host *host;
    const struct cluster_view *cluster;
    struct wait_queues queues;
    LIST_HEAD(, sender) senders;
    TAILQ_HEAD(, waiter) woken; /* in the order of `woken_us` */
    uint64_t gathered_us;
    uint64_t last_place_us;
    uint64_t now_us; /* while waking */
};

struct waiters *waiters_create(struct shard_leader *leader, const struct cluster_view *cluster)
{
    struct waiters *self = memory_allocate(sizeof(*self));
    struct host *host = shard_leader_host(leader);

    *self = (struct waiters){.leader = leader, .host = host, .cluster = cluster};
    self->gathered_us = host->now_us(host) + GATHERING_US;
    wait_queues_init(&self->queues, host->random(host));
    TAILQ_INIT(&self->woken);
    return self;
}

static void free_waiter(struct waiters *self, struct waiter *waiter)
{
    if (waiter->queued.state != WAITER_ASLEEP) {
        TAILQ_REMOVE(&self->woken, waiter, link);
    }
    wait_queues_leave(&self->queues, &waiter->queued);
    waiter->sender->digest -= waiter_digest(waiter->id);
    free(waiter);
}

static void remove_all(struct waiters *self, struct sender *sender)
{
    size_t position = 0;

    for (struct waiter *each; (each = table_next(&sender->by_id, &position)) != NULL;) {
        free_waiter(self, each);
    }
    table_release(&sender->by_id);
}

static void drop_sender(struct waiters *self, struct sender *sender)
{
    remove_all(self, sender);
    LIST_REMOVE(sender, link);
    buffer_release(&sender->woken_ids);
    free(sender);
}

void waiters_destroy(struct waiters *self)
{
    for (struct sender *each = LIST_FIRST(&self->senders), *next; each != NULL; each = next) {
        next = LIST_NEXT(each, link);
        drop_sender(self, each);
    }
    wait_queues_release(&self->queues);
    free(self);
}

static struct sender *sender_of(struct waiters *self, peer_id peer)
{
    struct sender *sender = LIST_FIRST(&self->senders);

    while (sender != NULL && sender->peer != peer) {
        sender = LIST_NEXT(sender, link);
    }
    if (sender == NULL) {
        sender = memory_zeroed(1, sizeof(*sender));
        sender->peer = peer;
        LIST_INSERT_HEAD(&self->senders, sender, link);
    }
    return sender;
}

static bool is_valid(const Waiter *added)
{
    struct error error;

    return added->probe != NULL && added->probe->kind == OP__KIND__PROBE &&
           ops_validate(&added->probe, 1, 0, &error);
}

static void add_waiter(struct waiters *self, struct sender *sender, const Waiter *added)
{
    struct waiter *waiter = table_get(&sender->by_id, added->id);

    if (waiter == NULL && is_valid(added)) {
        waiter = memory_allocate(sizeof(*waiter));
        *waiter = (struct waiter){{.since_us = added->since_us}, .id = added->id, .sender = sender};
        wait_queues_join(&self->queues, &waiter->queued, added->probe);
        table_put(&sender->by_id, added->id, waiter);
        sender->digest += waiter_digest(added->id);
    } else if (waiter != NULL && waiter->queued.state != WAITER_ASLEEP) {
        TAILQ_REMOVE(&self->woken, waiter, link);
        wait_queues_end_turn(&self->queues, &waiter->queued, false);
    }
}

static void send_wake(struct waiters *self, struct sender *sender, bool needs_all)
{
    Wake wake = WAKE__INIT;

    wake.shard = replica_group(shard_leader_replica(self->leader));
    wake.ids = (uint64_t *)(void *)sender->woken_ids.data;
    wake.n_ids = sender->woken_ids.size / sizeof(*wake.ids);
    wake.needs_all = needs_all;
    self->host->send(self->host, sender->peer, MESSAGE_WAKE, &wake);
    buffer_release(&sender->woken_ids);
}

void waiters_receive(struct waiters *self, const struct envelope *envelope)
{
    const Wait *wait = envelope->body;
    struct sender *sender = sender_of(self, envelope->from);

    sender->heard_us = self->host->now_us(self->host);
    if (wait->replaces) {
        remove_all(self, sender);
    }
    for (size_t i = 0; i < wait->n_added; i++) {
        add_waiter(self, sender, wait->added[i]);
    }
    for (size_t i = 0; i < wait->n_removed; i++) {
        struct waiter *waiter = table_remove(&sender->by_id, wait->removed[i]);
        if (waiter != NULL) {
            free_waiter(self, waiter);
        }
    }

    if (!wait->more && wait->digest != sender->digest) {
        send_wake(self, sender, true);
    }
    if (!wait->more) {
        waiters_wake(self);
    }
}

void waiters_note_changes(struct waiters *self, const Changes *changes)
{
    if (wait_queues_are_empty(&self->queues)) {
        return;
    }
    if (changes_replace_keys(changes)) {
        wait_queues_note_all(&self->queues);
    }
    for (size_t i = 0; i < changes->n_rows; i++) {
        uint32_t keyspace = 0;
        Bytes name;

        if (key_row_name(changes->rows[i], &keyspace, &name)) {
            wait_queues_note_key(&self->queues, name);
        }
    }
}

/* It heeds no locks: a transaction that holds one changes the key, if at all, by a later entry. A
 * key that cannot be read wakes everybody, so that they get the error. */
static uint64_t supply_for(struct waiters *self, const struct wait_queue *queue, uint64_t enough)
{
    struct arena *arena = arena_create();
    struct view_source rows;
    struct kv_source source = shard_leader_source(self->leader, &rows);
    struct kv_txn txn;

    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
    uint64_t supply = probe_supply(&txn, &queue->probe, enough);
    kv_txn_release(&txn);
    arena_release(arena);
    return kv_is_sound(&txn) ? supply : SUPPLY_FOR_ALL;
}

static bool must_queue(struct waiters *self, const Op *probe)
{
    struct wait_queue *queue = wait_queues_find(&self->queues, probe);
    uint64_t due = queue != NULL ? min_u64(queue->length, PLENTY) : 0;

    if (self->host->now_us(self->host) < self->gathered_us ||
        (queue != NULL && supply_for(self, queue, due + 1) <= due)) {
        return true;
    }

    /* Once a newcomer may pass them, the waiters gain nothing from single turns. */
    if (queue != NULL) {
        wait_queues_hurry(&self->queues, queue);
        waiters_wake(self);
    }
    return false;
}

void waiters_complete_results(struct waiters *self, Op *const *probes, Result **results,
                              size_t count)
{
    bool has_found = false;

    self->last_place_us = max_u64(self->last_place_us + 1, cluster_view_time_us(self->cluster));
    for (size_t i = 0; i < count; i++) {
        results[i]->version = self->last_place_us;
        if (!has_found && results[i]->number > 0) {
            has_found = true;
            results[i]->more = must_queue(self, probes[i]);
        }
    }
}

static void wake_one(void *context, struct queued_waiter *queued)
{
    struct waiters *self = context;
    struct waiter *waiter = (struct waiter *)queued;

    waiter->woken_us = self->now_us;
    TAILQ_INSERT_TAIL(&self->woken, waiter, link);
    buffer_append(&waiter->sender->woken_ids, bytes_of(&waiter->id, sizeof(waiter->id)));
    self->host->counters[COUNTER_WAKE_UPS]++;
}

static void send_wakes(struct waiters *self)
{
    for (struct sender *each = LIST_FIRST(&self->senders); each; each = LIST_NEXT(each, link)) {
        if (each->woken_ids.size > 0) {
            send_wake(self, each, false);
        }
    }
}

/* A kvd that is still there sends its waiters again, and they get their old places. */
static void drop_lost_senders(struct waiters *self)
{
    for (struct sender *each = LIST_FIRST(&self->senders), *next; each != NULL; each = next) {
        next = LIST_NEXT(each, link);
        if (self->now_us > each->heard_us + SILENCE_MAX_US ||
            !cluster_view_is_linked(self->cluster, each->peer)) {
            drop_sender(self, each);
        }
    }
}

void waiters_wake(struct waiters *self)
{
    if (TAILQ_EMPTY(&self->queues.changed)) {
        return;
    }

    self->now_us = self->host->now_us(self->host);
    if (self->now_us < self->gathered_us) {
        return;
    }
    for (size_t i = 0; i < QUEUES_PER_WAKE && !TAILQ_EMPTY(&self->queues.changed); i++) {
        struct wait_queue *queue = wait_queues_take_changed(&self->queues);
        wait_queue_give_turns(queue, supply_for(self, queue, wait_queue_window(queue)),
                              self->now_us, wake_one, self);
    }
    send_wakes(self);
}

void waiters_tick(struct waiters *self, uint64_t now_us)
{
    struct waiter *oldest;

    self->now_us = max_u64(self->now_us, now_us);
    drop_lost_senders(self);
    while ((oldest = TAILQ_FIRST(&self->woken)) != NULL && oldest->woken_us + TURN_US <= now_us) {
        TAILQ_REMOVE(&self->woken, oldest, link);
        wait_queues_end_turn(&self->queues, &oldest->queued, true);
        wake_one(self, &oldest->queued);
    }
    send_wakes(self);
    waiters_wake(self);
}
