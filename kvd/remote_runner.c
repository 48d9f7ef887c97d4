/* Drives the requests in which data flows between shards. */
#include "kvd/remote_runner.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "command/key_queue.h"
#include "command/op.h"
#include "command/remote_txn.h"
#include "command/split.h"
#include "ring/map.h"
#include "types/event_classes.h"

enum {
    LATE_TRIES_MAX = 4,

    /* One for the heads and one for elements. More may mean that the keys keep changing. */
    UNRESERVED_FETCHES_MAX = 2,
};

/* Values are also fetched that the commands only look at, or do not need at all. */
#define FETCH_MAX_BYTES (2 * TRANSACTION_MAX_BYTES)

/* A shard that does not answer holds up the requests behind a fetch for no longer than this. */
#define QUEUED_FETCH_US SECOND_US

/* A run that takes more work than this has a turn of the event loop to itself. */
#define LIGHT_WORK (2 * MIB)

struct member {
    struct queue_entry entry; /* first, so that an entry is a member */
    LIST_ENTRY(member) link;
    struct submission submission;
    uint64_t deadline_us;
};

/* The requests that run as one transaction, and its tries. */
struct group {
    LIST_ENTRY(group) link;
    struct remote_runner *owner;
    struct arena *arena;
    struct member *first;
    Age age;
    uint64_t deadline_us;
    struct remote_txn txn;
    uint32_t conflicts;
    uint32_t fetches;
    uint64_t seed; /* the same in each run, so that it asks for the same elements */
    uint32_t late_tries;
    int64_t not_before_ms;

    /* While it waits for a heavy run. */
    STAILQ_ENTRY(group) heavy_link;
    Result **fetched;
    struct arena *fetched_arena;

    struct remote_run run; /* while its request is under way, in that one's arena */
};

struct remote_runner {
    const struct settings *settings;
    struct host *host;
    struct cluster_view *cluster;
    struct dispatcher *dispatcher;
    struct prng prng;
    struct key_queue queue;
    LIST_HEAD(, member) members;
    LIST_HEAD(, group) groups;
    STAILQ_HEAD(, group) heavy;
    uint64_t heavy_at_us;
};

struct remote_runner *remote_runner_create(const struct settings *settings, struct host *host,
                                           struct cluster_view *cluster,
                                           struct dispatcher *dispatcher)
{
    struct remote_runner *self = memory_allocate(sizeof(*self));

    *self =
        (struct remote_runner){settings, host, cluster, dispatcher, .prng = {host->random(host)}};
    key_queue_init(&self->queue);
    STAILQ_INIT(&self->heavy);
    return self;
}

static void free_group(struct group *group)
{
    LIST_REMOVE(group, link);
    remote_txn_release(&group->txn);
    arena_release(group->fetched_arena);
    arena_release(group->arena);
}

static void free_member(struct member *member)
{
    LIST_REMOVE(member, link);
    arena_release(member->submission.arena);
}

void remote_runner_destroy(struct remote_runner *self)
{
    for (struct group *group = LIST_FIRST(&self->groups), *next; group != NULL; group = next) {
        next = LIST_NEXT(group, link);
        free_group(group);
    }
    for (struct member *each = LIST_FIRST(&self->members), *next; each != NULL; each = next) {
        next = LIST_NEXT(each, link);
        free_member(each);
    }
    key_queue_release(&self->queue);
    free(self);
}

static uint64_t now_us(const struct remote_runner *self)
{
    return self->host->now_us(self->host);
}

static struct member *next_member(const struct member *member)
{
    return (struct member *)member->entry.next;
}

static bool is_queued(const struct member *member)
{
    return member->entry.place_count > 0;
}

/* From now on it waits for nobody, and nobody waits for it. */
static void stay_out_of_queue(struct member *member)
{
    member->entry.place_count = 0;
}

/* For a member that has left the queue. Nothing was written, and the cause may be another member's,
 * or the short time that a fetch has. */
static bool deserves_own_try(const struct group *group, struct member *member, const Reply *reply)
{
    if (reply->status == REPLY__STATUS__UNAVAILABLE && is_queued(member)) {
        stay_out_of_queue(member);
        return now_us(group->owner) < member->deadline_us;
    }
    if ((reply->status == REPLY__STATUS__FAILED || reply->status == REPLY__STATUS__BAD_REQUEST) &&
        next_member(group->first) != NULL) {
        member->entry.is_solo = true;
        return true;
    }
    return false;
}

/* Gives each member its own part of the reply. */
static void end_group(struct group *group, const Reply *reply, struct arena *arena)
{
    struct key_queue *queue = &group->owner->queue;
    size_t first_op = 0;

    /* All leave first: whatever joins meanwhile must not be taken for a part of this group. */
    struct member **members = NULL;
    bool *goes_again = NULL;
    size_t count = 0;
    for (struct member *each = group->first; each != NULL; each = next_member(each)) {
        key_queue_leave(queue, &each->entry);
        goes_again = arena_grow(group->arena, goes_again, count, sizeof(*goes_again));
        goes_again[count] = deserves_own_try(group, each, reply);
        ARENA_APPEND(group->arena, members, count, each);
    }

    for (size_t i = 0; i < count; i++) {
        const struct submission *submission = &members[i]->submission;
        if (goes_again[i]) {
            key_queue_join(queue, &members[i]->entry);
            continue;
        }

        Reply *own = arena_copy(arena, reply, sizeof(*reply));
        if (reply->status == REPLY__STATUS__DONE) {
            own->results = reply->results + first_op;
            own->n_results = submission->request->n_ops;
            first_op += own->n_results;
        }
        submission->callback(submission->context, own, arena);
        free_member(members[i]);
    }
    free_group(group);
}

