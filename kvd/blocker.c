/* Lets commands wait for their keys. */
#include "kvd/blocker.h"

#include "base/backoff.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "base/rowset.h"
#include "command/blocking.h"
#include "kvd/wait_registry.h"
#include "ring/map.h"

#define ERROR_UNBLOCKED "UNBLOCKED client unblocked via CLIENT UNBLOCK"
#define ERROR_REMOVED "UNAVAILABLE nothing was written: this node has been removed from the cluster"

/* Between looks, while a shard cannot be reached. */
#define PAUSE_FIRST_US (20 * MILLISECOND_US)
#define PAUSE_MAX_US (400 * MILLISECOND_US)

#define ROUTER_POLL_US (5 * MILLISECOND_US)

enum {
    LOOKS_PER_TURN = 256
};

enum state {
    STATE_DUE, /* it is to look, or to be answered */
    STATE_LOOKING,
    STATE_TRYING,
    STATE_ASLEEP,
    STATE_PAUSED, /* it is in no queue, so that it holds up nobody who needs other shards */
};

/* A read under way. It outlives a wait that ends meanwhile. */
struct look {
    struct blocked *blocked; /* NULL once that has ended */
    struct arena *arena;     /* holds this; the wait and the router each retain it */
    bool is_abandoned;
};

struct blocked {
    struct blocker *owner;
    const struct blocked_hooks *hooks;
    void *context;
    struct blocking_plan plan;
    struct registration *registrations; /* by key */

    enum state state;
    TAILQ_ENTRY(blocked) link; /* in `due` if it is, and otherwise in `others` */
    struct look *look;
    uint64_t deadline_us;
    uint8_t alarm[2 * sizeof(uint64_t)]; /* its key in `alarms`: a time, and its own number */
    uint32_t pauses;

    bool is_waiting;
    bool has_seen_nothing; /* at one instant, so null is a right answer */
    bool is_unblocked;
    bool wants_error;
    bool is_abandoned;
};

struct blocker {
    const struct settings *settings;
    struct host *host;
    const struct cluster_view *cluster;
    struct router *router;
    struct wait_registry *registry;

    TAILQ_HEAD(blocked_list, blocked) due;
    struct blocked_list others;
    struct rowset alarms; /* marked with the addresses of those that they are for */
    uint64_t begun_count;
    size_t waiting_count;
};

static uint64_t now_us(const struct blocker *self)
{
    return self->host->now_us(self->host);
}

static bool is_out_of_time(const struct blocked *self)
{
    return self->deadline_us != NEVER && now_us(self->owner) >= self->deadline_us;
}

static struct blocked_list *list_of(const struct blocked *self)
{
    return self->state == STATE_DUE ? &self->owner->due : &self->owner->others;
}

static void enter(struct blocked *self, enum state state)
{
    if (state != self->state) {
        TAILQ_REMOVE(list_of(self), self, link);
        self->state = state;
        TAILQ_INSERT_TAIL(list_of(self), self, link);
    }
    if (!self->is_waiting && (state == STATE_ASLEEP || state == STATE_PAUSED)) {
        self->is_waiting = true;
        self->owner->waiting_count++;
    }
}

static void set_alarm(struct blocked *self, uint64_t time_us)
{
    Bytes key = bytes_of(self->alarm, sizeof(self->alarm));

    if (bytes_read_u64(self->alarm) != NEVER) {
        rowset_remove(&self->owner->alarms, key);
    }
    bytes_write_u64(self->alarm, time_us);
    if (time_us != NEVER) {
        rowset_put(&self->owner->alarms, key, bytes_of_text("set"))->mark = (uintptr_t)self;
    }
}

static void leave_queues(struct blocked *self)
{
    for (size_t i = 0; i < self->plan.key_count; i++) {
        wait_registry_leave(self->owner->registry, &self->registrations[i]);
    }
}

static void abandon_look(struct blocked *self)
{
    if (self->look != NULL) {
        struct arena *arena = self->look->arena;

        *self->look = (struct look){.is_abandoned = true};
        self->look = NULL;
        arena_release(arena);
    }
}

