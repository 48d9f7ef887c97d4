/* Producers and blocked consumers. */
#include "tests/sim/jobs/job_queues.h"

#include "base/memory.h"
#include "tests/sim/jobs/calm_checks.h"
#include "tests/sim/redis/model_args.h"

#define RETRY_US (200 * MILLISECOND_US)
#define DRAIN_PATIENCE_US (15 * SECOND_US)

/* By then kvd has asked again for any reply that the faults lost. */
#define RESENT_US (3 * SECOND_US)

enum {
    JOBS_MAX = 80,
    JOBS_PER_STIR = 3,
    CONSUMERS_MAX = 12,
    HANG_UP_ODDS = 6,
    TIMEOUT_ODDS = 4,
};

/* The ways that a job can take. */
enum way {
    WAY_MOVED,  /* from list to list, so it is somewhere even if a reply is lost */
    WAY_POPPED, /* from either of two lists */
    WAY_SORTED,
    WAY_GROUP, /* it stays pending */
    WAY_COUNT,
};

/* The job comes last. */
static const struct addition {
    enum way way;
    const char *command;
} additions[] = {
    {WAY_MOVED, "RPUSH {0}new"},      {WAY_POPPED, "RPUSH {2}urgent"},
    {WAY_POPPED, "LPUSH {1}plain"},   {WAY_SORTED, "ZADD {0}ranked 1"},
    {WAY_GROUP, "XADD {3}log * job"},
};

/* A timeout follows the command, and then the rest. */
static const struct taking {
    enum way way;
    const char *command;
    const char *short_timeout;
    const char *rest;
} takings[] = {
    {WAY_MOVED, "BLMOVE {0}new {1}begun LEFT RIGHT", "0.3", ""},
    {WAY_MOVED, "BRPOPLPUSH {1}begun {2}done", "0.3", ""},
    {WAY_POPPED, "BLPOP {2}urgent {1}plain", "0.3", ""},
    {WAY_SORTED, "BZPOPMIN {0}never {0}ranked", "0.3", ""},
    {WAY_GROUP, "XREADGROUP GROUP all one COUNT 1 BLOCK", "300", "STREAMS {3}log >"},
};

/* What shows the jobs that are still stored. */
static const struct store {
    const char *command;
    bool is_waited_for;
    bool needs_coordinator; /* to be emptied */
} stores[] = {
    {"LRANGE {0}new 0 -1", true, true},    {"LRANGE {1}begun 0 -1", true, true},
    {"LRANGE {2}done 0 -1", false, false}, {"LRANGE {2}urgent 0 -1", true, true},
    {"LRANGE {1}plain 0 -1", true, true},  {"ZRANGE {0}ranked 0 -1", true, false},
    {"XRANGE {3}log - +", false, false},
};

#define CREATE_GROUP "XGROUP CREATE {3}log all 0 MKSTREAM"
#define ABANDONED_KEY "{1}abandoned"

struct queued_job {
    enum way way;
    bool is_added;
    bool is_refused;
    unsigned takers; /* a bit for each of `takings` that has got it */
    unsigned copies; /* that were found at the end */
};

struct consumer {
    struct job_queues *queues;
    unsigned taking;
    bool has_timeout;
    bool needs_group;
    bool is_due; /* an event will make it go on */
    struct session *session;
};

/* One connection of a consumer. A reply may still be written after it has ended. */
struct session {
    struct consumer *consumer;
    struct job_connection *connection;
    unsigned node;
    bool is_taking;
    bool is_creating;
};

/* A connection for one command. */
struct visitor {
    struct job_queues *queues;
    struct job_connection *connection;
    struct queued_job *job; /* that it adds; NULL for one that waits and then hangs up */
};

struct job_queues {
    struct calm calm;
    struct queued_job jobs[JOBS_MAX];
    size_t job_count;
    struct consumer consumers[CONSUMERS_MAX];
    size_t consumer_count;
    size_t replies_missing[WAY_COUNT]; /* each of them may have had a job */
    size_t abandoned_replies;
    bool is_stopped;
    bool is_over;
};