static void submit(struct group *group, Op **ops, size_t op_count, int64_t time_ms,
                   uint64_t deadline_us, struct submission submission)
{
    Request *request = message_create(&request__descriptor, submission.arena);

    request->ops = ops;
    request->n_ops = op_count;
    request->age = &group->age;
    request->time_ms = time_ms;
    request->reserve = group->conflicts > 0 || group->fetches > UNRESERVED_FETCHES_MAX;
    submission.request = request;
    submission.context = group;
    if (next_member(group->first) == NULL) {
        submission.is_abandoned = group->first->submission.is_abandoned;
    }
    arena_depend_on(submission.arena, group->arena);
    dispatcher_start(group->owner->dispatcher, &submission,
                     min_u64(deadline_us, group->deadline_us));
    arena_release(submission.arena);
}

static submission_callback on_fetched;

static void fetch(struct group *group)
{
    group->fetches++;
    uint64_t deadline_us = is_queued(group->first) ? now_us(group->owner) + QUEUED_FETCH_US : NEVER;

    submit(group, group->txn.fetches, group->txn.fetch_count, 0, deadline_us,
           (struct submission){
               .arena = arena_create(),
               .callback = on_fetched,
               .limit = cost_limit(FETCH_MAX_BYTES),
               .is_unchecked = true,
           });
}

static bool has_lost_race(struct group *group, const Failure *failure)
{
    if (failure->reason == FAILURE__REASON__LATE) {
        group->late_tries++;
        group->not_before_ms = failure->time_ms;
        return true;
    }
    return failure->reason == FAILURE__REASON__CONDITION && failure->op < group->run.check_count;
}

static void on_committed(void *context, Reply *reply, struct arena *arena)
{
    struct group *group = context;
    struct remote_run *run = &group->run;
    Reply outcome = *reply;

    if (reply->status == REPLY__STATUS__FAILED && has_lost_race(group, reply->failure)) {
        group->owner->host->counters[COUNTER_REMOTE_CONFLICTS]++;
        group->conflicts++;
        fetch(group);
        return;
    }

    if (reply->status == REPLY__STATUS__FAILED) {
        size_t origin = run->origins[min_u64(reply->failure->op, run->op_count - 1)];
        outcome.failure->op = origin != SIZE_MAX ? (uint32_t)origin : 0;
    } else if (reply->status == REPLY__STATUS__DONE && run->failure != NULL) {
        outcome.status = REPLY__STATUS__FAILED;
        outcome.failure = run->failure;
        outcome.n_results = 0;
    } else if (reply->status == REPLY__STATUS__DONE) {
        remote_run_complete(run, reply->results);
        outcome.results = run->results;
    }

    /* The reply now points into the request's arena too, which may be the one that it came in. */
    struct arena *both = arena_create();
    arena_depend_on(both, arena);
    arena_depend_on(both, run->arena);
    end_group(group, &outcome, both);
    arena_release(both);
}

static struct kv_source source_for(struct group *group)
{
    struct remote_runner *self = group->owner;
    int64_t now_ms = (int64_t)(cluster_view_time_us(self->cluster) / MILLISECOND_US);

    return (struct kv_source){
        .now_ms = now_ms > group->not_before_ms ? now_ms : group->not_before_ms,
        .seed = group->seed,
        .event_classes = event_setting_classes(cluster_view_map(self->cluster)->keyspace_events),
        .value_max_bytes = self->settings->value_max_bytes,
    };
}

/* Returns false, having done nothing, if that takes more work than `most_work`. */
static bool run_commands(struct group *group, Result **fetched, struct arena *fetched_arena,
                         uint64_t most_work)
{
    struct arena *arena = arena_create();
    struct kv_source source = source_for(group);
    struct cost limit = group->first->submission.limit;
    struct cost budget = limit;

    budget.of[COST_WORK] = min_u64(limit.of[COST_WORK], most_work);
    arena_depend_on(arena, fetched_arena);
    if (!remote_txn_run(&group->txn, fetched, source, budget, arena, &group->run)) {
        arena_release(arena);
        fetch(group);
        return true;
    }
    if (group->run.cost.of[COST_WORK] > most_work) {
        arena_release(arena);
        return false;
    }

    limit.of[COST_RETURNED] -= min_u64(group->run.cost.of[COST_RETURNED], limit.of[COST_RETURNED]);
    group->owner->host->counters[COUNTER_REMOTE_RUNS]++;
    submit(group, group->run.ops, group->run.op_count,
           group->late_tries < LATE_TRIES_MAX ? source.now_ms : 0, NEVER,
           (struct submission){.arena = arena, .callback = on_committed, .limit = limit});
    return true;
}

