/* Where requests enter: checks each, and chooses its route. */
#include "kvd/router.h"

#include <sys/queue.h>

#include "base/memory.h"
#include "base/prng.h"
#include "command/op.h"
#include "command/scripts/engine.h"
#include "command/split.h"
#include "kvd/rerouter.h"
#include "ring/majority.h"
#include "ring/restore.h"

/* Past any of these, clients wait. */
enum {
    JOBS_MAX = 8192
};
#define JOBS_MAX_BYTES (32 * MIB) /* for bulk, and again for the rest */
#define GRANTED_MAX_BYTES (384 * MIB)

#define NO_MAP_RETRY_US (20 * MILLISECOND_US)

/* A restore may have ended a moment ago, in a map that is on its way. */
#define RESTORE_PATIENCE_US (250 * MILLISECOND_US)

struct job {
    TAILQ_ENTRY(job) link; /* while it is unstarted */
    struct router *router;
    struct submission submission;
    Age age;
    size_t size_bytes;
    uint64_t submitted_us;
    uint64_t deadline_us;
};

TAILQ_HEAD(job_list, job);

struct router {
    const struct settings *settings;
    struct host *host;
    struct cluster_view *cluster;
    struct dispatcher *dispatcher;
    struct remote_runner *remote_runner;
    struct rerouter *rerouter;
    struct prng prng;

    struct job_list unstarted; /* invalid, or the map is missing or shows a restore */
    size_t job_count;
    size_t small_bytes;
    size_t bulk_bytes;
};

struct router *router_create(const struct settings *settings, struct host *host,
                             struct cluster_view *cluster)
{
    struct router *self = memory_allocate(sizeof(*self));

    *self = (struct router){
        .settings = settings,
        .host = host,
        .cluster = cluster,
        .dispatcher = dispatcher_create(settings, host, cluster),
    };
    self->prng.state = host->random(host);
    host->scripts = script_engine_create(settings->script_time_us, settings->script_memory_bytes,
                                         host->now_us, host);
    self->remote_runner = remote_runner_create(settings, host, cluster, self->dispatcher);
    self->rerouter = rerouter_create(host, cluster, self, self->dispatcher, self->remote_runner);
    TAILQ_INIT(&self->unstarted);
    return self;
}

void router_destroy(struct router *self)
{
    dispatcher_destroy(self->dispatcher);
    remote_runner_destroy(self->remote_runner);
    rerouter_destroy(self->rerouter);
    script_engine_destroy(self->host->scripts);
    self->host->scripts = NULL;
    for (struct job *job = TAILQ_FIRST(&self->unstarted), *next; job != NULL; job = next) {
        next = TAILQ_NEXT(job, link);
        arena_release(job->submission.arena);
    }
    free(self);
}

uint32_t router_shard_count(const struct router *self)
{
    const Map *map = cluster_view_map(self->cluster);

    return map != NULL ? (uint32_t)map->n_shards : 0;
}

uint32_t router_write_quorum(const struct router *self)
{
    const Map *map = cluster_view_map(self->cluster);
    size_t voters = REPLICAS_MAX;

    if (map == NULL) {
        return 1;
    }
    for (size_t i = 0; i < map->n_shards; i++) {
        voters = min_u64(voters, map->shards[i]->membership->n_voters);
    }
    return (uint32_t)majority_for_writes(map, voters);
}

int64_t router_time_ms(const struct router *self)
{
    return (int64_t)(cluster_view_time_us(self->cluster) / MILLISECOND_US);
}

bool router_has_coordinator(const struct router *self)
{
    return dispatcher_has_coordinator(self->dispatcher);
}

bool router_avoids_hot_key(struct router *self, Op *const *ops, size_t op_count)
{
    return dispatcher_avoids_hot_key(self->dispatcher, ops, op_count);
}

bool router_has_leader(const struct router *self, uint32_t shard)
{
    return shard < router_shard_count(self) &&
           cluster_view_shard_leader(self->cluster, shard).peer != PEER_NONE;
}

bool router_is_full(const struct router *self, size_t size_bytes)
{
    return self->job_count >= JOBS_MAX || self->small_bytes >= JOBS_MAX_BYTES ||
           (size_bytes >= SUBMISSION_BULK_BYTES && self->bulk_bytes >= JOBS_MAX_BYTES) ||
           dispatcher_granted_bytes(self->dispatcher) >= GRANTED_MAX_BYTES;
}

bool router_is_idle(const struct router *self)
{
    return self->job_count == 0;
}

static size_t *total_for(struct router *self, const struct job *job)
{
    return job->size_bytes >= SUBMISSION_BULK_BYTES ? &self->bulk_bytes : &self->small_bytes;
}

static void conclude(void *context, Reply *reply, struct arena *arena)
{
    struct job *job = context;
    struct router *self = job->router;

    if (reply->status >= REPLY__STATUS__DONE && reply->status <= REPLY__STATUS__UNKNOWN) {
        self->host->counters[COUNTER_REPLIES_DONE + reply->status - REPLY__STATUS__DONE]++;
    }
    self->job_count--;
    *total_for(self, job) -= job->size_bytes;
    job->submission.callback(job->submission.context, reply, arena);
}

static void start(struct router *self, struct job *job)
{
    struct submission submission = job->submission;
    const Request *request = submission.request;

    submission.callback = conclude;
    submission.context = job;
    if (submission.limit.of[COST_WORK] == 0) {
        submission.limit = cost_limit(self->settings->transaction_max_bytes);
    }

    if (ops_have_flag(request->ops, request->n_ops, OP__FLAG__FINDS_KEYS)) {
        rerouter_start(self->rerouter, &submission, job->deadline_us);
    } else if (split_is_possible(request->ops, request->n_ops, router_shard_count(self))) {
        dispatcher_start(self->dispatcher, &submission, job->deadline_us);
    } else {
        remote_runner_start(self->remote_runner, &submission, job->deadline_us);
    }
}

