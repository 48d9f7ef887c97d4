/* Comparing and extending the lineage of one store. */
#include "replica/lineage.h"

bool lineage_is_valid(const Lineage *self)
{
    for (size_t i = 0; i < self->n_runs; i++) {
        if (self->runs[i]->number == 0 || self->runs[i]->number != self->runs[0]->number + i) {
            return false;
        }
    }
    return self->n_runs > 0 && self->n_runs <= LINEAGE_RUNS_MAX;
}

StoreRun *lineage_latest(const Lineage *self)
{
    return self->runs[self->n_runs - 1];
}

void lineage_add_run(Lineage *self, uint64_t last_record, uint64_t id, struct arena *arena)
{
    StoreRun *run = message_create(&store_run__descriptor, arena);
    StoreRun **runs = NULL;
    size_t count = 0;

    run->number = 1;
    run->id = id;
    if (self->n_runs > 0) {
        lineage_latest(self)->last_record = last_record;
        run->number += lineage_latest(self)->number;
    }

    for (size_t i = self->n_runs == LINEAGE_RUNS_MAX ? 1 : 0; i < self->n_runs; i++) {
        ARENA_APPEND(arena, runs, count, self->runs[i]);
    }
    ARENA_APPEND(arena, runs, count, run);
    self->runs = runs;
    self->n_runs = count;
}

/* NULL if there is none. */
static const StoreRun *run_numbered(const Lineage *self, uint64_t number)
{
    uint64_t first = self->runs[0]->number;

    return number >= first && number - first < self->n_runs ? self->runs[number - first] : NULL;
}

/* A run that has a successor has ended, and nobody can have seen it get any further. */
static bool ended_before(const Lineage *self, const StoreRun *run, const StoreRun *as_seen)
{
    return run != lineage_latest(self) && run->last_record < as_seen->last_record;
}

uint64_t lineage_fork(const Lineage *self, const Lineage *other)
{
    for (size_t i = 0; i < self->n_runs; i++) {
        const StoreRun *ours = self->runs[i];
        const StoreRun *theirs = run_numbered(other, ours->number);

        if (theirs == NULL) {
            continue;
        }
        if (ours->id != theirs->id) {
            return ours->number;
        }
        if (ended_before(self, ours, theirs) || ended_before(other, theirs, ours)) {
            return ours->number + 1;
        }
    }
    return 0;
}

bool lineage_overlaps(const Lineage *self, const Lineage *other)
{
    return run_numbered(self, other->runs[0]->number) != NULL ||
           run_numbered(other, self->runs[0]->number) != NULL;
}

bool lineage_is_ahead(const Lineage *self, const Lineage *other)
{
    const StoreRun *ours = lineage_latest(self);
    const StoreRun *theirs = lineage_latest(other);

    return ours->number != theirs->number ? ours->number > theirs->number
                                          : ours->last_record > theirs->last_record;
}

uint64_t lineage_first_run_after_rollback(const Lineage *own, uint64_t durable_record,
                                          const Lineage *remembered)
{
    const StoreRun *ours = lineage_latest(own);
    const StoreRun *theirs = lineage_latest(remembered);
    uint64_t fork = lineage_fork(own, remembered);

    /* That rollback has been dealt with, and the peer has yet to hear of it. */
    if (remembered->rollbacks < own->rollbacks) {
        return 0;
    }
    if (fork != 0 || theirs->number < ours->number) {
        return fork;
    }
    if (!lineage_overlaps(own, remembered)) {
        return ours->number;
    }

    /* The image held the process's memory too, so this very run has gone back. */
    bool is_behind = theirs->number > ours->number || theirs->last_record > durable_record;
    return is_behind ? ours->number + 1 : 0;
}