void blocked_end(struct blocked *self)
{
    abandon_look(self);
    leave_queues(self);
    set_alarm(self, NEVER);
    TAILQ_REMOVE(list_of(self), self, link);
    self->owner->waiting_count -= self->is_waiting;
}

/* With no error, the reply is that of a timeout. */
static void answer(struct blocked *self, const char *error)
{
    struct reply reply = {.arena = arena_create()};

    if (error != NULL) {
        reply_error(&reply, error);
    } else {
        reply_null_array(&reply);
    }
    blocked_end(self);
    self->hooks->answer(self->context, reply.bytes);
    arena_release(reply.arena);
}

/* A turn that comes during a look or a try is ended after it, and the leader then judges anew. */
static void on_turn(void *context)
{
    struct blocked *self = context;

    if (self->state == STATE_ASLEEP) {
        enter(self, STATE_DUE);
    }
}

static bool has_turn(const struct blocked *self)
{
    for (size_t i = 0; i < self->plan.key_count; i++) {
        if (self->registrations[i].has_turn) {
            return true;
        }
    }
    return false;
}

static void fall_asleep(struct blocked *self)
{
    self->pauses = 0;
    enter(self, STATE_ASLEEP);
    for (size_t i = 0; i < self->plan.key_count; i++) {
        wait_registry_wait(self->owner->registry, &self->registrations[i]);
    }
}

static void pause_looking(struct blocked *self)
{
    uint64_t pause_us = backoff_us(PAUSE_FIRST_US, PAUSE_MAX_US, self->pauses++);

    leave_queues(self);
    enter(self, STATE_PAUSED);
    set_alarm(self, min_u64(now_us(self->owner) + pause_us, self->deadline_us));
}

/* A try that times out may have taken something, so it gets all the time that its client has. */
static uint32_t try_timeout_ms(const struct blocked *self)
{
    uint64_t left_us = self->deadline_us - min_u64(now_us(self->owner), self->deadline_us);

    return left_us > self->owner->settings->request_timeout_us
               ? (uint32_t)min_u64(left_us / MILLISECOND_US, TIMEOUT_MAX_MS)
               : 0;
}

static void start_try(struct blocked *self, Result *const *seen, size_t chosen)
{
    struct blocked_try try = {
        .arena = arena_create(),
        .timeout_ms = try_timeout_ms(self),
        .is_abandoned = &self->is_abandoned,
    };

    try.args = blocking_try_args(&self->plan, seen, chosen, self->has_seen_nothing, try.arena);
    try.checks = blocking_try_checks(&self->plan, seen, chosen, try.arena, &try.check_count);
    enter(self, STATE_TRYING);
    self->hooks->try(self->context, &try);
    arena_release(try.arena);
}

/* Its place in a key's queue is that of its first look, by the leader's clock. */
static void take_places(struct blocked *self, Result *const *seen)
{
    for (size_t i = 0; i < self->plan.key_count && self->registrations[i].since_us == 0; i++) {
        self->registrations[i].since_us =
            seen[i]->version != 0 ? seen[i]->version : cluster_view_time_us(self->owner->cluster);
    }
}

static void on_seen(struct blocked *self, Result *const *seen)
{
    blocking_note_seen(&self->plan, seen);

    size_t chosen = blocking_choose(&self->plan, seen, self->has_seen_nothing);
    bool has_found = chosen < self->plan.key_count;
    const char *error =
        has_found && self->has_seen_nothing ? blocking_loss(&self->plan, seen[chosen]) : NULL;

    take_places(self, seen);
    self->has_seen_nothing |= !has_found;
    if (error != NULL || (self->has_seen_nothing && is_out_of_time(self))) {
        answer(self, error);
    } else if (has_found && (!seen[chosen]->more || has_turn(self) || is_out_of_time(self))) {
        start_try(self, seen, chosen);
    } else {
        fall_asleep(self);
    }
}

