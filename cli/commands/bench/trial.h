/* One run of one workload: hands out its tasks, takes their outcomes, and keeps the figures. */
#ifndef CLI_COMMANDS_BENCH_TRIAL_H
#define CLI_COMMANDS_BENCH_TRIAL_H

#include <signal.h>

#include "base/error.h"
#include "cli/commands/bench/histogram.h"
#include "cli/commands/bench/workload.h"
#include "client/ringvote.h"

enum {
    OPENING_BALANCE = 1000000, /* the number in each value that `load` writes */
    TRIAL_SECONDS_MAX = 24 * 60 * 60,
    TRIAL_TICK_MS = 100, /* the longest that a generator waits between calls of trial_tick() */
};

struct trial_plan {
    const struct workload *workload;
    struct dataset *dataset;
    size_t clients;
    size_t pipeline; /* tasks that each client sends at once */
    enum rv_read read;
    uint64_t duration_us;
    const volatile sig_atomic_t *interrupted; /* once set, no further task starts */
    bool shows_progress;
};

struct figures {
    struct histogram latency_us; /* of the tasks that succeeded, with their repeats */
    uint64_t elapsed_us;
    uint64_t longest_stall_us; /* in which no task succeeded */
    uint64_t conflicts;        /* transfers that started again */
    uint64_t errors;
    struct error first_error;
    uint32_t by_second[TRIAL_SECONDS_MAX]; /* successes */
};

/* What became of one step of a task. */
struct step_outcome {
    const char *error; /* or NULL */
    bool conflicted;
};

struct trial;

struct trial *trial_create(const struct trial_plan *plan);
void trial_destroy(struct trial *self);

/* Starts the clock. */
void trial_start(struct trial *self);

/* Whether further tasks are to be started. */
bool trial_is_open(const struct trial *self);

/* Makes the next task, or returns false if the trial is no longer open. */
bool trial_next(struct trial *self, struct task *task);

/* Takes what a reading step found for one of the task's keys. Returns an error, or NULL. */
const char *trial_take_value(struct task *task, size_t position, bool found, Bytes value);

/* Returns true if the task has a further step, which the caller must send. */
bool trial_end_step(struct trial *self, struct task *task, struct step_outcome outcome);

/* Draws the progress now and then. */
void trial_tick(struct trial *self);

/* Stops the clock, once no task is in flight. The figures live as long as the trial. */
const struct figures *trial_finish(struct trial *self);

#endif
