/* The course of a trial and of its tasks, which is the same for every protocol. */
#include "cli/commands/bench/trial.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/units.h"
#include "cli/commands/bench/chooser.h"
#include "client/driver.h"

#define CLEAR_LINE "\r\033[K"
#define REDRAW_US (250 * MILLISECOND_US)

struct trial {
    struct trial_plan plan;
    struct chooser chooser;
    struct prng prng;
    uint64_t tasks_started;

    uint64_t started_us;
    uint64_t succeeded_us;
    uint64_t drawn_us;
    struct figures figures;
};

struct trial *trial_create(const struct trial_plan *plan)
{
    struct trial *self = memory_zeroed(1, sizeof(*self));
    enum key_order order = plan->workload->order;
    uint64_t key_count = order == ORDER_ONE_KEY ? 1 : plan->dataset->key_count;

    self->plan = *plan;
    self->prng.state = driver_random();
    self->chooser =
        order == ORDER_ZIPFIAN ? chooser_zipfian(key_count) : chooser_uniform(key_count);
    return self;
}

void trial_destroy(struct trial *self)
{
    free(self);
}

void trial_start(struct trial *self)
{
    self->started_us = driver_now_us();
    self->succeeded_us = self->started_us;
}

static bool is_open_at(const struct trial *self, uint64_t now_us)
{
    if (*self->plan.interrupted) {
        return false;
    }

    /* Going on after an error could cost a timeout for each key. */
    if (self->plan.workload->order == ORDER_EACH_ONCE) {
        return self->tasks_started < self->plan.dataset->key_count && self->figures.errors == 0;
    }
    return now_us - self->started_us < self->plan.duration_us;
}

bool trial_is_open(const struct trial *self)
{
    return is_open_at(self, driver_now_us());
}

bool trial_next(struct trial *self, struct task *task)
{
    const struct workload *workload = self->plan.workload;
    uint64_t now_us = driver_now_us();

    if (!is_open_at(self, now_us)) {
        return false;
    }

    bool is_get = prng_below(&self->prng, 100) < workload->get_percent;
    *task = (struct task){
        .kind = is_get ? TASK_GET : workload->kind,
        .family = workload->family,
        .keys = {self->tasks_started++},
        .numbers = {OPENING_BALANCE},
        .is_reading = is_get || task_has_two_steps(workload->kind),
        .started_us = now_us,
    };

    if (workload->order != ORDER_EACH_ONCE) {
        task->keys[0] = chooser_next(&self->chooser, &self->prng);
        task->numbers[0] = self->tasks_started;
        task->numbers[1] = self->tasks_started;
    }
    if (task->kind == TASK_ADD) {
        task->numbers[0] = prng_next(&self->prng);
    }
    if (task_key_count(task->kind) == 2) {
        uint64_t candidate = chooser_next(&self->chooser, &self->prng);
        task->keys[1] = dataset_partner(self->plan.dataset, task->keys[0], candidate);
    }
    return true;
}

const char *trial_take_value(struct task *task, size_t position, bool found, Bytes value)
{
    if (!found || value.len < VALUE_NUMBER_BYTES) {
        return "a key that should have been loaded is missing or cut short";
    }

    /* The first key gains one, which the second, if there is one, pays. */
    uint64_t number = bytes_read_u64(value.data);
    task->numbers[position] = position == 0 ? number + 1 : number - 1;
    return NULL;
}

static void count_success(struct trial *self, const struct task *task)
{
    struct figures *figures = &self->figures;
    uint64_t now_us = driver_now_us();
    uint64_t second = (now_us - self->started_us) / SECOND_US;

    histogram_add(&figures->latency_us, now_us - task->started_us);
    if (second < TRIAL_SECONDS_MAX) {
        figures->by_second[second]++;
    }

    figures->longest_stall_us = max_u64(figures->longest_stall_us, now_us - self->succeeded_us);
    self->succeeded_us = now_us;
}

bool trial_end_step(struct trial *self, struct task *task, struct step_outcome outcome)
{
    if (outcome.error != NULL) {
        if (self->figures.errors++ == 0) {
            error_set(&self->figures.first_error, "%s", outcome.error);
        }
        return false;
    }

    if (outcome.conflicted) {
        self->figures.conflicts++;
        task->is_reading = true;
        return trial_is_open(self);
    }

    if (task->is_reading && task_has_two_steps(task->kind)) {
        task->is_reading = false;
        return true;
    }

    if (task_is_job(task->kind) && ++task->job_step < JOB_STEP_COUNT) {
        return true;
    }

    count_success(self, task);
    return false;
}

void trial_tick(struct trial *self)
{
    if (!self->plan.shows_progress || driver_now_us() < self->drawn_us + REDRAW_US) {
        return;
    }

    self->drawn_us = driver_now_us();
    uint64_t elapsed_us = max_u64(1, self->drawn_us - self->started_us);
    uint64_t done = self->figures.latency_us.count;
    uint64_t percent = self->plan.workload->order == ORDER_EACH_ONCE
                           ? 100 * done / self->plan.dataset->key_count
                           : 100 * elapsed_us / self->plan.duration_us;

    fprintf(stderr, CLEAR_LINE "%s  %" PRIu64 "%%  %" PRIu64 "/s  %" PRIu64 " errors",
            self->plan.workload->name, min_u64(percent, 100), done * SECOND_US / elapsed_us,
            self->figures.errors);
}

const struct figures *trial_finish(struct trial *self)
{
    struct figures *figures = &self->figures;
    uint64_t now_us = driver_now_us();

    figures->elapsed_us = max_u64(1, now_us - self->started_us);
    figures->longest_stall_us = max_u64(figures->longest_stall_us, now_us - self->succeeded_us);

    if (self->plan.shows_progress) {
        fputs(CLEAR_LINE, stderr);
    }
    return figures;
}
