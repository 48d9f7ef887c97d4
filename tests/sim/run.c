/* The course of a run: the founding, the faults, the calm, and the inspection. */
#include "tests/sim/run.h"

#include "base/log.h"
#include "tests/sim/audit.h"
#include "tests/sim/faults.h"
#include "tests/sim/jobs/job_queues.h"
#include "tests/sim/operator.h"
#include "tests/sim/pubsub/pubsub_clients.h"
#include "tests/sim/scenarios.h"
#include "tests/sim/status_client.h"
#include "tests/sim/users.h"

#define FOUNDING_PATIENCE_US (2 * SECOND_US)
#define CALM_PATIENCE_US (60 * SECOND_US)

enum {
    FAULTS_DURING_FOUNDING_ODDS = 10
};

/* All who send requests. */
struct load {
    struct users *users;
    struct redis_clients *redis_clients;
    struct pubsub_clients *pubsub_clients; /* NULL in most runs */
    struct job_queues *job_queues;
};

/* The log's sink has no context of its own. */
static const struct timeline *logged_timeline;

/* An error, such as a broken invariant, is shown even without a trace. */
static void log_to_trace(enum log_level level, const char *line)
{
    const char *name = daemon_current() != NULL ? daemon_name(daemon_current()) : "the simulator";

    if (level == LOG_LEVEL_ERROR) {
        timeline_warn(logged_timeline, "%s logs: %s", name, line);
    } else {
        timeline_note(logged_timeline, "%s logs: %s", name, line);
    }
}

static void found(struct timeline *timeline, const struct world *world)
{
    if (timeline_one_in(timeline, FAULTS_DURING_FOUNDING_ODDS)) {
        return;
    }
    while (timeline->now_us < FOUNDING_PATIENCE_US && !world_is_founded(world) &&
           timeline_step(timeline)) {
    }
}

static void stir(void *context, uint64_t unused)
{
    const struct load *load = context;

    (void)unused;
    users_stir(load->users);
    redis_clients_stir(load->redis_clients);
    job_queues_stir(load->job_queues);
    if (load->pubsub_clients != NULL) {
        pubsub_clients_stir(load->pubsub_clients);
    }
}

static void endure_faults(struct timeline *timeline, const struct shape *shape, struct load *load)
{
    uint64_t end_us = timeline->now_us + shape->faults_us;

    for (unsigned i = 0; i < shape->stirs; i++) {
        timeline_after(timeline, timeline_between(timeline, 0, shape->faults_us), stir, load, 0);
    }
    while (timeline->now_us < end_us && timeline_step(timeline)) {
    }
}

static void step_in_calm(struct timeline *timeline, uint64_t calm_since_us, const char *unfinished)
{
    if (!timeline_step(timeline) || timeline->now_us > calm_since_us + CALM_PATIENCE_US) {
        timeline_fail(timeline, "progress: after a long calm, %s", unfinished);
    }
}

static void await_load(struct timeline *timeline, uint64_t calm_since_us, const struct load *load)
{
    while (!users_are_idle(load->users)) {
        step_in_calm(timeline, calm_since_us, "a user still waits");
    }
    while (!redis_clients_are_idle(load->redis_clients)) {
        step_in_calm(timeline, calm_since_us, "a Redis client still waits");
    }
}

static void await_rest(struct timeline *timeline, uint64_t calm_since_us,
                       const struct status_client *status_client)
{
    while (status_client->unfinished != NULL) {
        step_in_calm(timeline, calm_since_us, status_client->unfinished);
    }
}

/* Unlike the library, a Redis client does not try again. So its commands must succeed only now,
 * when the cluster has come to rest. */
static void finish_redis_clients(struct timeline *timeline, const struct load *load,
                                 struct status_client *status_client)
{
    uint64_t since_us = timeline->now_us;

    redis_clients_enter_calm(load->redis_clients, status_client->with_directory);
    await_load(timeline, since_us, load);
    redis_clients_read_everything(load->redis_clients);
    await_load(timeline, since_us, load);

    status_client_look_again(status_client);
    await_rest(timeline, since_us, status_client);
}

uint64_t run_seed(uint64_t seed, bool tracing, struct tally *tally)
{
    struct timeline timeline = timeline_begin(seed, tracing);
    logged_timeline = &timeline;
    log_configure(tracing ? LOG_LEVEL_DEBUG : LOG_LEVEL_ERROR, log_to_trace);

    struct shape shape = shape_draw(&timeline);
    struct world world = world_create(&timeline, &shape);
    struct users *users = users_create(&world);
    struct load load = {users, redis_clients_create(&world), NULL, job_queues_create(&world)};
    found(&timeline, &world);
    load.pubsub_clients = shape.with_pubsub ? pubsub_clients_start(&world) : NULL;

    struct faults faults;
    struct operator_state changes;
    struct scenario_state scenario;
    faults_begin(&faults, &world, stir, &load);
    operator_begin(&changes, &world, stir, &load);
    scenario_begin(&scenario, &world, load.redis_clients);
    endure_faults(&timeline, &shape, &load);
    redis_clients_stop(load.redis_clients);
    job_queues_stop(load.job_queues);
    if (shape.with_pubsub) {
        pubsub_clients_stop(load.pubsub_clients);
    }
    changes.over = true;
    faults_end(&faults);

    uint64_t calm_since_us = timeline.now_us;
    users_enter_calm(users, !faults.coordinators_gone);
    await_load(&timeline, calm_since_us, &load);
    if (!shape.redis_only) {
        users_read_everything(users, faults_spared_the_time(&faults));
        await_load(&timeline, calm_since_us, &load);
    }

    while (changes.open_calls > 0) {
        step_in_calm(&timeline, calm_since_us, "the operator still waits");
    }

    struct status_client status_client;
    status_client_begin(&status_client, &world, !faults.coordinators_gone);
    await_rest(&timeline, calm_since_us, &status_client);
    if (shape.with_pubsub) {
        pubsub_clients_finish(load.pubsub_clients);
        status_client_look_again(&status_client);
        await_rest(&timeline, timeline.now_us, &status_client);
    }
    if (shape.with_job_queues) {
        job_queues_finish(load.job_queues, status_client.with_directory);
        status_client_look_again(&status_client);
        await_rest(&timeline, timeline.now_us, &status_client);
    }
    if (shape.redis_clients > 0) {
        finish_redis_clients(&timeline, &load, &status_client);
        redis_clients_check(load.redis_clients, faults_spared_the_time(&faults),
                            tally->redis_counts);
    }

    faults_check_alarms(&faults);
    tally->simulated_us += timeline.now_us;
    tally->calls_done += users_halt(users);
    client_halt(status_client.client);
    operator_halt(&changes);
    audit_world(&world, &status_client.indexes);

    while (timeline_step(&timeline)) {
    }
    client_destroy(status_client.client);
    operator_release(&changes);
    users_destroy(users);
    redis_clients_destroy(load.redis_clients);
    job_queues_destroy(load.job_queues);
    if (shape.with_pubsub) {
        pubsub_clients_destroy(load.pubsub_clients);
    }
    world_destroy(&world, tally->counters, tally->milestones);
    timeline_release(&timeline);
    logged_timeline = NULL;
    tally->runs++;
    return timeline.trace_hash;
}
