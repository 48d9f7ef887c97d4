/* Runs commands whose data flows between shards, on copies of their keys.
 *
 * The keys are fetched from their leaders, and the commands run here on a kv_txn that buffers what
 * they write. That yields an ordinary request: it checks that each key is still as it was fetched,
 * and then writes. The copies may show a state that never existed, so neither a reply nor a failure
 * counts until that request has succeeded. Commands that share no key with these are not run here,
 * but go into it as they are, unless one of them may find further keys. */
#ifndef COMMAND_REMOTE_TXN_H
#define COMMAND_REMOTE_TXN_H

#include "command/remote_elements.h"

struct remote_txn {
    Op **fetches; /* a FETCH for each key, any GET_ELEMENTS, and those of remote_listing.h */
    size_t fetch_count;

    Op *const *ops;
    size_t op_count;
    bool *runs_here;    /* by operation */
    struct rowset keys; /* by name: for each database, its position in `fetches`, from 1 */
    struct arena *arena;
    bool runs_scripts;
    struct long_run *long_run; /* the owner sets it for a run on a fiber */

    /* During a run. */
    Result *const *fetched;
    size_t fetched_count;
    size_t misses;
    struct remote_elements elements;
};

/* What one run yields. */
struct remote_run {
    /* The request to send. It begins with a check for each key. */
    Op **ops;
    size_t op_count;
    size_t check_count;
    size_t *origins; /* of each: its position in the original request, or SIZE_MAX */

    Failure *failure;      /* if not NULL, the outcome once that request has succeeded */
    Result **results;      /* by original position; NULL for the operations that were passed on */
    Failure **unannounced; /* likewise, of all that failed for that reason; NULL if none did */
    struct cost cost;
    struct cost sent; /* of making the writes into operations */
    uint64_t writer;  /* see OpNotes */
    struct arena *arena;
};

/* For valid operations, which outlive it. */
void remote_txn_begin(struct remote_txn *self, Op *const *ops, size_t op_count,
                      struct arena *arena);
void remote_txn_release(struct remote_txn *self);

/* For one that runs scripts: takes its operations again, with further commands after them. The next
 * run finds out which keys those need. */
void remote_txn_extend(struct remote_txn *self, Op *const *ops, size_t op_count);

/* Takes a result for each fetch, and a source with no functions. Returns false if the commands need
 * more than that: `fetches` then asks for it. The run lives in the arena, and points into the
 * fetched results. */
bool remote_txn_run(struct remote_txn *self, Result *const *fetched, struct kv_source source,
                    struct cost limit, struct arena *arena, struct remote_run *out);

/* These are for any transaction, and give false or NULL unless it is that of such a run. */
bool remote_txn_has_missed(const struct kv_txn *txn);
struct long_run *remote_txn_long_run(const struct kv_txn *txn);

/* Completes `results` with those of the run's request. */
void remote_run_complete(struct remote_run *self, Result *const *results);

#endif
