/* Reads the command line of ringvote bench. */
#include "cli/commands/bench/request.h"

#include <inttypes.h>
#include <strings.h>

#include "base/limits.h"
#include "base/memory.h"
#include "cli/commands/bench/trial.h"
#include "cli/output.h"
#include "cli/verdict.h"

#define NAME_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"

enum {
    /* Within libringvote's default for calls in flight, and the usual limit on open files. */
    CLIENTS_MAX = 1000,
    PIPELINE_MAX = 1000,
    KEYS_MAX = 1000000000,
    VALUE_SIZE_MAX_BYTES = 8 * 1024 * 1024,
};

static const struct bench_request defaults = {
    .clients = 64,
    .pipeline = 1,
    .keys = 100000,
    .value_bytes = 256,
    .duration_ms = 10000,
    .timeout_ms = 10000,
};

const char *const protocol_names[] = {
    [PROTOCOL_NATIVE] = "native",
    [PROTOCOL_RESP] = "resp",
    [PROTOCOL_REDIS] = "redis",
};

const struct command_option bench_options[] = {
    {"clients", "N", "each waits for its reply before it goes on (default: 64)"},
    {"seconds", "SECONDS", "for each workload (default: 10)"},
    {"keys", "N", "how many to load and draw from (default: 100000)"},
    {"value-size", "BYTES", "at least 8 (default: 256)"},
    {"read", "MODE", "strong (the default), quorum or stale"},
    {"protocol", "NAME", "native (libringvote; the default), resp, or redis for a real Redis"},
    {"pipeline", "N", "over RESP: commands that each client sends at once (default: 1)"},
    {"wait", NULL, "over RESP: follow each write, or each pipeline, with WAIT 1"},
    {"dataset", "NAME", "use these keys, and neither load nor delete them unless told to"},
    {0},
};

static bool read_protocol(struct bench_request *self, const struct invocation *invocation)
{
    const char *text = option_text(invocation, "protocol");

    if (text == NULL) {
        return true;
    }
    for (size_t i = 0; i < COUNT_OF(protocol_names); i++) {
        if (strcasecmp(text, protocol_names[i]) == 0) {
            self->protocol = (enum protocol)i;
            return true;
        }
    }

    complain(EXIT_USAGE, "--protocol takes native, resp or redis, not %s.",
             output_quote(bytes_of_text(text), invocation->arena));
    return false;
}

static bool add_workload(struct bench_request *self, const char *name, struct arena *arena,
                         struct error *error)
{
    const struct workload *workload = workload_named(name);

    if (workload == NULL) {
        return error_set(error, "%s is not a workload", output_quote(bytes_of_text(name), arena));
    }
    if (self->pipeline > 1 && (task_has_two_steps(workload->kind) || task_is_job(workload->kind))) {
        return error_set(error, "%s writes what it has read, so it cannot be pipelined",
                         workload->name);
    }
    if (self->protocol == PROTOCOL_NATIVE &&
        (task_is_tally(workload->kind) || workload->kind == TASK_ADD ||
         workload->kind == TASK_LIMIT || task_is_job(workload->kind))) {
        return error_set(error, "%s needs --protocol resp or redis", workload->name);
    }
    if ((size_t)self->keys < task_key_count(workload->kind)) {
        return error_set(error, "%s needs at least two --keys", workload->name);
    }
    if (workload->order == ORDER_EACH_ONCE && self->dataset == NULL) {
        return error_set(error, "%s needs --dataset", workload->name);
    }

    ARENA_APPEND(arena, self->workloads, self->workload_count, workload);
    return true;
}

static bool read_workloads(struct bench_request *self, const struct invocation *invocation,
                           struct error *error)
{
    if (invocation->argument_count == 0) {
        return add_workload(self, "put", invocation->arena, error) &&
               add_workload(self, "get", invocation->arena, error);
    }

    for (size_t i = 0; i < invocation->argument_count; i++) {
        if (!add_workload(self, invocation->arguments[i], invocation->arena, error)) {
            return false;
        }
    }
    return true;
}

static bool check_options(const struct bench_request *self, struct error *error)
{
    if (self->protocol == PROTOCOL_NATIVE && (self->pipeline > 1 || self->waits)) {
        return error_set(error, "--pipeline and --wait need --protocol resp or redis");
    }
    if (self->protocol != PROTOCOL_NATIVE && self->read == RV_READ_QUORUM) {
        return error_set(error, "RESP has no quorum reads: use --protocol native");
    }
    if (self->duration_ms > (int64_t)TRIAL_SECONDS_MAX * 1000) {
        return error_set(error, "--seconds is at most %d", TRIAL_SECONDS_MAX);
    }

    int64_t task_bytes = TASK_KEYS_MAX * (self->value_bytes + KEY_TEXT_BYTES);
    if ((uint64_t)(self->clients * self->pipeline * task_bytes) > BENCH_IN_FLIGHT_MAX_BYTES) {
        return error_set(error,
                         "more than %" PRIu64 " MiB could be in flight: lower --clients, "
                         "--pipeline or --value-size",
                         BENCH_IN_FLIGHT_MAX_BYTES / MIB);
    }

    const char *name = self->dataset;
    if (name != NULL && (name[0] == '\0' || strlen(name) > DATASET_NAME_MAX_BYTES ||
                         name[strspn(name, NAME_CHARACTERS)] != '\0')) {
        return error_set(error, "--dataset takes 1 to %d letters, digits, dashes or underscores",
                         DATASET_NAME_MAX_BYTES);
    }
    return true;
}

bool bench_request_read(struct bench_request *self, const struct invocation *invocation)
{
    *self = defaults;
    self->waits = option_given(invocation, "wait");
    self->dataset = option_text(invocation, "dataset");

    if (!option_number(invocation, "clients", 1, CLIENTS_MAX, &self->clients) ||
        !option_number(invocation, "pipeline", 1, PIPELINE_MAX, &self->pipeline) ||
        !option_number(invocation, "keys", 1, KEYS_MAX, &self->keys) ||
        !option_number(invocation, "value-size", VALUE_NUMBER_BYTES, VALUE_SIZE_MAX_BYTES,
                       &self->value_bytes) ||
        !option_seconds(invocation, "seconds", &self->duration_ms) ||
        !option_seconds(invocation, "timeout", &self->timeout_ms) ||
        !option_read(invocation, &self->read) || !read_protocol(self, invocation)) {
        return false;
    }
    self->timeout_ms = (int64_t)min_u64((uint64_t)self->timeout_ms, TIMEOUT_MAX_MS);

    struct error error;
    if (!check_options(self, &error) || !read_workloads(self, invocation, &error)) {
        complain(EXIT_USAGE, "%s.\nSee `ringvote bench --help`.", error.text);
        return false;
    }
    return true;
}
