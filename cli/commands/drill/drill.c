/* ringvote local drill: runs the load, inflicts one fault after another, and gives the verdict. */
#include "cli/commands/drill/drill.h"

#include <inttypes.h>
#include <signal.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/units.h"
#include "cli/commands/drill/changes.h"
#include "cli/commands/drill/drill_report.h"
#include "cli/commands/drill/faults.h"
#include "cli/commands/drill/load.h"
#include "cli/commands/local/certificates.h"
#include "cli/output.h"
#include "client/driver.h"

#define KEY_PREFIX "ringvote-drill/"
#define CLEAR_LINE "\r\033[K"

/* How long a cluster with no fault in force may go without serving. */
#define PATIENCE_US (30 * SECOND_US)
#define NAP_US (10 * MILLISECOND_US)
#define REDRAW_US (200 * MILLISECOND_US)
#define INTERVAL_MIN_US 500

enum {
    DEFAULT_DURATION_MS = 30 * 1000,
    KILLS_MAX = 1000000,
    SEED_DRAWN_BELOW = 1000000,

    /* The longest that a fault lasts, and the calm after it, with --seconds and with --kills. */
    HOLD_MAX_MS = 2000,
    DENSE_HOLD_MAX_MS = 300,
    KILL_ALLOWANCE_MS = 1000,

    /* One fault in this many strikes while the cluster is still recovering from the last. */
    HASTY_ONE_IN = 5,
    COMMITS_TO_RECOVER = 20,
};

struct drill {
    uint64_t duration_us;  /* NEVER if only kills count */
    uint64_t kills_wanted; /* UINT64_MAX if only time counts */
    uint64_t started_us;
    uint64_t drawn_us;
    bool shows_progress;
    sigset_t interruptions;

    struct faults faults;
    struct changes changes;
    struct load *load;
    struct verdict verdict;
};

static void show_progress(struct drill *self)
{
    uint64_t now_us = driver_now_us();

    if (self->shows_progress && now_us >= self->drawn_us + REDRAW_US) {
        struct load_progress progress = load_progress(self->load);

        fprintf(stderr,
                CLEAR_LINE "%" PRIu64 " s  %" PRIu64 " commits  %" PRIu64 " kills  stall %" PRIu64
                           " ms  %s",
                (now_us - self->started_us) / SECOND_US, progress.commits, self->faults.kills,
                progress.longest_stall_us / MILLISECOND_US, self->faults.latest);
        self->drawn_us = now_us;
    }
}

/* Signals stay blocked and are taken only here, so none can strike between a kill and a start. */
static bool nap(struct drill *self)
{
    static const struct timespec NAP = {.tv_nsec = NAP_US * 1000};

    show_progress(self);
    if (sigtimedwait(&self->interruptions, NULL, &NAP) > 0) {
        self->verdict.interrupted = true;
    }
    return !self->verdict.interrupted && !load_progress(self->load).over &&
           driver_now_us() - self->started_us < self->duration_us;
}

static void hold(struct drill *self)
{
    uint64_t max_ms = self->kills_wanted != UINT64_MAX ? DENSE_HOLD_MAX_MS : HOLD_MAX_MS;
    uint64_t until_us = driver_now_us() + prng_below(&self->faults.prng, max_ms) * MILLISECOND_US;

    while (nap(self) && driver_now_us() < until_us) {
    }
}

static bool await_recovery(struct drill *self, struct error *error)
{
    uint64_t goal = load_progress(self->load).commits + COMMITS_TO_RECOVER;
    uint64_t until_us = driver_now_us() + PATIENCE_US;

    while (nap(self) && load_progress(self->load).commits < goal) {
        if (driver_now_us() > until_us) {
            return error_set(error, "commits had not resumed %" PRIu64 " s after the last fault",
                             PATIENCE_US / SECOND_US);
        }
    }
    return true;
}

/* Each round ends with its fault and its change to the ring undone, however it went. */
static bool run_rounds(struct drill *self, struct error *error)
{
    bool good = await_recovery(self, error);

    while (good && self->faults.kills < self->kills_wanted && nap(self)) {
        changes_make(&self->changes);
        good = faults_check_targets(&self->faults, error) && faults_inflict(&self->faults, error);
        if (good) {
            hold(self);
        }

        struct error later;
        good = faults_undo(&self->faults, good ? error : &later) && good;
        good = changes_undo(&self->changes, good ? error : &later) && good;

        if (good && prng_below(&self->faults.prng, HASTY_ONE_IN) != 0) {
            good = await_recovery(self, error);
            hold(self);
        }
    }
    return good;
}

/* Of several violations the first is kept: the others are likely to follow from it. */
static void note_violation(struct drill *self, const char *text, struct arena *arena)
{
    if (self->verdict.violation == NULL && text[0] != '\0') {
        self->verdict.violation = arena_print(arena, "%s", text);
    }
}

static void judge(struct drill *self, struct tally *tally, struct rv_client *client,
                  struct arena *arena)
{
    struct verdict *verdict = &self->verdict;
    struct error error;

    verdict->longest_stall_us = load_finish(self->load, PATIENCE_US).longest_stall_us;
    verdict->elapsed_us = driver_now_us() - self->started_us;
    verdict->faults = self->faults.count;
    verdict->kills = self->faults.kills;
    verdict->ring_changes = self->changes.count;

    verdict->read_back = tally_close(tally, client, &error);
    verdict->tally = *tally_tally(tally);
    note_violation(self, verdict->tally.violation, arena);
    if (!verdict->read_back) {
        error_wrap(&error, "the cluster did not serve once the faults had ended");
        note_violation(self, error.text, arena);
    }

    if (!faults_check_targets(&self->faults, &error)) {
        note_violation(self, error.text, arena);
        faults_undo(&self->faults, &error);
    }
}