/* Calls `visit` for each text in the reply that names a job, and returns how many do. */
static size_t visit_jobs(struct job_queues *self, const struct model_reply *reply,
                         void (*visit)(struct queued_job *job, void *context), void *context)
{
    Bytes text = reply->text;
    int64_t number = 0;
    size_t count = 0;

    if (text.len > 1 && text.data[0] == 'j' &&
        model_parse_integer(bytes_of(text.data + 1, text.len - 1), &number) &&
        (size_t)number < self->job_count) {
        visit(&self->jobs[number], context);
        count++;
    }
    for (size_t i = 0; i < reply->count; i++) {
        count += visit_jobs(self, &reply->items[i], visit, context);
    }
    return count;
}

static void note_taken(struct queued_job *job, void *context)
{
    const struct consumer *consumer = context;
    struct job_queues *self = consumer->queues;

    if (job->way != takings[consumer->taking].way || (job->takers & 1U << consumer->taking)) {
        timeline_fail(self->calm.timeline, "jobs: j%td was taken twice, or from the wrong key",
                      job - self->jobs);
    }
    job->takers |= 1U << consumer->taking;
}

/* One that waits for ever is never told that the cluster is unavailable. */
static bool may_get(const struct consumer *consumer, const struct model_reply *reply)
{
    if (reply->type == MODEL_NULL_ARRAY || model_reply_says(reply, "UNAVAILABLE")) {
        return consumer->has_timeout || model_reply_says(reply, "has been removed");
    }
    return consumer->needs_group || model_reply_says(reply, "UNKNOWN") ||
           model_reply_says(reply, "disk is full");
}

static event_handler consume;

static void go_on_after(struct consumer *consumer, uint64_t delay_us)
{
    if (!consumer->is_due && !consumer->queues->is_over) {
        consumer->is_due = true;
        timeline_after(consumer->queues->calm.timeline, delay_us, consume, consumer, 0);
    }
}

static void on_consumer_reply(void *context, const struct model_reply *reply)
{
    struct session *session = context;
    struct consumer *consumer = session->consumer;
    struct job_queues *self = consumer->queues;
    const struct taking *taking = &takings[consumer->taking];

    if (reply != NULL && session->is_taking) {
        consumer->needs_group = model_reply_says(reply, "NOGROUP No such key");
        self->replies_missing[taking->way] -= !model_reply_says(reply, "UNKNOWN");
        if (visit_jobs(self, reply, note_taken, consumer) != 1 && !may_get(consumer, reply)) {
            calm_fail(&self->calm, taking->command, reply);
        }
    }
    session->is_taking &= reply == NULL;
    session->is_creating = false;
    go_on_after(consumer, reply == NULL || reply->type == MODEL_ERROR ? RETRY_US : 1);
}

static struct session *open_session(struct consumer *consumer)
{
    const struct calm *calm = &consumer->queues->calm;
    struct session *session = arena_allocate(calm->arena, sizeof(*session));
    unsigned node = consumer->queues->is_stopped
                        ? calm_pick_node(calm)
                        : timeline_pick(calm->timeline, calm->world->node_count);

    *session = (struct session){.consumer = consumer, .node = node};
    session->connection =
        job_connection_dial(calm->world, node, calm->arena, on_consumer_reply, session);
    return session;
}

static void consume(void *context, uint64_t unused)
{
    struct consumer *consumer = context;
    struct job_queues *self = consumer->queues;
    const struct taking *taking = &takings[consumer->taking];

    (void)unused;
    consumer->is_due = false;
    if (self->is_over || (self->is_stopped && consumer->has_timeout)) {
        return;
    }
    if (consumer->session == NULL || !job_connection_is_open(consumer->session->connection)) {
        consumer->session = open_session(consumer);
    }

    struct session *session = consumer->session;
    if (session->is_taking || session->is_creating) {
        return;
    }
    session->is_creating = consumer->needs_group;
    session->is_taking = !consumer->needs_group;
    consumer->needs_group = false;
    self->replies_missing[taking->way] += session->is_taking;
    job_connection_send(session->connection,
                        session->is_creating
                            ? CREATE_GROUP
                            : arena_print(self->calm.arena, "%s %s %s", taking->command,
                                          consumer->has_timeout ? taking->short_timeout : "0",
                                          taking->rest));
}

