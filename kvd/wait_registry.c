/* Keeps a copy of this kvd's waiters at each shard's leader. */
#include "kvd/wait_registry.h"

#include "base/memory.h"
#include "base/table.h"
#include "command/probe.h"
#include "ring/map.h"

#define REFRESH_US SECOND_US

/* Each message that was under way may bring another request for all. */
#define SEND_ALL_GAP_US (250 * MILLISECOND_US)

#define MESSAGE_BYTES (256 * KIB)

/* The waiters in one shard. */
struct shard_copy {
    uint32_t shard;
    TAILQ_HEAD(registration_list, registration) sent;
    struct registration_list unsent;
    struct buffer removed_ids;
    uint64_t digest;

    struct route route; /* by which they last went */
    bool needs_all;
    uint64_t send_all_at_us; /* at the earliest */
    uint64_t send_at_us;
};

struct wait_registry {
    struct host *host;
    const struct cluster_view *cluster;
    turn_callback *callback;
    struct table by_id;
    uint64_t last_id;
    struct shard_copy *copies[SHARDS_MAX]; /* NULL where nobody waits, and all is said */
    size_t copy_count;
    uint64_t routes_version;
    uint64_t scan_at_us;
};

struct wait_registry *wait_registry_create(struct host *host, const struct cluster_view *cluster,
                                           turn_callback *callback)
{
    struct wait_registry *self = memory_zeroed(1, sizeof(*self));

    self->host = host;
    self->cluster = cluster;
    self->callback = callback;

    /* From a random place, so that the waiters of an earlier process are not taken for these. */
    self->last_id = host->random(host) >> 1;
    return self;
}

static void drop_copy(struct wait_registry *self, struct shard_copy *copy)
{
    self->copies[copy->shard] = NULL;
    self->copy_count--;
    buffer_release(&copy->removed_ids);
    free(copy);
}

void wait_registry_destroy(struct wait_registry *self)
{
    for (size_t shard = 0; self->copy_count > 0; shard++) {
        if (self->copies[shard] != NULL) {
            drop_copy(self, self->copies[shard]);
        }
    }
    table_release(&self->by_id);
    free(self);
}

/* Returns the shard's copy, about which a message will go at the end of this turn. */
static struct shard_copy *touch(struct wait_registry *self, uint32_t shard)
{
    struct shard_copy *copy = self->copies[shard];

    if (copy == NULL) {
        copy = memory_zeroed(1, sizeof(*copy));
        copy->shard = shard;
        TAILQ_INIT(&copy->sent);
        TAILQ_INIT(&copy->unsent);
        self->copies[shard] = copy;
        self->copy_count++;
    }
    copy->send_at_us = 0;
    self->scan_at_us = 0;
    return copy;
}

static uint32_t shard_count(const struct wait_registry *self)
{
    const Map *map = cluster_view_map(self->cluster);

    return map != NULL ? (uint32_t)map->n_shards : 0;
}

static void unlink_registration(struct registration *registration)
{
    struct shard_copy *copy = registration->copy;

    TAILQ_REMOVE(registration->is_unsent ? &copy->unsent : &copy->sent, registration, link);
}

void wait_registry_wait(struct wait_registry *self, struct registration *registration)
{
    if (registration->id != 0 && !registration->has_turn) {
        return;
    }

    if (registration->id == 0) {
        registration->id = ++self->last_id;
        registration->copy =
            touch(self, ring_shard_of(registration->probe->key, shard_count(self)));
        registration->copy->digest += waiter_digest(registration->id);
        table_put(&self->by_id, registration->id, registration);
    } else {
        unlink_registration(registration);
        touch(self, registration->copy->shard);
    }
    registration->has_turn = false;
    registration->is_unsent = true;
    TAILQ_INSERT_TAIL(&registration->copy->unsent, registration, link);
}

void wait_registry_leave(struct wait_registry *self, struct registration *registration)
{
    if (registration->id == 0) {
        return;
    }

    struct shard_copy *copy = touch(self, registration->copy->shard);
    unlink_registration(registration);
    buffer_append(&copy->removed_ids, bytes_of(&registration->id, sizeof(registration->id)));
    copy->digest -= waiter_digest(registration->id);
    table_remove(&self->by_id, registration->id);
    registration->id = 0;
    registration->has_turn = false;
}

