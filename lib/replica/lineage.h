/* Comparing and extending the lineage of one store (proto/lineage.proto). */
#ifndef REPLICA_LINEAGE_H
#define REPLICA_LINEAGE_H

#include "proto/message.h"

enum {
    LINEAGE_RUNS_MAX = 32
};

/* For one from outside: it has 1 to LINEAGE_RUNS_MAX runs, numbered without a gap. */
bool lineage_is_valid(const Lineage *self);

StoreRun *lineage_latest(const Lineage *self);

/* Ends the latest run, if there is one, at `last_record`, and begins the next. */
void lineage_add_run(Lineage *self, uint64_t last_record, uint64_t id, struct arena *arena);

/* The number of the first run that two copies do not share; 0 if they do not contradict each other.
 */
uint64_t lineage_fork(const Lineage *self, const Lineage *other);

/* Whether the two have any run number in common, so that lineage_fork() can tell. */
bool lineage_overlaps(const Lineage *self, const Lineage *other);

/* Whether `self` knows of a later moment than `other` does. */
bool lineage_is_ahead(const Lineage *self, const Lineage *other);

/* For a store's own lineage, whose latest run has flushed `durable_record`: the first of its runs
 * that began after it went back from what a peer `remembers`; 0 if it has not gone back. */
uint64_t lineage_first_run_after_rollback(const Lineage *own, uint64_t durable_record,
                                          const Lineage *remembered);

#endif