static void hang_up_consumer(struct consumer *consumer)
{
    if (consumer->session != NULL) {
        job_connection_hang_up(consumer->session->connection);
        go_on_after(consumer, RETRY_US);
    }
}

/* Each kind of taking has one consumer that never looks again by itself. */
struct job_queues *job_queues_create(const struct world *world)
{
    struct job_queues *self = memory_zeroed(1, sizeof(*self));
    struct timeline *timeline = world->around.timeline;

    self->calm = (struct calm){world, timeline, arena_create()};
    if (world->around.shape->with_job_queues) {
        self->consumer_count = timeline_between(timeline, COUNT_OF(takings), CONSUMERS_MAX);
    }
    for (size_t i = 0; i < self->consumer_count; i++) {
        self->consumers[i] = (struct consumer){
            .queues = self,
            .taking = (unsigned)(i % COUNT_OF(takings)),
            .has_timeout = i >= COUNT_OF(takings) && timeline_one_in(timeline, TIMEOUT_ODDS),
        };
        go_on_after(&self->consumers[i], timeline_between(timeline, 1, SECOND_US));
    }
    return self;
}

void job_queues_destroy(struct job_queues *self)
{
    arena_release(self->calm.arena);
    free(self);
}

static void hang_up_visitor(void *context, uint64_t unused)
{
    (void)unused;
    job_connection_hang_up(((struct visitor *)context)->connection);
}

static void on_visitor_reply(void *context, const struct model_reply *reply)
{
    struct visitor *visitor = context;

    if (reply != NULL && visitor->job != NULL) {
        visitor->job->is_added = reply->type != MODEL_ERROR;
        visitor->job->is_refused = model_reply_says(reply, "nothing was written");
        timeline_after(visitor->queues->calm.timeline, 1, hang_up_visitor, visitor, 0);
    } else if (reply != NULL) {
        visitor->queues->abandoned_replies += reply->type == MODEL_ARRAY;
    }
}

static struct visitor *visit(struct job_queues *self, const char *command, struct queued_job *job)
{
    const struct calm *calm = &self->calm;
    struct visitor *visitor = arena_allocate(calm->arena, sizeof(*visitor));

    *visitor = (struct visitor){.queues = self, .job = job};
    visitor->connection =
        job_connection_dial(calm->world, timeline_pick(calm->timeline, calm->world->node_count),
                            calm->arena, on_visitor_reply, visitor);
    job_connection_send(visitor->connection, command);
    return visitor;
}

void job_queues_stir(struct job_queues *self)
{
    struct timeline *timeline = self->calm.timeline;

    if (self->consumer_count == 0 || self->is_stopped) {
        return;
    }
    for (size_t left = timeline_between(timeline, 1, JOBS_PER_STIR);
         left > 0 && self->job_count < JOBS_MAX; left--) {
        const struct addition *addition = &additions[timeline_pick(timeline, COUNT_OF(additions))];
        size_t number = self->job_count++;

        self->jobs[number].way = addition->way;
        visit(self, arena_print(self->calm.arena, "%s j%zu", addition->command, number),
              &self->jobs[number]);
    }

    if (timeline_one_in(timeline, HANG_UP_ODDS)) {
        hang_up_consumer(&self->consumers[timeline_pick(timeline, self->consumer_count)]);
    }
    if (timeline_one_in(timeline, HANG_UP_ODDS)) {
        struct visitor *visitor = visit(self, "BLPOP " ABANDONED_KEY " 0", NULL);
        timeline_after(timeline, timeline_spread(timeline, 1, RETRY_US), hang_up_visitor, visitor,
                       0);
    }
}

void job_queues_stop(struct job_queues *self)
{
    self->is_stopped = true;
}