static bool is_valid(const struct router *self, const Request *request, struct error *error)
{
    static const uint8_t any_session[SESSION_BYTES];
    RequestId stand_in = REQUEST_ID__INIT;
    Request with_id = *request;

    stand_in.session = bytes_of(any_session, sizeof(any_session));
    stand_in.sequence = 1;
    with_id.id = request->id != NULL ? request->id : &stand_in;
    return request_validate(&with_id, router_shard_count(self), error);
}

static bool is_removed(const struct router *self)
{
    return map_cache_is_removed(cluster_view_map_cache(self->cluster));
}

static bool is_in_cluster(const struct router *self)
{
    return cluster_view_self(self->cluster) != PEER_NONE && !is_removed(self);
}

static bool is_kept_out(const struct router *self, const Request *request)
{
    return !restore_admits(cluster_view_map(self->cluster), request->restore);
}

void router_submit(struct router *self, const struct submission *submission)
{
    Request *request = submission->request;
    struct job *job = arena_allocate(submission->arena, sizeof(*job));
    uint64_t now_us = self->host->now_us(self->host);
    uint64_t timeout_us = request->timeout_ms > 0 ? request->timeout_ms * MILLISECOND_US
                                                  : self->settings->request_timeout_us;

    *job = (struct job){
        .router = self,
        .submission = *submission,
        .age = AGE__INIT,
        .size_bytes = arena_size(submission->arena),
        .submitted_us = now_us,
        .deadline_us = now_us + min_u64(timeout_us, TIMEOUT_MAX_MS * MILLISECOND_US),
    };
    job->age.time_us = cluster_view_time_us(self->cluster);
    job->age.tie_break = prng_next(&self->prng);
    request->age = &job->age;
    self->host->counters[COUNTER_REQUESTS]++;
    self->host->counters[COUNTER_OPERATIONS] += request->n_ops;
    self->job_count++;
    *total_for(self, job) += job->size_bytes;

    struct error error;
    if (is_in_cluster(self) && !is_kept_out(self, request) && is_valid(self, request, &error)) {
        start(self, job);
    } else {
        arena_retain(submission->arena);
        TAILQ_INSERT_TAIL(&self->unstarted, job, link);
    }
}

void router_on_reply(struct router *self, const struct envelope *envelope)
{
    dispatcher_on_reply(self->dispatcher, envelope);
}

static void refuse(struct job *job, Reply__Status status, const char *message)
{
    struct arena *arena = job->submission.arena;
    Reply *reply = message_create(&reply__descriptor, arena);

    reply->status = status;
    reply->message = arena_print(arena, "%s", message);
    conclude(job, reply, arena);
}

static bool must_wait(const struct router *self, const struct job *job, uint64_t now_us)
{
    if (is_removed(self) || now_us >= job->deadline_us) {
        return false;
    }
    return !is_in_cluster(self) || (is_kept_out(self, job->submission.request) &&
                                    now_us < job->submitted_us + RESTORE_PATIENCE_US);
}

static void start_or_refuse(struct router *self, struct job *job)
{
    const Request *request = job->submission.request;
    struct error error;

    if (is_removed(self)) {
        refuse(job, REPLY__STATUS__UNAVAILABLE, "this node has been removed from the cluster");
    } else if (!is_in_cluster(self)) {
        refuse(
            job, REPLY__STATUS__UNAVAILABLE,
            map_cache_explain_wait(cluster_view_map_cache(self->cluster), job->submission.arena));
    } else if (is_kept_out(self, request)) {
        refuse(job, REPLY__STATUS__UNAVAILABLE,
               request->restore == 0 ? RESTORE_UNFINISHED_TEXT : RESTORE_OVERTAKEN_TEXT);
    } else if (is_valid(self, request, &error)) {
        start(self, job);
    } else {
        refuse(job, REPLY__STATUS__BAD_REQUEST, error.text);
    }
}

static void review_unstarted(struct router *self)
{
    uint64_t now_us = self->host->now_us(self->host);
    struct job_list jobs = TAILQ_HEAD_INITIALIZER(jobs);

    TAILQ_CONCAT(&jobs, &self->unstarted, link);
    for (struct job *job = TAILQ_FIRST(&jobs), *next; job != NULL; job = next) {
        next = TAILQ_NEXT(job, link);
        if (must_wait(self, job, now_us)) {
            TAILQ_INSERT_TAIL(&self->unstarted, job, link);
        } else {
            start_or_refuse(self, job);
            arena_release(job->submission.arena);
        }
    }
}

void router_end_turn(struct router *self)
{
    script_engine_end_turn(self->host->scripts);
    if (!TAILQ_EMPTY(&self->unstarted)) {
        review_unstarted(self);
    }
    dispatcher_end_turn(self->dispatcher);
    rerouter_end_turn(self->rerouter);
    remote_runner_end_turn(self->remote_runner);
}

uint64_t router_deadline_us(const struct router *self)
{
    uint64_t deadline_us = min_u64(dispatcher_deadline_us(self->dispatcher),
                                   remote_runner_deadline_us(self->remote_runner));

    deadline_us = min_u64(deadline_us, rerouter_deadline_us(self->rerouter));
    if (TAILQ_EMPTY(&self->unstarted)) {
        return deadline_us;
    }

    uint64_t now_us = self->host->now_us(self->host);
    bool is_due = !must_wait(self, TAILQ_FIRST(&self->unstarted), now_us);
    return min_u64(deadline_us, now_us + (is_due ? 0 : NO_MAP_RETRY_US));
}
