/* ringvote bench: loads keys, runs one trial after another, and deletes the keys. */
#include "cli/commands/bench/bench.h"

#include <inttypes.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/commands/bench/native_load.h"
#include "cli/commands/bench/report.h"
#include "cli/commands/bench/request.h"
#include "cli/commands/bench/resp_load.h"
#include "cli/output.h"
#include "client/ask.h"
#include "client/client.h"

enum {
    /* For loading and deleting, which should be quick whatever is to be measured. */
    CHORE_CLIENTS = 256,

    /* A Redis gets the pairs of keys that a cluster with the default settings would. */
    REDIS_SHARDS = 64,
};

struct bench {
    const struct invocation *invocation;
    struct bench_request request;
    struct resp_target target;
    const char *dataset_name;
    struct dataset dataset;
    bool has_begun; /* to send tasks */
    bool has_heading;
};

static volatile sig_atomic_t interrupted;

static void on_signal(int number)
{
    (void)number;
    interrupted = 1;
}

/* The first signal ends the trial, so that the keys are still deleted. A second Ctrl-C kills. */
static void catch_signals(void)
{
    static const int SIGNALS[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE};

    for (size_t i = 0; i < COUNT_OF(SIGNALS); i++) {
        struct sigaction action = {.sa_handler = on_signal};
        action.sa_flags = SIGNALS[i] == SIGINT ? (int)SA_RESETHAND : 0;
        sigaction(SIGNALS[i], &action, NULL);
    }
}

static struct trial_plan plan_for(struct bench *self, const struct workload *workload)
{
    return (struct trial_plan){
        .workload = workload,
        .dataset = &self->dataset,
        .clients = (size_t)self->request.clients,
        .pipeline = (size_t)self->request.pipeline,
        .read = self->request.read,
        .duration_us = (uint64_t)self->request.duration_ms * MILLISECOND_US,
        .interrupted = &interrupted,
        .shows_progress = isatty(STDERR_FILENO),
    };
}

static void report(struct bench *self, const struct trial_plan *plan, const struct figures *figures)
{
    if (option_given(self->invocation, "json")) {
        report_json(plan, protocol_names[self->request.protocol], figures);
    } else {
        if (!self->has_heading) {
            report_heading();
            self->has_heading = true;
        }
        report_row(plan, figures);
    }
    fflush(stdout);
}

static enum exit_code run_trial(struct bench *self, const struct trial_plan *plan, bool reports)
{
    struct trial *trial = trial_create(plan);
    struct error error;

    if (self->request.protocol == PROTOCOL_NATIVE) {
        native_load_run(self->invocation->client, plan, trial);
    } else if (!resp_load_run(&self->target, plan, trial, &error)) {
        trial_destroy(trial);
        return complain(EXIT_UNAVAILABLE, "%s.", error.text);
    }
    self->has_begun = true;

    const struct figures *figures = trial_finish(trial);
    if (reports) {
        report(self, plan, figures);
    }

    enum exit_code code = EXIT_DONE;
    if (figures->errors > 0) {
        code = complain(EXIT_NEGATIVE, "%s: %" PRIu64 " of the operations failed. The first: %s",
                        plan->workload->name, figures->errors, figures->first_error.text);
    }
    trial_destroy(trial);
    return code;
}

static enum exit_code run_chore(struct bench *self, const struct workload *workload)
{
    struct trial_plan plan = plan_for(self, workload);
    uint64_t task_bytes = self->dataset.value.len + KEY_TEXT_BYTES;

    plan.clients = min_u64(CHORE_CLIENTS, BENCH_IN_FLIGHT_MAX_BYTES / task_bytes);
    plan.clients = min_u64(plan.clients, self->dataset.key_count);
    plan.pipeline = 1;
    return run_trial(self, &plan, false);
}

static enum exit_code run_workloads(struct bench *self)
{
    enum exit_code code = EXIT_DONE;

    for (size_t i = 0; i < self->request.workload_count && !interrupted; i++) {
        const struct workload *workload = self->request.workloads[i];
        struct trial_plan plan = plan_for(self, workload);

        if (task_key_count(workload->kind) > 1 && !self->dataset.spans_shards) {
            complain(code, "all the keys lie in one shard, so %s crosses none.", workload->name);
        }

        enum exit_code latest = run_trial(self, &plan, true);
        code = code == EXIT_DONE ? latest : code;
    }
    return code;
}

static bool uses(const struct bench *self, enum key_family family)
{
    for (size_t i = 0; i < self->request.workload_count; i++) {
        const struct workload *workload = self->request.workloads[i];

        if (workload->family == family ||
            (task_is_tally(workload->kind) && family == KEY_COUNTER)) {
            return true;
        }
    }
    return false;
}