/* Returns what still shows a job that somebody waits for, or NULL. */
static const char *find_undrained(struct job_queues *self, bool with_coordinators)
{
    for (size_t i = 0; i < COUNT_OF(stores); i++) {
        if (stores[i].is_waited_for && (with_coordinators || !stores[i].needs_coordinator) &&
            calm_call(&self->calm, stores[i].command)->count > 0) {
            return stores[i].command;
        }
    }

    if (calm_call(&self->calm, "EXISTS {3}log")->number == 0) {
        return NULL;
    }
    return calm_call(&self->calm, "XINFO GROUPS {3}log")->count == 0 ||
                   calm_call(&self->calm, "XPENDING {3}log all")->items[0].number !=
                       calm_call(&self->calm, "XLEN {3}log")->number
               ? "XPENDING {3}log all"
               : NULL;
}

/* The consumers are left asleep as the faults have left them, but for those on removed nodes. */
static void await_drained(struct job_queues *self, bool with_coordinators)
{
    uint64_t deadline_us = self->calm.timeline->now_us + DRAIN_PATIENCE_US;

    for (size_t i = 0; i < self->consumer_count; i++) {
        const struct session *session = self->consumers[i].session;

        if (session != NULL &&
            !world_has_place_for(self->calm.world, station_of(session->node, PEER_KVD))) {
            hang_up_consumer(&self->consumers[i]);
        }
    }
    for (const char *left; (left = find_undrained(self, with_coordinators)) != NULL;) {
        if (self->calm.timeline->now_us > deadline_us) {
            timeline_fail(self->calm.timeline, "jobs: a waiter sleeps beside a job: see %s", left);
        }
        calm_let_pass(&self->calm, RETRY_US);
    }
}

static void note_copy(struct queued_job *job, void *unused)
{
    (void)unused;
    job->copies++;
}

static void check_jobs(struct job_queues *self)
{
    size_t lost[WAY_COUNT] = {0};

    for (size_t i = 0; i < self->job_count; i++) {
        const struct queued_job *job = &self->jobs[i];
        bool stays_stored = job->way == WAY_MOVED || job->way == WAY_GROUP;
        unsigned places = job->copies + (!stays_stored && job->takers != 0);

        if (places > (job->is_refused ? 0 : 1)) {
            timeline_fail(self->calm.timeline, "jobs: j%zu is doubled, or was said not to be added",
                          i);
        }
        if (places == 0 && (job->is_added || job->takers != 0) &&
            (stays_stored || ++lost[job->way] > self->replies_missing[job->way])) {
            timeline_fail(self->calm.timeline, "jobs: j%zu is lost", i);
        }
    }
}

/* If a stall kept the close from kvd, it has written a reply. */
static void check_abandoned(struct job_queues *self)
{
    calm_call(&self->calm, "RPUSH " ABANDONED_KEY " x");
    calm_let_pass(&self->calm, RETRY_US);
    if (calm_call(&self->calm, "LLEN " ABANDONED_KEY)->number == 0 &&
        self->abandoned_replies == 0) {
        timeline_fail(self->calm.timeline, "jobs: an element was taken for a client that had gone");
    }
}

void job_queues_finish(struct job_queues *self, bool with_coordinators)
{
    if (self->consumer_count == 0) {
        return;
    }

    await_drained(self, with_coordinators);
    calm_let_pass(&self->calm, RESENT_US);
    check_abandoned(self);
    calm_check_races(&self->calm);
    calm_check_order(&self->calm);

    for (size_t i = 0; i < COUNT_OF(stores); i++) {
        visit_jobs(self, calm_call(&self->calm, stores[i].command), note_copy, NULL);
    }

    self->is_over = true;
    for (size_t i = 0; i < self->consumer_count; i++) {
        struct consumer *consumer = &self->consumers[i];

        /* With no coordinator, one that seems asleep may have taken a job and not know it. */
        if (with_coordinators && consumer->session != NULL &&
            job_connection_is_open(consumer->session->connection)) {
            self->replies_missing[takings[consumer->taking].way] -= consumer->session->is_taking;
        }
        hang_up_consumer(consumer);
    }
    check_jobs(self);
}
