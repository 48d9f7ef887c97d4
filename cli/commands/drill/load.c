/* The drill's clients. They have a thread so that starting a daemon never looks like a stall. */
#include "cli/commands/drill/load.h"

#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "base/units.h"
#include "client/driver.h"

enum {
    CLIENTS = 8,
    POLL_MS = 1,

    /* Shorter than some faults, so that "not applied" and "unknown" are put to the test too. */
    TIMEOUT_MS = 1500,
};

struct load {
    struct tally *tally;
    struct rv_client *client;
    uint64_t interval_us;
    uint64_t next_begin_us;
    struct drill_txn operations[CLIENTS]; /* idle while `txn` is NULL */
    pthread_t thread;

    /* Shared between the threads. */
    _Atomic uint64_t give_up_us; /* NEVER until load_finish() */
    _Atomic uint64_t commits;
    _Atomic uint64_t longest_stall_us;
    atomic_bool over;
};

static void submit(struct load *self, const struct drill_txn *planned)
{
    rv_txn_set_timeout(planned->txn, TIMEOUT_MS);

    enum rv_status status = rv_submit(self->client, planned->txn, NULL, NULL);
    INVARIANT(status == RV_OK);
}

/* Returns whether this client has a transaction under way. */
static bool tend(struct load *self, struct drill_txn *planned)
{
    uint64_t now_us = driver_now_us();

    if (planned->txn != NULL) {
        enum rv_status status = rv_txn_status(planned->txn);

        /* A repeat is safe, and the history shows it if that is not so. */
        if (status == RV_UNKNOWN && now_us < self->give_up_us) {
            submit(self, planned);
        } else if (status != RV_PENDING) {
            tally_end(self->tally, planned, now_us);
        }
    }

    if (planned->txn == NULL && self->give_up_us == NEVER && now_us >= self->next_begin_us) {
        if (tally_begin(self->tally, planned, now_us)) {
            submit(self, planned);
        } else {
            self->over = true;
        }

        /* Time that went unused is made up for, but only by one transaction for each client. */
        self->next_begin_us = max_u64(self->next_begin_us + self->interval_us,
                                      now_us - min_u64(now_us, CLIENTS * self->interval_us));
    }
    return planned->txn != NULL;
}

static void *run(void *context)
{
    struct load *self = context;
    const struct tally_tally *tally = tally_tally(self->tally);
    uint64_t last_commit_us = driver_now_us();
    bool busy = false;

    while (busy || self->give_up_us == NEVER) {
        if (busy) {
            rv_poll(self->client, POLL_MS);
        } else {
            poll(NULL, 0, POLL_MS);
        }

        busy = false;
        for (size_t i = 0; i < CLIENTS; i++) {
            busy |= tend(self, &self->operations[i]);
        }

        uint64_t now_us = driver_now_us();
        self->longest_stall_us = max_u64(self->longest_stall_us, now_us - last_commit_us);
        if (tally->commits > self->commits) {
            self->commits = tally->commits;
            last_commit_us = now_us;
        }
        if (tally->violation[0] != '\0') {
            self->over = true;
        }
    }
    return NULL;
}

struct load *load_start(struct tally *tally, struct rv_client *client, uint64_t interval_us,
                        struct error *error)
{
    struct load *self = memory_allocate(sizeof(*self));

    *self = (struct load){
        .tally = tally,
        .client = client,
        .interval_us = interval_us,
        .give_up_us = NEVER,
    };

    int failure = pthread_create(&self->thread, NULL, run, self);
    if (failure != 0) {
        error_set(error, "cannot start a thread: %s", strerror(failure));
        free(self);
        return NULL;
    }
    return self;
}

struct load_progress load_progress(struct load *self)
{
    return (struct load_progress){self->commits, self->longest_stall_us, self->over};
}

struct load_progress load_finish(struct load *self, uint64_t patience_us)
{
    self->give_up_us = driver_now_us() + patience_us;
    pthread_join(self->thread, NULL);

    struct load_progress progress = load_progress(self);
    free(self);
    return progress;
}