/* A long drill goes more slowly, so that all of it fits into the tally. */
static uint64_t interval_us_of(const struct drill *self)
{
    uint64_t expected_us = self->duration_us != NEVER
                               ? self->duration_us
                               : self->kills_wanted * KILL_ALLOWANCE_MS * MILLISECOND_US;

    return max_u64(INTERVAL_MIN_US, expected_us / TALLY_TRANSACTIONS_MAX + 1);
}

static enum exit_code exercise(struct drill *self, struct tally *tally, struct rv_client *client,
                               const struct invocation *invocation)
{
    struct error error;

    if (!changes_prepare(&self->changes, invocation->arena, &error)) {
        return complain(EXIT_UNAVAILABLE, "%s.", error.text);
    }

    self->started_us = driver_now_us();
    self->load = load_start(tally, client, interval_us_of(self), &error);
    if (self->load == NULL) {
        return complain(EXIT_USAGE, "%s.", error.text);
    }

    if (!run_rounds(self, &error)) {
        note_violation(self, error.text, invocation->arena);
    }
    if (self->shows_progress) {
        fprintf(stderr, CLEAR_LINE "Checking the history...\n");
    }
    judge(self, tally, client, invocation->arena);

    verdict_print(&self->verdict, option_given(invocation, "json"));
    return self->verdict.violation == NULL ? EXIT_DONE : EXIT_NEGATIVE;
}

static enum exit_code run_with_keys(struct drill *self, struct rv_client *client,
                                    const struct invocation *invocation)
{
    const char *prefix = arena_print(invocation->arena, KEY_PREFIX "%08" PRIx32 "/", arc4random());
    struct tally *tally = tally_create(prefix, ~(uint64_t)self->verdict.seed);
    struct error error;

    enum rv_status opened = tally_open(tally, client, &error);
    enum exit_code code =
        opened == RV_OK
            ? exercise(self, tally, client, invocation)
            : complain(EXIT_UNAVAILABLE, "a drill needs a cluster that serves: %s", error.text);

    if ((opened == RV_OK || opened == RV_UNKNOWN) && !tally_erase(tally, client, &error)) {
        complain(code, "keys that start with %s may be left: %s", prefix, error.text);
    }
    tally_destroy(tally);
    return code;
}

static bool read_options(struct drill *self, const struct invocation *invocation)
{
    int64_t duration_ms = option_given(invocation, "kills") ? 0 : DEFAULT_DURATION_MS;
    int64_t kills = 0;

    self->verdict.seed = arc4random_uniform(SEED_DRAWN_BELOW);
    if (!option_seconds(invocation, "seconds", &duration_ms) ||
        !option_number(invocation, "kills", 1, KILLS_MAX, &kills) ||
        !option_number(invocation, "seed", INT64_MIN, INT64_MAX, &self->verdict.seed)) {
        return false;
    }

    self->duration_us = duration_ms > 0 ? (uint64_t)duration_ms * MILLISECOND_US : NEVER;
    self->kills_wanted = kills > 0 ? (uint64_t)kills : UINT64_MAX;
    return true;
}

static void block_interruptions(struct drill *self)
{
    static const int SIGNALS[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGPIPE};

    sigemptyset(&self->interruptions);
    for (size_t i = 0; i < COUNT_OF(SIGNALS); i++) {
        sigaddset(&self->interruptions, SIGNALS[i]);
    }
    pthread_sigmask(SIG_BLOCK, &self->interruptions, NULL);
}

static enum exit_code run_drill(const struct invocation *invocation)
{
    struct drill self = {.shows_progress = isatty(STDERR_FILENO)};
    struct local_cluster cluster;
    struct error error;

    if (!read_options(&self, invocation) || !local_cluster_open(invocation, &cluster)) {
        return EXIT_USAGE;
    }
    if (!faults_prepare(&self.faults, &cluster, (uint64_t)self.verdict.seed, invocation->arena,
                        &error)) {
        return complain(EXIT_UNAVAILABLE, "%s.", error.text);
    }

    struct rv_options options = local_client_options(&cluster, invocation->arena);
    options.timeout_ms = PATIENCE_US / MILLISECOND_US;
    struct rv_client *client = rv_open(&options, error.text, sizeof(error.text));
    struct rv_client *operators_client = rv_open(&options, error.text, sizeof(error.text));
    if (client == NULL || operators_client == NULL) {
        rv_close(client);
        rv_close(operators_client);
        return complain(EXIT_USAGE, "%s.", error.text);
    }

    block_interruptions(&self);
    self.changes = (struct changes){
        .client = operators_client,
        .prng = {(uint64_t)self.verdict.seed + 1},
        .removes_nodes = option_given(invocation, "remove-nodes"),
    };
    enum exit_code code = run_with_keys(&self, client, invocation);
    rv_close(client);
    rv_close(operators_client);
    return code;
}

static const struct command_option drill_options[] = {
    LOCAL_DIR_OPTION,
    {"seconds", "SECONDS", "how long to run (default: 30, or no limit with --kills)"},
    {"kills", "N", "run until N processes have been killed, with the faults close together"},
    {"seed", "S", "repeat the faults of an earlier drill"},
    {"remove-nodes", NULL, "also remove nodes and add them again, if there are more than replicas"},
    {"json", NULL, "print the verdict as JSON"},
    {0},
};

const struct command drill_command = {
    .name = "local drill",
    .summary = "Run transactions under random kills and pauses, and check that nothing is lost",
    .details = "It also changes weights and drains nodes, and undoes each change.\n"
               "It uses keys that start with " KEY_PREFIX ", and deletes them afterwards.\n"
               "Ctrl-C ends it early, with the daemons as they were. Exits 1 on a violation.",
    .options = drill_options,
    .run = run_drill,
};