static bool erase(struct bench *self)
{
    bool erased = true;

    interrupted = 0;
    for (size_t i = 0; i < ERASING_WORKLOAD_COUNT && erased; i++) {
        erased = !uses(self, erasing_workloads[i].family) ||
                 run_chore(self, &erasing_workloads[i]) == EXIT_DONE;
    }
    return erased && !interrupted;
}

/* The workloads that delete what this run may have written, each after a space. */
static const char *erasing_names(const struct bench *self)
{
    const char *names = "";

    for (size_t i = 0; i < ERASING_WORKLOAD_COUNT; i++) {
        enum key_family family = erasing_workloads[i].family;

        if (family == KEY_VALUE || family == KEY_COUNTER || uses(self, family)) {
            names = arena_print(self->invocation->arena, "%s %s", names, erasing_workloads[i].name);
        }
    }
    return names;
}

static enum exit_code run_with_own_keys(struct bench *self)
{
    enum exit_code code = uses(self, KEY_VALUE) ? run_chore(self, &workload_load) : EXIT_DONE;

    if (code == EXIT_DONE) {
        code = run_workloads(self);
    }
    if (self->has_begun && !erase(self)) {
        return complain(EXIT_NEGATIVE,
                        "keys that start with %s may be left. Delete them on these servers with:\n"
                        "ringvote bench%s --dataset %s --keys %" PRIu64 " --protocol %s",
                        self->dataset.prefix, erasing_names(self), self->dataset_name,
                        self->dataset.key_count, protocol_names[self->request.protocol]);
    }
    return code;
}

static bool prepare(struct bench *self, struct error *error)
{
    const struct bench_request *request = &self->request;
    struct arena *arena = self->invocation->arena;
    uint32_t shard_count = REDIS_SHARDS;

    if (request->protocol != PROTOCOL_REDIS) {
        const Routes *routes = client_ask_routes(self->invocation->client, arena, error);
        if (routes == NULL) {
            return false;
        }
        shard_count = (uint32_t)routes->map->n_shards;
    }

    self->dataset_name = request->dataset != NULL ? request->dataset
                                                  : arena_print(arena, "%08" PRIx32, arc4random());
    self->dataset = dataset_make(self->dataset_name, (uint64_t)request->keys,
                                 (size_t)request->value_bytes, shard_count, arena);

    self->target.tls = client_tls(self->invocation->client);
    self->target.login = client_login(self->invocation->client);
    self->target.timeout_us = (uint64_t)request->timeout_ms * MILLISECOND_US;
    self->target.waits = request->waits;
    return request->protocol == PROTOCOL_NATIVE ||
           resp_target_resolve(&self->target, option_servers(self->invocation), arena, error);
}

static enum exit_code run_bench(const struct invocation *invocation)
{
    struct bench self = {.invocation = invocation};
    struct error error;

    if (!bench_request_read(&self.request, invocation)) {
        return EXIT_USAGE;
    }
    if (!prepare(&self, &error)) {
        return complain(EXIT_UNAVAILABLE, "%s.", error.text);
    }

    catch_signals();
    return self.request.dataset != NULL ? run_workloads(&self) : run_with_own_keys(&self);
}

static const struct command bench_command = {
    .name = "bench",
    .arguments = "[WORKLOAD...]",
    .summary = "Measure throughput and latency",
    .details =
        "Workloads (default: put get):\n"
        "  put, get         one key, drawn evenly\n"
        "  put-hot          put, always to the same key\n"
        "  incr, incr-hot   add 1 to scattered counters, or to a single one\n"
        "  pair             put two keys in two shards, atomically\n"
        "  transfer         read two keys in two shards; write both if neither changed\n"
        "  tally, tally-multi   over RESP: SET, and INCR of one shared key; or both in MULTI\n"
        "  hset, lpush, sadd, zadd, xadd   over RESP: add an element to a key drawn evenly\n"
        "  hset-hot, lpush-hot, ...        the same, always to one key\n"
        "  limit            over RESP: a rate limiter's script, on a key drawn evenly\n"
        "  queue, queue-tagged   over RESP: add, take and finish a job, with three scripts\n"
        "  ycsb-a, ycsb-b   50% or 95% gets, and the rest puts, on Zipfian keys\n"
        "  ycsb-c, ycsb-f   only gets; or half gets, and half a get and then a put\n"
        "  load, erase, erase-counters   with --dataset: write or delete each key once\n"
        "  erase-hashes, -lists, -sets, -zsets, -streams   the same, for the collections\n"
        "\n"
        "It loads keys that start with " DATASET_PREFIX ", and deletes them afterwards.\n"
        "Ctrl-C ends it early. Exits 1 if any operation failed.",
    .max_arguments = ANY_NUMBER,
    .options = bench_options,
    .uses_cluster = true,
    .run = run_bench,
};

const struct command *const bench_commands[] = {&bench_command, NULL};