void wait_registry_on_wake(struct wait_registry *self, const struct envelope *envelope)
{
    const Wake *wake = envelope->body;

    if (wake->shard >= shard_count(self)) {
        return;
    }
    if (wake->needs_all) {
        touch(self, wake->shard)->needs_all = true;
    }
    for (size_t i = 0; i < wake->n_ids; i++) {
        struct registration *registration = table_get(&self->by_id, wake->ids[i]);

        /* A turn must not be wasted on one that has left, so the leader hears of that again. */
        if (registration == NULL) {
            buffer_append(&touch(self, wake->shard)->removed_ids,
                          bytes_of(&wake->ids[i], sizeof(*wake->ids)));
        } else {
            registration->has_turn = true;
            self->callback(registration->context);
        }
    }
}

/* Moves as many waiters to the sent ones as suit a message. */
static void add_unsent(struct shard_copy *copy, Wait *wait, struct arena *arena)
{
    struct registration *first;
    size_t size_bytes = 0;

    while ((first = TAILQ_FIRST(&copy->unsent)) != NULL && size_bytes < MESSAGE_BYTES) {
        Waiter *waiter = message_create(&waiter__descriptor, arena);

        waiter->id = first->id;
        waiter->since_us = first->since_us;
        waiter->probe = first->probe;
        ARENA_APPEND(arena, wait->added, wait->n_added, waiter);
        size_bytes += sizeof(*waiter) + first->probe->key.len + first->probe->value.len;

        TAILQ_REMOVE(&copy->unsent, first, link);
        TAILQ_INSERT_TAIL(&copy->sent, first, link);
        first->is_unsent = false;
    }
}

static void send_changes(struct wait_registry *self, struct shard_copy *copy, bool replaces)
{
    do {
        struct arena *arena = arena_create();
        Wait wait = WAIT__INIT;

        wait.shard = copy->shard;
        wait.replaces = replaces;
        add_unsent(copy, &wait, arena);
        wait.removed = (uint64_t *)(void *)copy->removed_ids.data;
        wait.n_removed = copy->removed_ids.size / sizeof(*wait.removed);
        wait.digest = copy->digest;
        wait.more = !TAILQ_EMPTY(&copy->unsent);
        self->host->send(self->host, copy->route.peer, MESSAGE_WAIT, &wait);

        buffer_release(&copy->removed_ids);
        arena_release(arena);
        replaces = false;
    } while (!TAILQ_EMPTY(&copy->unsent));
}

static void send_all(struct wait_registry *self, struct shard_copy *copy)
{
    for (struct registration *each = TAILQ_FIRST(&copy->sent); each;
         each = TAILQ_NEXT(each, link)) {
        each->is_unsent = true;
    }
    TAILQ_CONCAT(&copy->sent, &copy->unsent, link);
    TAILQ_CONCAT(&copy->unsent, &copy->sent, link);
    buffer_release(&copy->removed_ids);
    copy->needs_all = false;
    send_changes(self, copy, true);
}

static void update(struct wait_registry *self, struct shard_copy *copy, uint64_t now_us)
{
    struct route route = cluster_view_shard_leader(self->cluster, copy->shard);
    bool is_rerouted = !route_equal(route, copy->route);

    if (!is_rerouted && now_us < copy->send_at_us) {
        return;
    }

    copy->route = route;
    if (route.peer == PEER_NONE) {
        buffer_release(&copy->removed_ids);
    } else if (is_rerouted) {
        send_all(self, copy);
    } else if (copy->needs_all && now_us >= copy->send_all_at_us) {
        self->host->counters[COUNTER_WAITER_RESENDS]++;
        copy->send_all_at_us = now_us + SEND_ALL_GAP_US;
        send_all(self, copy);
    } else {
        send_changes(self, copy, false);
    }
    copy->send_at_us = now_us + (copy->needs_all ? SEND_ALL_GAP_US : REFRESH_US);
}

uint64_t wait_registry_end_turn(struct wait_registry *self)
{
    if (self->copy_count == 0) {
        return NEVER;
    }

    uint64_t now_us = self->host->now_us(self->host);
    uint64_t routes_version = cluster_view_routes_version(self->cluster);
    if (routes_version == self->routes_version && now_us < self->scan_at_us) {
        return self->scan_at_us;
    }

    self->routes_version = routes_version;
    self->scan_at_us = NEVER;
    for (uint32_t shard = 0; shard < shard_count(self); shard++) {
        struct shard_copy *copy = self->copies[shard];
        if (copy == NULL) {
            continue;
        }

        update(self, copy, now_us);
        if (TAILQ_EMPTY(&copy->sent) && TAILQ_EMPTY(&copy->unsent)) {
            drop_copy(self, copy);
        } else {
            self->scan_at_us = min_u64(self->scan_at_us, copy->send_at_us);
        }
    }
    return self->scan_at_us;
}
