/* The users of a simulated cluster. */
#include "tests/sim/users.h"

#include <inttypes.h>

#include "base/memory.h"
#include "command/op.h"
#include "tests/sim/backup_client.h"
#include "tests/sim/describe.h"
#include "tests/sim/history_recorder.h"
#include "tests/sim/renamer.h"
#include "tests/sim/workload.h"

enum {
    OPEN_CALLS_MAX = 3, /* for each user */
    TIMEOUT_MIN_MS = 50,
    TIMEOUT_MAX_DURING_FAULTS_MS = 4000,
    CALM_TIMEOUT_MS = 10000,
    CALM_BURST = 2,
};

struct user {
    struct users *users;
    struct client *client;
    unsigned open_calls;
};

struct call {
    struct user *user;
    struct job *job;
    Request *request;
    bool in_calm;
    uint64_t jobs_to_follow;
};

struct users {
    const struct world *world;
    struct timeline *timeline;
    const struct shape *shape;
    struct workload *workload;
    struct history_recorder *recorder;
    struct renamer *renamer;
    struct backup_client *backup_client;
    struct user all[SHAPE_USERS_MAX];

    bool in_calm;
    uint64_t calm_since_us;
    bool with_coordinators;
    unsigned bursts; /* scheduled or under way */
    const struct job *last_job;
    bool time_was_right;
    uint64_t calls_done;
};

struct users *users_create(const struct world *world)
{
    const struct surroundings *surroundings = &world->around;
    struct users *self = memory_allocate(sizeof(*self));

    *self = (struct users){
        .world = world,
        .timeline = surroundings->timeline,
        .shape = surroundings->shape,
        .with_coordinators = true,
    };
    self->workload = workload_create(self->timeline, self->shape);
    self->recorder = history_recorder_create(self->timeline, self->shape);
    self->renamer = renamer_create(surroundings);
    self->backup_client = backup_client_create(surroundings, self->workload, self->recorder);
    for (unsigned i = 0; i < self->shape->users; i++) {
        self->all[i] = (struct user){.users = self, .client = client_create(surroundings)};
    }
    return self;
}

void users_destroy(struct users *self)
{
    for (unsigned i = 0; i < self->shape->users; i++) {
        client_destroy(self->all[i].client);
    }
    backup_client_destroy(self->backup_client);
    renamer_destroy(self->renamer);
    history_recorder_destroy(self->recorder);
    workload_destroy(self->workload);
    free(self);
}

static void trace_call(const struct call *call, const char *verb, const void *message)
{
    const struct users *self = call->user->users;

    if (self->timeline->tracing) {
        struct buffer text = {0};

        describe_message(message, &text);
        timeline_note(self->timeline, "USER %td %s job %" PRIu64 ": %s", call->user - self->all,
                      verb, call->job->number, text.data);
        buffer_release(&text);
    }
}

/* A repeat that a full disk refuses leaves the first call's outcome unknown. */
static bool is_progress(const struct users *self, const Reply *reply)
{
    bool may_seem_full = self->timeline->now_us < self->calm_since_us + NEWS_SPREAD_US;

    return reply->status == REPLY__STATUS__DONE || reply->status == REPLY__STATUS__FAILED ||
           reply->applied ||
           (may_seem_full &&
            strstr(reply->message, failure_text(FAILURE__REASON__DISK_FULL)) != NULL);
}

static void go_on(void *context, uint64_t jobs_left);

static void on_reply(void *context, const struct client_outcome *outcome)
{
    const struct call *call = context;
    struct users *self = call->user->users;
    const Reply *reply = outcome->message;

    trace_call(call, "ends", reply);
    if (call->in_calm && !is_progress(self, reply)) {
        timeline_fail(self->timeline, "progress: job %" PRIu64 " did not finish in the calm: %s",
                      call->job->number, reply->message);
    }

    if (reply->status == REPLY__STATUS__DONE &&
        ops_write(call->request->ops, call->request->n_ops) &&
        !world_quorum_flushed_since(self->world, call->job->invoked_us)) {
        timeline_fail(self->timeline,
                      "durability: job %" PRIu64 " was acknowledged without its write quorum",
                      call->job->number);
    }

    history_recorder_on_reply(self->recorder, call->job, call->request, reply, outcome->arena);
    workload_learn(self->workload, call->job);
    if (call->job == self->last_job) {
        history_recorder_close(self->recorder, self->time_was_right);
    }

    self->calls_done += reply->status == REPLY__STATUS__DONE;
    call->user->open_calls--;
    timeline_after(self->timeline, 1, go_on, call->user,
                   call->in_calm == self->in_calm ? call->jobs_to_follow : 0);
}

static void begin_call(struct user *user, struct job *job, uint64_t jobs_to_follow)
{
    struct users *self = user->users;
    struct arena *arena = arena_create();
    struct call *call = arena_allocate(arena, sizeof(*call));

    *call =
        (struct call){user, job, message_copy(job->request, arena), self->in_calm, jobs_to_follow};
    call->request->timeout_ms = self->in_calm
                                    ? CALM_TIMEOUT_MS
                                    : (uint32_t)timeline_spread(self->timeline, TIMEOUT_MIN_MS,
                                                                TIMEOUT_MAX_DURING_FAULTS_MS);
    job->in_calm = self->in_calm;
    user->open_calls++;

    trace_call(call, "calls", call->request);
    history_recorder_on_call(self->recorder, job);
    client_core_submit(client_use(user->client), call->request, arena, on_reply, call);
    arena_release(arena);
}

static void go_on(void *context, uint64_t jobs_left)
{
    struct user *user = context;
    struct users *self = user->users;

    if (jobs_left > 0 && (user->open_calls < OPEN_CALLS_MAX || self->in_calm)) {
        begin_call(user, workload_next(self->workload, self->with_coordinators), jobs_left - 1);
    } else {
        self->bursts--;
    }
}

static void begin_burst(struct user *user, uint64_t jobs)
{
    struct users *self = user->users;
    uint64_t delay_us = timeline_between(self->timeline, 0, self->shape->latency_us);

    self->bursts++;
    timeline_after(self->timeline, delay_us, go_on, user, jobs);
}

void users_stir(struct users *self)
{
    if (self->in_calm) {
        return;
    }
    for (unsigned i = 0; i < self->shape->users; i++) {
        if (timeline_one_in(self->timeline, 2)) {
            begin_burst(&self->all[i], timeline_between(self->timeline, 1, self->shape->burst));
        }
    }
    if (self->shape->with_renamer) {
        renamer_stir(self->renamer);
    }
    backup_client_stir(self->backup_client);
}

void users_enter_calm(struct users *self, bool with_coordinators)
{
    self->in_calm = true;
    self->calm_since_us = self->timeline->now_us;
    self->with_coordinators = with_coordinators;
    for (unsigned i = 0; i < self->shape->users; i++) {
        begin_burst(&self->all[i], CALM_BURST);
    }
}

bool users_are_idle(const struct users *self)
{
    return self->bursts == 0 && renamer_is_idle(self->renamer) &&
           backup_client_is_idle(self->backup_client);
}

void users_read_everything(struct users *self, bool time_was_right)
{
    struct job *job = workload_read_everything(self->workload);

    self->last_job = job;
    self->time_was_right = time_was_right;
    self->bursts++;
    begin_call(&self->all[0], job, 0);
}

uint64_t users_halt(struct users *self)
{
    for (unsigned i = 0; i < self->shape->users; i++) {
        client_halt(self->all[i].client);
    }
    backup_client_halt(self->backup_client);
    return self->calls_done;
}
