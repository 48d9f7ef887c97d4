/* The course of a run: the founding, the faults, the calm, and the inspection. */
#include "tests/sim/run.h"

#include "base/log.h"
#include "tests/sim/audit.h"
#include "tests/sim/faults.h"
#include "tests/sim/inspector.h"
#include "tests/sim/operator.h"
#include "tests/sim/users.h"

#define FOUNDING_PATIENCE_US (2 * SECOND_US)
#define CALM_PATIENCE_US (60 * SECOND_US)

enum {
    FAULTS_DURING_FOUNDING_ODDS = 10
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

static void endure_faults(struct timeline *timeline, const struct shape *shape, struct users *users)
{
    uint64_t end_us = timeline->now_us + shape->faults_us;

    for (unsigned i = 0; i < shape->stirs; i++) {
        timeline_after(timeline, timeline_between(timeline, 0, shape->faults_us), users_stir, users,
                       0);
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

static void await_users(struct timeline *timeline, uint64_t calm_since_us,
                        const struct users *users)
{
    while (!users_are_idle(users)) {
        step_in_calm(timeline, calm_since_us, "a user still waits");
    }
}

uint64_t run_seed(uint64_t seed, bool tracing, struct tally *tally)
{
    struct timeline timeline = timeline_begin(seed, tracing);
    logged_timeline = &timeline;
    log_configure(tracing ? LOG_LEVEL_DEBUG : LOG_LEVEL_ERROR, log_to_trace);

    struct shape shape = shape_draw(&timeline);
    struct world world = world_create(&timeline, &shape);
    struct users *users = users_create(&world.around);
    found(&timeline, &world);

    struct faults faults;
    struct operator_state changes;
    faults_begin(&faults, &world, users_stir, users);
    operator_begin(&changes, &world, users_stir, users);
    endure_faults(&timeline, &shape, users);
    changes.over = true;
    faults_end(&faults);

    uint64_t calm_since_us = timeline.now_us;
    users_enter_calm(users, !faults.coordinators_gone);
    await_users(&timeline, calm_since_us, users);
    users_read_everything(users, faults_spared_the_time(&faults));
    await_users(&timeline, calm_since_us, users);

    while (changes.open_calls > 0) {
        step_in_calm(&timeline, calm_since_us, "the operator still waits");
    }

    struct inspector inspector;
    inspector_begin(&inspector, &world, !faults.coordinators_gone);
    while (inspector.unfinished != NULL) {
        step_in_calm(&timeline, calm_since_us, inspector.unfinished);
    }

    tally->simulated_us += timeline.now_us;
    tally->calls_done += users_halt(users);
    client_halt(inspector.client);
    operator_halt(&changes);
    audit_world(&world, &inspector.indexes);

    while (timeline_step(&timeline)) {
    }
    client_destroy(inspector.client);
    operator_release(&changes);
    users_destroy(users);
    world_destroy(&world, tally->counters, tally->milestones);
    timeline_release(&timeline);
    logged_timeline = NULL;
    tally->runs++;
    return timeline.trace_hash;
}
