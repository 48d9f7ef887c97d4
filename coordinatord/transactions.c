/* Requests across shards: their queue, their retries, and their deadlines. */
#include "coordinatord/transactions.h"

#include "base/backoff.h"
#include "base/memory.h"
#include "base/prng.h"
#include "command/op.h"
#include "coordinatord/attempt.h"

#define JOBS_MAX_BYTES (2 * TRANSACTION_MAX_BYTES)

/* A loser waits about as long as the winner needs, and longer each time that it loses. */
#define BACKOFF_FIRST_US (2 * MILLISECOND_US)
#define BACKOFF_MAX_US (32 * MILLISECOND_US)

/* While a shard has no leader, an attempt would only lock the others. */
#define BLOCKED_RETRY_US (10 * MILLISECOND_US)

enum {
    PATIENCE_TIMES_MAX = 3
};

struct transactions {
    struct attempt_owner owner; /* first, so that its callbacks can cast */
    struct cluster_view *cluster;
    struct txn_journal *journal;
    struct prng prng;

    TAILQ_HEAD(, job) jobs;
    size_t jobs_bytes;
    struct key_queue queue;
    uint64_t scan_at_us;
};

static uint64_t now_us(const struct transactions *self)
{
    return self->owner.host->now_us(self->owner.host);
}

static void drop(struct transactions *self, struct job *job)
{
    key_queue_leave(&self->queue, &job->entry);
    attempt_leave(job);
    TAILQ_REMOVE(&self->jobs, job, link);
    self->jobs_bytes -= job->held_bytes;
    job_destroy(job);
}

static void retry_after(struct transactions *self, struct job *job, uint64_t pause_us)
{
    key_queue_leave(&self->queue, &job->entry);
    job->retry_at_us = now_us(self) + pause_us;
    self->scan_at_us = min_u64(self->scan_at_us, job->retry_at_us);
}

static void back_off(struct transactions *self, struct job *job)
{
    uint64_t longest_us = backoff_us(BACKOFF_FIRST_US, BACKOFF_MAX_US, job->failed_attempts++);

    if (job->lost_a_lock) {
        self->owner.host->counters[COUNTER_LOCK_RETRIES]++;
    } else if (job->patience_times < PATIENCE_TIMES_MAX) {
        job->patience_times++;
    }
    retry_after(self, job, prng_below(&self->prng, longest_us));
}

static void on_decided(struct attempt_owner *owner, struct job *job)
{
    key_queue_leave(&((struct transactions *)owner)->queue, &job->entry);
}

/* Whatever leaves the reply unknown leads to another attempt. */
static void on_ended(struct attempt_owner *owner, struct job *job)
{
    struct transactions *self = (struct transactions *)owner;

    if (job->reply != NULL) {
        job->reply->trace = job->trace.events;
        job->reply->n_trace = job->trace.count;
        owner->host->send(owner->host, job->from, MESSAGE_REPLY, job->reply);
        drop(self, job);
    } else if (job->was_adjusted && !job->lost_a_lock) {
        retry_after(self, job, 0);
    } else {
        back_off(self, job);
    }
}

struct transactions *transactions_create(struct host *host, struct cluster_view *cluster,
                                         struct coordinator *coordinator,
                                         struct txn_journal *journal)
{
    struct transactions *self = memory_allocate(sizeof(*self));

    *self = (struct transactions){
        .owner = {host, coordinator, on_decided, on_ended},
        .cluster = cluster,
        .journal = journal,
        .prng = {host->random(host)},
        .scan_at_us = NEVER,
    };
    TAILQ_INIT(&self->jobs);
    key_queue_init(&self->queue);
    return self;
}

void transactions_destroy(struct transactions *self)
{
    while (!TAILQ_EMPTY(&self->jobs)) {
        drop(self, TAILQ_FIRST(&self->jobs));
    }
    key_queue_release(&self->queue);
    free(self);
}

bool transactions_are_idle(const struct transactions *self)
{
    return TAILQ_EMPTY(&self->jobs);
}

static bool has_leaders(const struct transactions *self, const struct job *job)
{
    for (size_t i = 0; i < job->split.count; i++) {
        if (cluster_view_shard_leader(self->cluster, job->split.parts[i].shard).peer == PEER_NONE) {
            return false;
        }
    }
    return true;
}

