/* Carries a request to its shards and back. */
#include "kvd/router.h"

#include "base/memory.h"
#include "base/prng.h"
#include "command/op.h"
#include "command/sessions.h"
#include "kvd/wide_read.h"
#include "ring/restore.h"

/* Past either, clients wait. */
enum {
    JOBS_MAX = 8192
};
#define JOBS_MAX_BYTES (32 * MIB)

#define NO_MAP_RETRY_US (20 * MILLISECOND_US)

/* A restore may have ended a moment ago, in a map that is on its way. */
#define RESTORE_PATIENCE_US (250 * MILLISECOND_US)

struct job {
    struct rpc rpc; /* for the whole request */
    TAILQ_ENTRY(job) link;
    struct router *router;
    struct arena *arena;
    router_callback *callback;
    void *context;

    Age age;
    bool borrows_session;
    struct split split; /* empty within one shard */
    struct wide_read *wide_read;
    struct trace trace;
};

TAILQ_HEAD(job_list, job);

struct router {
    const struct settings *settings;
    struct host *host;
    struct roster *roster;
    struct rpc_table *rpcs;
    struct sessions sessions;
    struct prng prng;

    struct job_list started;
    struct job_list unstarted; /* invalid, or the map is missing or shows a restore */
    size_t job_count;
    size_t jobs_bytes;
};

struct router *router_create(const struct settings *settings, struct host *host,
                             struct roster *roster)
{
    struct router *self = memory_allocate(sizeof(*self));

    *self = (struct router){
        .settings = settings,
        .host = host,
        .roster = roster,
        .rpcs = rpc_table_create(host, roster),
        .prng = {host->random(host)},
    };

    uint64_t high = host->random(host);
    sessions_init(&self->sessions, high, host->random(host));
    TAILQ_INIT(&self->started);
    TAILQ_INIT(&self->unstarted);
    return self;
}

static void free_job(struct job *job)
{
    if (job->wide_read != NULL) {
        wide_read_release(job->wide_read);
    }
    split_release(&job->split);
    arena_release(job->arena);
}

void router_destroy(struct router *self)
{
    rpc_table_destroy(self->rpcs);
    TAILQ_CONCAT(&self->started, &self->unstarted, link);
    for (struct job *job = TAILQ_FIRST(&self->started), *next; job != NULL; job = next) {
        next = TAILQ_NEXT(job, link);
        free_job(job);
    }
    sessions_release(&self->sessions);
    free(self);
}

Age router_new_age(struct router *self)
{
    Age age = AGE__INIT;

    age.time_us = roster_time_us(self->roster);
    age.tie_break = prng_next(&self->prng);
    return age;
}

uint32_t router_shard_count(const struct router *self)
{
    const Map *map = roster_map(self->roster);

    return map != NULL ? (uint32_t)map->n_shards : 0;
}

uint32_t router_write_quorum(const struct router *self)
{
    const Map *map = roster_map(self->roster);
    size_t voters = map != NULL ? REPLICAS_MAX : 1;

    for (size_t i = 0; map != NULL && i < map->n_shards; i++) {
        voters = min_u64(voters, map->shards[i]->membership->n_voters);
    }
    return (uint32_t)max_u64(voters / 2 + 1, min_u64(voters, map != NULL ? map->write_quorum : 0));
}

int64_t router_time_ms(const struct router *self)
{
    return (int64_t)(roster_time_us(self->roster) / MILLISECOND_US);
}

bool router_has_coordinator(const struct router *self)
{
    return rpc_table_have_coordinator(self->rpcs);
}

bool router_is_full(const struct router *self)
{
    return self->job_count >= JOBS_MAX || self->jobs_bytes >= JOBS_MAX_BYTES;
}

bool router_is_idle(const struct router *self)
{
    return self->job_count == 0;
}