static bool has_abandoned_member(const struct group *group)
{
    for (const struct member *each = group->first; each != NULL; each = next_member(each)) {
        if (each->submission.is_abandoned != NULL && *each->submission.is_abandoned) {
            return true;
        }
    }
    return false;
}

static void on_fetched(void *context, Reply *reply, struct arena *arena)
{
    struct group *group = context;

    /* The other members then get tries of their own. */
    if (has_abandoned_member(group)) {
        reply->status = REPLY__STATUS__UNAVAILABLE;
        reply->message = "its client has gone";
    }
    if (reply->status != REPLY__STATUS__DONE) {
        end_group(group, reply, arena);
    } else if (!run_commands(group, reply->results, arena, LIGHT_WORK)) {
        group->fetched = reply->results;
        group->fetched_arena = arena_retain(arena);
        STAILQ_INSERT_TAIL(&group->owner->heavy, group, heavy_link);
    }
}

/* A small request needs several turns, so the next heavy run waits for half as long as this took.
 */
static void run_heavy(struct remote_runner *self)
{
    struct group *group = STAILQ_FIRST(&self->heavy);
    uint64_t began_us = now_us(self);

    STAILQ_REMOVE_HEAD(&self->heavy, heavy_link);
    run_commands(group, group->fetched, group->fetched_arena, UINT64_MAX);
    arena_release(group->fetched_arena);
    group->fetched_arena = NULL;

    uint64_t ended_us = now_us(self);
    self->heavy_at_us = ended_us + (ended_us - began_us) / 2;
}

static void begin_group(struct remote_runner *self, struct member *first)
{
    struct arena *arena = arena_create();
    struct group *group = arena_allocate(arena, sizeof(*group));
    Op **ops = NULL;
    size_t op_count = 0;

    *group = (struct group){
        .owner = self,
        .arena = arena,
        .first = first,
        .age = *first->submission.request->age,
        .deadline_us = NEVER,
        .seed = prng_next(&self->prng),
    };
    for (const struct member *each = first; each != NULL; each = next_member(each)) {
        const Request *request = each->submission.request;
        for (size_t i = 0; i < request->n_ops; i++) {
            ARENA_APPEND(arena, ops, op_count, request->ops[i]);
        }
        arena_depend_on(arena, each->submission.arena);
        group->deadline_us = min_u64(group->deadline_us, each->deadline_us);
        self->host->counters[COUNTER_COMBINED_REQUESTS] += next_member(first) != NULL;
    }

    LIST_INSERT_HEAD(&self->groups, group, link);
    remote_txn_begin(&group->txn, ops, op_count, arena);
    fetch(group);
}

static bool has_leaders(const struct remote_runner *self, const Request *request)
{
    uint32_t shard_count = (uint32_t)cluster_view_map(self->cluster)->n_shards;

    for (size_t i = 0; i < request->n_ops; i++) {
        const Op *op = request->ops[i];

        for (size_t key = 0; key < max_u64(op_key_count(op), 1); key++) {
            uint32_t shard = key == 0 ? split_shard_of(op, shard_count)
                                      : ring_shard_of(op_key(op, key), shard_count);
            if (cluster_view_shard_leader(self->cluster, shard).peer == PEER_NONE) {
                return false;
            }
        }
    }
    return true;
}

void remote_runner_start(struct remote_runner *self, const struct submission *submission,
                         uint64_t deadline_us)
{
    const Request *request = submission->request;
    struct arena *arena = arena_retain(submission->arena);
    struct member *member = arena_allocate(arena, sizeof(*member));

    INVARIANT(request->id == NULL);
    *member = (struct member){
        .entry = queue_entry_for(request->ops, request->n_ops, arena),
        .submission = *submission,
        .deadline_us = deadline_us,
    };
    member->entry.size_bytes = arena_size(arena);

    /* The checks of a WATCH must come before any write. */
    for (size_t i = 0; i < request->n_ops; i++) {
        member->entry.is_solo |= request->ops[i]->kind != OP__KIND__COMMAND;
    }
    if (!has_leaders(self, request)) {
        stay_out_of_queue(member);
    }
    LIST_INSERT_HEAD(&self->members, member, link);
    key_queue_join(&self->queue, &member->entry);
}

void remote_runner_end_turn(struct remote_runner *self)
{
    for (struct queue_entry *first; (first = key_queue_take(&self->queue)) != NULL;) {
        begin_group(self, (struct member *)first);
    }
    if (!STAILQ_EMPTY(&self->heavy) && now_us(self) >= self->heavy_at_us) {
        run_heavy(self);
    }
}

uint64_t remote_runner_deadline_us(const struct remote_runner *self)
{
    if (!TAILQ_EMPTY(&self->queue.ready)) {
        return now_us(self);
    }
    return STAILQ_EMPTY(&self->heavy) ? NEVER : max_u64(self->heavy_at_us, now_us(self));
}
