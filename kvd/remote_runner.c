/* Drives the requests in which data flows between shards. */
#include "kvd/remote_runner.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "command/key_queue.h"
#include "command/op.h"
#include "command/split.h"
#include "kvd/remote_job.h"
#include "ring/map.h"

struct member {
    struct queue_entry entry; /* first, so that an entry is a member */
    LIST_ENTRY(member) link;
    struct submission submission;
    uint64_t deadline_us;
};

/* The requests that run as one transaction. */
struct group {
    struct remote_job job; /* first, so that a job is a group */
    LIST_ENTRY(group) link;
    struct remote_runner *owner;
    struct member *first;
    struct group *next_to_start;
    bool takes_no_latecomers;
};

struct remote_runner {
    struct remote_context context;
    struct key_queue queue;
    LIST_HEAD(, member) members;
    LIST_HEAD(, group) groups;
};

struct remote_runner *remote_runner_create(const struct settings *settings, struct host *host,
                                           struct cluster_view *cluster,
                                           struct dispatcher *dispatcher)
{
    struct remote_runner *self = memory_allocate(sizeof(*self));

    *self = (struct remote_runner){
        .context = {settings, host, cluster, dispatcher, .prng = {host->random(host)}}};
    key_queue_init(&self->queue);
    heavy_runs_init(&self->context.heavy_runs, host);
    return self;
}

static void free_group(struct group *group)
{
    LIST_REMOVE(group, link);
    remote_job_release(&group->job);
    arena_release(group->job.arena);
}

static void free_member(struct member *member)
{
    LIST_REMOVE(member, link);
    arena_release(member->submission.arena);
}

void remote_runner_destroy(struct remote_runner *self)
{
    heavy_runs_release(&self->context.heavy_runs);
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
    return self->context.host->now_us(self->context.host);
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

/* The failure ELSEWHERE names the operation that caused it. */
static bool is_blameless(const struct group *group, const struct member *member, const Reply *reply)
{
    size_t first_op = 0;

    if (reply->failure == NULL || reply->failure->reason != FAILURE__REASON__ELSEWHERE) {
        return false;
    }
    for (const struct member *each = group->first; each != member; each = next_member(each)) {
        first_op += each->submission.request->n_ops;
    }
    return reply->failure->op < first_op ||
           reply->failure->op >= first_op + member->submission.request->n_ops;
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
        member->entry.is_solo = !is_blameless(group, member, reply);
        return true;
    }
    return false;
}

static struct group *create_group(struct remote_runner *self, struct member *first);
static void start_group(struct group *group);

/* The first failure among a member's operations, numbered as in its own request; or NULL. */
static Failure *find_unannounced(Failure *const *by_op, const struct member *member)
{
    for (uint32_t i = 0; i < member->submission.request->n_ops; i++) {
        if (by_op[i] != NULL) {
            by_op[i]->op = i;
            return by_op[i];
        }
    }
    return NULL;
}

/* All the members that must announce channels go to do so. The others run again at once, and alone:
 * each newcomer might spoil that run in the same way. */
static void end_unannounced(struct group *group, const Reply *reply, struct arena *arena)
{
    Failure *const *by_op = group->job.run.unannounced;
    struct queue_entry *others = NULL;
    struct queue_entry **end = &others;

    for (struct member *each = group->first, *next; each != NULL; each = next) {
        Failure *failure = find_unannounced(by_op, each);

        next = next_member(each);
        by_op += each->submission.request->n_ops;
        if (failure == NULL) {
            *end = &each->entry;
            end = &each->entry.next;
            continue;
        }

        Reply *own = arena_copy(arena, reply, sizeof(*reply));
        own->failure = failure;
        key_queue_leave(&group->owner->queue, &each->entry);
        each->submission.callback(each->submission.context, own, arena);
        free_member(each);
    }

    *end = NULL;
    if (others != NULL) {
        struct group *rest = create_group(group->owner, (struct member *)others);

        rest->takes_no_latecomers = true;
        start_group(rest);
    }
    free_group(group);
}