static void record(struct host *host, const struct job *job, Reply__Status status)
{
    enum latency kind = job->rpc.split != NULL ? LATENCY_TRANSACTION
                        : job->rpc.writes      ? LATENCY_WRITE
                                               : LATENCY_READ;

    if (status >= REPLY__STATUS__DONE && status <= REPLY__STATUS__UNKNOWN) {
        host->counters[COUNTER_REPLIES_DONE + status - REPLY__STATUS__DONE]++;
    }
    durations_add(&host->latencies[kind], host->now_us(host) - job->trace.started_us);
}

static uint32_t session_shard(const struct job *job)
{
    return job->rpc.split != NULL ? SESSIONS_ANY_SHARD : job->rpc.shard;
}

/* The job is on no list any more. */
static void conclude(struct job *job, Reply *reply, struct arena *arena)
{
    struct router *self = job->router;

    record(self->host, job, reply->status);
    self->job_count--;
    self->jobs_bytes -= job->rpc.size_bytes;
    if (job->borrows_session) {
        sessions_return(&self->sessions, session_shard(job), job->rpc.request.id);
    }
    job->callback(job->context, reply, arena);
    free_job(job);
}

static void on_answered(struct rpc *rpc, Reply *reply, struct arena *arena)
{
    struct job *job = rpc->context;
    peer_id own = roster_self(job->router->roster);

    reply->redirected = job->split.count == 0 &&
                        (rpc->writes || rpc->request.read == REQUEST__READ__STRONG) &&
                        peer_node(rpc->route.peer) != peer_node(own);
    if (rpc->trace != NULL) {
        reply->trace = job->trace.events;
        reply->n_trace = job->trace.count;
        if (arena != job->arena) {
            arena_depend_on(arena, job->arena);
        }
    }
    TAILQ_REMOVE(&job->router->started, job, link);
    conclude(job, reply, arena);
}

/* There is no check that a whole shard is unchanged, so such a read takes locks instead. */
static bool needs_coordinator(const struct job *job)
{
    const Request *request = &job->rpc.request;

    if (job->rpc.writes) {
        return true;
    }
    for (size_t i = 0; i < request->n_ops && request->read != REQUEST__READ__STALE; i++) {
        if (op_is_on_whole_shard(request->ops[i])) {
            return true;
        }
    }
    return false;
}

static void start(struct router *self, struct job *job)
{
    struct rpc *rpc = &job->rpc;
    Request *request = &rpc->request;
    uint32_t shard_count = router_shard_count(self);

    TAILQ_INSERT_TAIL(&self->started, job, link);
    rpc->writes = ops_write(request->ops, request->n_ops);
    rpc->shard = split_shard_of(request->ops[0], shard_count);
    rpc->trace = request->trace ? &job->trace : NULL;
    if (!split_is_within(request->ops + 1, request->n_ops - 1, rpc->shard, shard_count)) {
        job->split = split_ops(request->ops, request->n_ops, shard_count, job->arena);
    }

    if (job->split.count > 0 && !needs_coordinator(job)) {
        job->wide_read = wide_read_start(self->rpcs, self->host, rpc, &job->split, job->arena);
        return;
    }
    if (job->split.count > 0) {
        rpc->split = &job->split;
        rpc->trace = NULL;
    }

    /* A locked read is done afresh, whatever id it came with: its reply was never promised again.
     */
    if (rpc->writes ? request->id == NULL : rpc->split != NULL) {
        job->borrows_session = true;
        request->id = sessions_borrow(&self->sessions, session_shard(job), job->arena);
    }
    rpc_start(self->rpcs, rpc);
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
    return atlas_is_removed(roster_atlas(self->roster));
}

static bool is_in_cluster(const struct router *self)
{
    return roster_self(self->roster) != PEER_NONE && !is_removed(self);
}

static bool is_kept_out(const struct router *self, const Request *request)
{
    return !restore_admits(roster_map(self->roster), request->restore);
}