static bool can_begin(struct transactions *self, const struct job *job)
{
    return txn_journal_is_ready(self->journal) && !coordinator_is_full(self->owner.coordinator) &&
           storage_pressure(self->journal->storage) == PRESSURE_NONE && has_leaders(self, job) &&
           cluster_view_announce_work(self->cluster, job->held_bytes);
}

/* The order within a group is free, so one that must wait holds up none of the others. */
static void begin_group(struct transactions *self, struct queue_entry *first)
{
    for (struct queue_entry **link = &first; *link != NULL;) {
        struct job *job = (struct job *)*link;
        if (can_begin(self, job)) {
            link = &job->entry.next;
        } else {
            *link = job->entry.next;
            retry_after(self, job, BLOCKED_RETRY_US);
        }
    }

    if (first != NULL) {
        TxnId id = txn_journal_next_id(self->journal, peer_node(cluster_view_self(self->cluster)));
        attempt_begin(&self->owner, (struct job *)first, id,
                      (int64_t)(cluster_view_time_us(self->cluster) / MILLISECOND_US));
    }
}

static void refuse(struct transactions *self, const struct envelope *envelope, Reply__Status status,
                   const char *message)
{
    Reply reply = REPLY__INIT;

    reply.call = ((const Request *)envelope->body)->call;
    reply.status = status;
    reply.message = (char *)message;
    self->owner.host->send(self->owner.host, envelope->from, MESSAGE_REPLY, &reply);
}

static bool is_valid(const Request *request, uint32_t shard_count, struct error *error)
{
    if (request->age == NULL || request->id == NULL || request->id->session.len != SESSION_BYTES) {
        return error_set(error, "the request has no age or no id");
    }
    return request_validate(request, shard_count, error) &&
           (split_is_possible(request->ops, request->n_ops, shard_count) ||
            error_set(error, "an operation has keys in several shards"));
}

static void add_job(struct transactions *self, const struct envelope *envelope)
{
    struct job *job = job_create(envelope, self->cluster, now_us(self));

    TAILQ_INSERT_TAIL(&self->jobs, job, link);
    self->jobs_bytes += job->held_bytes;
    self->scan_at_us = min_u64(self->scan_at_us, job->deadline_us);
    key_queue_join(&self->queue, &job->entry);
}

void transactions_on_request(struct transactions *self, const struct envelope *envelope)
{
    const Map *map = cluster_view_map(self->cluster);
    struct error error;

    self->owner.host->counters[COUNTER_REQUESTS]++;
    if (cluster_view_self(self->cluster) == PEER_NONE || self->jobs_bytes >= JOBS_MAX_BYTES ||
        cluster_view_has_just_thawed(self->cluster)) {
        refuse(self, envelope, REPLY__STATUS__RETRY, "");
    } else if (!is_valid(envelope->body, (uint32_t)map->n_shards, &error)) {
        refuse(self, envelope, REPLY__STATUS__BAD_REQUEST, error.text);
    } else {
        add_job(self, envelope);
    }
}

static bool is_pausing(const struct job *job)
{
    return job->attempt == NULL && job->entry.state == ENTRY_OUT;
}

/* A job that runs out of time gets no reply: kvd has the same deadline, and reports it. */
static void scan(struct transactions *self, uint64_t scanned_us)
{
    self->scan_at_us = NEVER;
    for (struct job *job = TAILQ_FIRST(&self->jobs), *next; job != NULL; job = next) {
        next = TAILQ_NEXT(job, link);
        if (scanned_us >= job->deadline_us) {
            drop(self, job);
            continue;
        }
        if (is_pausing(job) && scanned_us >= job->retry_at_us) {
            key_queue_join(&self->queue, &job->entry);
        }
        self->scan_at_us =
            min_u64(self->scan_at_us, is_pausing(job) ? job->retry_at_us : job->deadline_us);
    }
}

uint64_t transactions_end_turn(struct transactions *self)
{
    if (TAILQ_EMPTY(&self->jobs)) {
        self->scan_at_us = NEVER;
        return NEVER;
    }

    uint64_t scanned_us = now_us(self);
    if (scanned_us >= self->scan_at_us) {
        scan(self, scanned_us);
    }
    for (struct queue_entry *group; (group = key_queue_take(&self->queue)) != NULL;) {
        begin_group(self, group);
    }
    return self->scan_at_us;
}