static void on_looked(void *context, Reply *reply, struct arena *arena)
{
    struct blocked *self = ((struct look *)context)->blocked;

    if (self == NULL) {
        return;
    }

    arena_release(self->look->arena);
    self->look = NULL;
    if (reply->status == REPLY__STATUS__DONE) {
        on_seen(self, reply->results);
    } else if (reply->status == REPLY__STATUS__UNAVAILABLE &&
               (self->has_seen_nothing || !is_out_of_time(self))) {
        pause_looking(self);
    } else {
        answer(self, submission_error(reply, arena));
    }
}

static void start_look(struct blocked *self)
{
    struct arena *arena = arena_create();
    Request *request = message_create(&request__descriptor, arena);

    self->look = arena_allocate(arena, sizeof(*self->look));
    *self->look = (struct look){.blocked = self, .arena = arena_retain(arena)};
    request->ops = self->plan.probes;
    request->n_ops = self->plan.key_count;
    arena_depend_on(arena, self->plan.arena);
    enter(self, STATE_LOOKING);
    router_submit(self->owner->router, &(struct submission){
                                           .request = request,
                                           .arena = arena,
                                           .callback = on_looked,
                                           .context = self->look,
                                           .is_abandoned = &self->look->is_abandoned,
                                       });
    arena_release(arena);
}

static bool has_leaders(const struct blocked *self)
{
    const struct router *router = self->owner->router;
    uint32_t shard_count = router_shard_count(router);

    for (size_t i = 0; i < self->plan.key_count; i++) {
        if (shard_count == 0 ||
            !router_has_leader(router, ring_shard_of(self->plan.probes[i]->key, shard_count))) {
            return false;
        }
    }
    return true;
}

static bool is_removed(const struct blocker *self)
{
    return map_cache_is_removed(cluster_view_map_cache(self->cluster));
}

/* A look that cannot succeed would take a place in the router. Only the last one may, for it has to
 * say what is wrong. */
static void go_on(struct blocked *self)
{
    if (self->is_unblocked) {
        answer(self, self->wants_error ? ERROR_UNBLOCKED : NULL);
    } else if (self->has_seen_nothing && is_out_of_time(self)) {
        answer(self, NULL);
    } else if (is_removed(self->owner)) {
        answer(self, ERROR_REMOVED);
    } else if (has_leaders(self) || is_out_of_time(self)) {
        start_look(self);
    } else {
        pause_looking(self);
    }
}

struct blocked *blocker_begin(struct blocker *self, const struct call *call,
                              const struct blocked_hooks *hooks, void *context)
{
    struct blocking_plan plan;

    if (!blocking_plan(call, &plan)) {
        return NULL;
    }

    struct blocked *blocked = arena_allocate(call->arena, sizeof(*blocked));
    uint64_t timeout_ms = (uint64_t)plan.timeout_ms;
    bool is_endless = timeout_ms == 0 || timeout_ms > INT64_MAX / MILLISECOND_US;
    *blocked = (struct blocked){
        .owner = self,
        .hooks = hooks,
        .context = context,
        .plan = plan,
        .registrations = arena_allocate(call->arena, plan.key_count * sizeof(struct registration)),
        .state = STATE_DUE,
        .deadline_us = is_endless ? NEVER : now_us(self) + timeout_ms * MILLISECOND_US,
    };
    for (size_t i = 0; i < plan.key_count; i++) {
        blocked->registrations[i] = (struct registration){plan.probes[i], .context = blocked};
    }

    bytes_write_u64(blocked->alarm, NEVER);
    bytes_write_u64(blocked->alarm + sizeof(uint64_t), self->begun_count++);
    set_alarm(blocked, blocked->deadline_us);
    TAILQ_INSERT_TAIL(&self->due, blocked, link);
    return blocked;
}

static bool has_come_too_late(const Reply *reply)
{
    if (reply->status == REPLY__STATUS__FAILED) {
        return reply->failure->reason == FAILURE__REASON__CONDITION;
    }
    return reply->status == REPLY__STATUS__DONE &&
           blocking_is_nothing(reply->results[reply->n_results - 1]->value);
}

