/* The runs that take too long to share a turn of the event loop. */
#include "kvd/heavy_runs.h"

/* Each may take script_memory_bytes. */
enum {
    LONG_RUNS_MAX = 4
};

void heavy_runs_init(struct heavy_runs *self, struct host *host)
{
    *self = (struct heavy_runs){.host = host};
    TAILQ_INIT(&self->queue);
}

void heavy_runs_release(struct heavy_runs *self)
{
    struct heavy_run *each;

    self->host->scripts->kills++;
    TAILQ_FOREACH (each, &self->queue, link) {
        while (each->long_run.fiber != NULL && !fiber_resume(each->long_run.fiber)) {
            /* It ends at its next step. */
        }
    }
}

void heavy_runs_add(struct heavy_runs *self, struct heavy_run *run)
{
    TAILQ_INSERT_TAIL(&self->queue, run, link);
}

static uint64_t now_us(const struct heavy_runs *self)
{
    return self->host->now_us(self->host);
}

static bool is_overdue(const struct heavy_runs *self, const struct heavy_run *run)
{
    return run->long_run.fiber == NULL && now_us(self) >= run->deadline_us;
}

static bool must_wait(const struct heavy_runs *self, const struct heavy_run *run)
{
    return run->is_sliced && run->long_run.fiber == NULL &&
           self->host->scripts->long_run_count == LONG_RUNS_MAX && !is_overdue(self, run);
}

static void run_slice(struct heavy_runs *self, struct heavy_run *run)
{
    struct script_engine *engine = self->host->scripts;

    if (run->long_run.fiber == NULL) {
        run->long_run =
            (struct long_run){fiber_create(run->run, run->context), .kills = engine->kills};
        if (run->long_run.fiber == NULL) {
            run->finish(run->context, false);
            return;
        }
        engine->long_run_count++;
        self->host->counters[COUNTER_LONG_SCRIPTS]++;
    }

    if (fiber_resume(run->long_run.fiber)) {
        engine->long_run_count--;
        run->finish(run->context, true);
    } else {
        heavy_runs_add(self, run);
    }
}

void heavy_runs_end_turn(struct heavy_runs *self)
{
    struct heavy_run *run = TAILQ_FIRST(&self->queue);

    if (run == NULL || now_us(self) < self->next_at_us) {
        return;
    }
    while (must_wait(self, run)) {
        run = TAILQ_NEXT(run, link);
    }

    uint64_t began_us = now_us(self);
    TAILQ_REMOVE(&self->queue, run, link);
    if (is_overdue(self, run)) {
        run->finish(run->context, false);
    } else if (run->is_sliced) {
        run_slice(self, run);
    } else {
        run->run(run->context);
        run->finish(run->context, true);
    }

    uint64_t ended_us = now_us(self);
    self->next_at_us = ended_us + (ended_us - began_us) / 2;
}

uint64_t heavy_runs_deadline_us(const struct heavy_runs *self)
{
    return TAILQ_EMPTY(&self->queue) ? NEVER : max_u64(self->next_at_us, now_us(self));
}