/* Gives each member its own part of the reply. */
static void end_group(struct remote_job *job, const Reply *reply, struct arena *arena)
{
    struct group *group = (struct group *)job;
    struct key_queue *queue = &group->owner->queue;
    size_t first_op = 0;

    if (reply->failure != NULL && reply->failure->reason == FAILURE__REASON__UNANNOUNCED) {
        end_unannounced(group, reply, arena);
        return;
    }

    /* All leave first: whatever joins meanwhile must not be taken for a part of this group. */
    struct member **members = NULL;
    bool *goes_again = NULL;
    size_t count = 0;
    for (struct member *each = group->first; each != NULL; each = next_member(each)) {
        key_queue_leave(queue, &each->entry);
        goes_again = arena_grow(job->arena, goes_again, count, sizeof(*goes_again));
        goes_again[count] = deserves_own_try(group, each, reply);
        ARENA_APPEND(job->arena, members, count, each);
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

/* The other members then get tries of their own. */
static bool has_abandoned_member(const struct remote_job *job)
{
    const struct group *group = (const struct group *)job;

    for (const struct member *each = group->first; each != NULL; each = next_member(each)) {
        if (each->submission.is_abandoned != NULL && *each->submission.is_abandoned) {
            return true;
        }
    }
    return false;
}

/* It is the only member. */
static void let_others_pass(struct remote_job *job)
{
    struct group *group = (struct group *)job;

    key_queue_leave(&group->owner->queue, &group->first->entry);
    stay_out_of_queue(group->first);
    job->is_queued = false;
}

/* Counts in the members that the job does not have yet, and returns the operations of them all. */
static Op **take_members(struct group *group, size_t *op_count)
{
    struct remote_job *job = &group->job;
    Op **ops = NULL;
    size_t count = 0;

    for (const struct member *each = group->first; each != NULL; each = next_member(each)) {
        const Request *request = each->submission.request;
        for (size_t i = 0; i < request->n_ops; i++) {
            ARENA_APPEND(job->arena, ops, *op_count, request->ops[i]);
        }
        if (++count > job->request_count) {
            arena_depend_on(job->arena, each->submission.arena);
            job->deadline_us = min_u64(job->deadline_us, each->deadline_us);
        }
    }

    job->context->host->counters[COUNTER_COMBINED_REQUESTS] +=
        count > 1 ? count - (job->request_count > 1 ? job->request_count : 0) : 0;
    job->request_count = count;
    job->is_abandoned = count == 1 ? group->first->submission.is_abandoned : NULL;
    return ops;
}

/* A group is formed when the one before it ends, so that one's clients only just miss it. And its
 * first fetch may have waited for other nodes. The checks at its end make it safe to add them. */
static void take_latecomers(struct remote_job *job)
{
    struct group *group = (struct group *)job;
    size_t op_count = 0;

    if (group->takes_no_latecomers) {
        return;
    }
    key_queue_extend(&group->owner->queue, &group->first->entry);

    Op **ops = take_members(group, &op_count);
    remote_txn_extend(&job->txn, ops, op_count);
}

static void start_group(struct group *group)
{
    size_t op_count = 0;
    Op **ops = take_members(group, &op_count);

    remote_job_start(&group->job, ops, op_count);
}

static struct group *create_group(struct remote_runner *self, struct member *first)
{
    struct arena *arena = arena_create();
    struct group *group = arena_allocate(arena, sizeof(*group));

    *group = (struct group){
        .job =
            {
                .context = &self->context,
                .arena = arena,
                .limit = first->submission.limit,
                .deadline_us = NEVER,
                .is_queued = is_queued(first),
                .is_unwanted = has_abandoned_member,
                .on_first_fetch = take_latecomers,
                .on_long = let_others_pass,
                .on_end = end_group,
            },
        .owner = self,
        .first = first,
    };
    LIST_INSERT_HEAD(&self->groups, group, link);
    return group;
}

static bool has_leaders(const struct remote_runner *self, const Request *request)
{
    uint32_t shard_count = (uint32_t)cluster_view_map(self->context.cluster)->n_shards;

    for (size_t i = 0; i < request->n_ops; i++) {
        const Op *op = request->ops[i];

        for (size_t key = 0; key < max_u64(op_key_count(op), 1); key++) {
            uint32_t shard = key == 0 ? split_shard_of(op, shard_count)
                                      : ring_shard_of(op_key(op, key), shard_count);
            if (cluster_view_shard_leader(self->context.cluster, shard).peer == PEER_NONE) {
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

/* A group may end at once. What its clients send next waits for another turn. */
void remote_runner_end_turn(struct remote_runner *self)
{
    struct group *to_start = NULL;
    struct group **end = &to_start;

    for (struct queue_entry *first; (first = key_queue_take(&self->queue)) != NULL;) {
        *end = create_group(self, (struct member *)first);
        end = &(*end)->next_to_start;
    }
    for (struct group *group = to_start, *next; group != NULL; group = next) {
        next = group->next_to_start;
        start_group(group);
    }
    heavy_runs_end_turn(&self->context.heavy_runs);
}

uint64_t remote_runner_deadline_us(const struct remote_runner *self)
{
    if (!TAILQ_EMPTY(&self->queue.ready)) {
        return now_us(self);
    }
    return heavy_runs_deadline_us(&self->context.heavy_runs);
}