void router_submit(struct router *self, Request *request, struct arena *arena,
                   router_callback *callback, void *context)
{
    struct job *job = arena_allocate(arena, sizeof(*job));
    uint64_t now_us = self->host->now_us(self->host);
    uint64_t timeout_us = request->timeout_ms > 0 ? request->timeout_ms * MILLISECOND_US
                                                  : self->settings->request_timeout_us;

    *job = (struct job){
        .rpc =
            {
                .request = *request,
                .size_bytes = arena_size(arena),
                .deadline_us = now_us + min_u64(timeout_us, TIMEOUT_MAX_MS * MILLISECOND_US),
                .callback = on_answered,
                .context = job,
            },
        .router = self,
        .arena = arena_retain(arena),
        .callback = callback,
        .context = context,
        .age = request->age != NULL ? *request->age : router_new_age(self),
        .trace = {.roster = self->roster, .arena = arena, .started_us = now_us},
    };
    job->rpc.request.age = &job->age;
    self->host->counters[COUNTER_REQUESTS]++;
    self->host->counters[COUNTER_OPERATIONS] += request->n_ops;
    self->job_count++;
    self->jobs_bytes += job->rpc.size_bytes;

    struct error error;
    if (is_in_cluster(self) && !is_kept_out(self, request) && is_valid(self, request, &error)) {
        start(self, job);
    } else {
        TAILQ_INSERT_TAIL(&self->unstarted, job, link);
    }
}

void router_on_reply(struct router *self, const struct envelope *envelope)
{
    rpc_table_on_reply(self->rpcs, envelope);
}

static void refuse(struct job *job, Reply__Status status, const char *message)
{
    Reply *reply = message_create(&reply__descriptor, job->arena);

    reply->status = status;
    reply->message = arena_print(job->arena, "%s", message);
    conclude(job, reply, job->arena);
}

static void keep_out(struct router *self, struct job *job, uint64_t now_us)
{
    if (now_us < min_u64(job->rpc.deadline_us, job->trace.started_us + RESTORE_PATIENCE_US)) {
        TAILQ_INSERT_TAIL(&self->unstarted, job, link);
    } else {
        refuse(job, REPLY__STATUS__UNAVAILABLE,
               job->rpc.request.restore == 0 ? RESTORE_UNFINISHED_TEXT : RESTORE_OVERTAKEN_TEXT);
    }
}

static void review_unstarted(struct router *self)
{
    uint64_t now_us = self->host->now_us(self->host);
    struct job_list jobs = TAILQ_HEAD_INITIALIZER(jobs);
    struct error error;

    TAILQ_CONCAT(&jobs, &self->unstarted, link);
    for (struct job *job = TAILQ_FIRST(&jobs), *next; job != NULL; job = next) {
        next = TAILQ_NEXT(job, link);
        if (is_removed(self)) {
            refuse(job, REPLY__STATUS__UNAVAILABLE, "this node has been removed from the cluster");
        } else if (!is_in_cluster(self) && now_us < job->rpc.deadline_us) {
            TAILQ_INSERT_TAIL(&self->unstarted, job, link);
        } else if (!is_in_cluster(self)) {
            refuse(job, REPLY__STATUS__UNAVAILABLE, "this node has not joined a cluster yet");
        } else if (is_kept_out(self, &job->rpc.request)) {
            keep_out(self, job, now_us);
        } else if (is_valid(self, &job->rpc.request, &error)) {
            start(self, job);
        } else {
            refuse(job, REPLY__STATUS__BAD_REQUEST, error.text);
        }
    }
}

void router_end_turn(struct router *self)
{
    if (!TAILQ_EMPTY(&self->unstarted)) {
        review_unstarted(self);
    }
    rpc_table_end_turn(self->rpcs);
}

uint64_t router_deadline_us(const struct router *self)
{
    uint64_t deadline_us = rpc_table_deadline_us(self->rpcs);

    if (TAILQ_EMPTY(&self->unstarted)) {
        return deadline_us;
    }
    bool is_due =
        is_removed(self) ||
        (is_in_cluster(self) && !is_kept_out(self, &TAILQ_FIRST(&self->unstarted)->rpc.request));
    uint64_t pause_us = is_due ? 0 : NO_MAP_RETRY_US;
    return min_u64(deadline_us, self->host->now_us(self->host) + pause_us);
}