bool blocked_on_tried(struct blocked *self, const Reply *reply)
{
    bool may_wait_on = self->has_seen_nothing || !is_out_of_time(self);

    INVARIANT(self->state == STATE_TRYING);
    if (!self->is_abandoned && has_come_too_late(reply)) {
        enter(self, STATE_DUE);
    } else if (!self->is_abandoned && reply->status == REPLY__STATUS__UNAVAILABLE && may_wait_on) {
        pause_looking(self);
    } else {
        blocked_end(self);
        return true;
    }
    return false;
}

bool blocked_cancel(struct blocked *self)
{
    if (self->state != STATE_TRYING) {
        blocked_end(self);
        return true;
    }
    self->is_abandoned = true;
    leave_queues(self);
    return false;
}

static void interrupt(struct blocked *self)
{
    if (self->state != STATE_TRYING) {
        abandon_look(self);
        enter(self, STATE_DUE);
    }
}

void blocked_unblock(struct blocked *self, bool is_error)
{
    self->is_unblocked = true;
    self->wants_error = is_error;
    interrupt(self);
}

bool blocked_is_waiting(const struct blocked *self)
{
    return self->is_waiting && !self->is_unblocked;
}

struct blocker *blocker_create(const struct settings *settings, struct host *host,
                               const struct cluster_view *cluster, struct router *router)
{
    struct blocker *self = memory_allocate(sizeof(*self));

    *self = (struct blocker){settings, host, cluster, router,
                             .registry = wait_registry_create(host, cluster, on_turn)};
    TAILQ_INIT(&self->due);
    TAILQ_INIT(&self->others);
    return self;
}

void blocker_destroy(struct blocker *self)
{
    INVARIANT(TAILQ_EMPTY(&self->due) && TAILQ_EMPTY(&self->others));
    wait_registry_destroy(self->registry);
    rowset_release(&self->alarms);
    free(self);
}

size_t blocker_waiting_count(const struct blocker *self)
{
    return self->waiting_count;
}

void blocker_on_wake(struct blocker *self, const struct envelope *envelope)
{
    wait_registry_on_wake(self->registry, envelope);
}

static struct blocked *first_to_ring(const struct blocker *self)
{
    uintptr_t address = self->alarms.count > 0 ? rowset_first(&self->alarms)->mark : 0;

    return (struct blocked *)address; /* NOLINT(performance-no-int-to-ptr) */
}

/* One that has seen nothing yet still needs the look that is under way. */
static void ring_alarms(struct blocker *self)
{
    for (struct blocked *each;
         (each = first_to_ring(self)) != NULL && bytes_read_u64(each->alarm) <= now_us(self);) {
        bool is_deadline = bytes_read_u64(each->alarm) == each->deadline_us;

        set_alarm(each, is_deadline ? NEVER : each->deadline_us);
        if (each->state != STATE_LOOKING || (is_deadline && each->has_seen_nothing)) {
            interrupt(each);
        }
    }
}

void blocker_go_on(struct blocker *self)
{
    if (self->waiting_count > 0 && is_removed(self)) {
        for (struct blocked *each = TAILQ_FIRST(&self->others), *next; each != NULL; each = next) {
            next = TAILQ_NEXT(each, link);
            interrupt(each);
        }
    }

    ring_alarms(self);
    for (size_t i = 0;
         i < LOOKS_PER_TURN && !TAILQ_EMPTY(&self->due) && !router_is_full(self->router, 0); i++) {
        go_on(TAILQ_FIRST(&self->due));
    }
}

uint64_t blocker_end_turn(struct blocker *self)
{
    uint64_t deadline_us = wait_registry_end_turn(self->registry);

    if (!TAILQ_EMPTY(&self->due)) {
        return now_us(self) + (router_is_full(self->router, 0) ? ROUTER_POLL_US : 0);
    }
    return self->alarms.count > 0 ? min_u64(deadline_us, bytes_read_u64(first_to_ring(self)->alarm))
                                  : deadline_us;
}
