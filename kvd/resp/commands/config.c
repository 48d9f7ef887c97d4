/* CONFIG GET and CONFIG SET. */
#include <ctype.h>
#include <inttypes.h>

#include "base/invariant.h"
#include "command/glob.h"
#include "kvd/pubsub/pubsub.h"
#include "kvd/resp/commands.h"
#include "types/event_classes.h"
#include "types/number.h"

#define SET_FAILED "ERR CONFIG SET failed (possibly related to argument '%s') - "

enum {
    QUOTED_MAX_BYTES = 128
};

enum parameter_kind {
    FIXED,
    EVENTS, /* of the whole cluster */

    /* Numbers of this node, which last until it restarts. */
    LATENCY_THRESHOLD,
    SLOWLOG_THRESHOLD,
    SLOWLOG_LENGTH,
};

/* Redis's settings that say something true of Ringvote. */
static const struct parameter {
    const char *name;
    const char *value; /* if it is FIXED */
    enum parameter_kind kind;
    int64_t least;
    int64_t most;
} parameters[] = {
    {"appendfsync", .value = "always"},
    {"appendonly", .value = "yes"},
    {"cluster-enabled", .value = "no"},
    {"databases", .value = "16"},
    {"latency-monitor-threshold", NULL, LATENCY_THRESHOLD, 0, INT64_MAX},
    {"maxmemory", .value = "0"},
    {"maxmemory-policy", .value = "noeviction"},
    {"notify-keyspace-events", .kind = EVENTS},
    {"proto-max-bulk-len", .value = "16777216"},
    {"save", .value = ""},
    {"slowlog-log-slower-than", NULL, SLOWLOG_THRESHOLD, -1, INT64_MAX},
    {"slowlog-max-len", NULL, SLOWLOG_LENGTH, 0, SLOWLOG_MAX_LENGTH},
    {"timeout", .value = "0"},
};

/* NULL unless the parameter is one of this node's numbers. */
static int64_t *number_of(const struct parameter *parameter, struct resp_shared *shared)
{
    switch (parameter->kind) {
    case LATENCY_THRESHOLD:
        return &shared->latency_threshold_ms;
    case SLOWLOG_THRESHOLD:
        return &shared->slowlog.slower_than_us;
    case SLOWLOG_LENGTH:
        return &shared->slowlog.max_length;
    default:
        return NULL;
    }
}

static const struct parameter *parameter_named(Bytes name)
{
    for (size_t each = 0; each < COUNT_OF(parameters); each++) {
        if (arg_is(name, parameters[each].name)) {
            return &parameters[each];
        }
    }
    return NULL;
}

static const char *value_of(const struct parameter *parameter, const struct call *call)
{
    const int64_t *number = number_of(parameter, call->client->shared);
    char events[EVENT_SETTING_TEXT_BYTES];

    if (number != NULL) {
        return arena_print(call->arena, "%" PRId64, *number);
    }
    if (parameter->kind == EVENTS) {
        event_setting_format(pubsub_event_setting(call->client->shared->pubsub), events);
        return arena_print(call->arena, "%s", events);
    }
    return parameter->value;
}

static void mark_parameters(Bytes pattern, bool wanted[COUNT_OF(parameters)])
{
    struct arena *scratch = arena_create();

    for (size_t letter = 0; letter < pattern.len; letter++) {
        pattern.data[letter] = (uint8_t)tolower(pattern.data[letter]);
    }

    struct glob *glob = glob_compile(pattern, scratch);
    for (size_t each = 0; each < COUNT_OF(parameters); each++) {
        wanted[each] |= glob_matches(glob, bytes_of_text(parameters[each].name));
    }
    arena_release(scratch);
}

static void run_config_get(struct call *call, struct reply *reply)
{
    bool wanted[COUNT_OF(parameters)] = {0};
    size_t count = 0;

    for (size_t i = 2; i < call->args.count; i++) {
        if (call->args.at[i].len > KEY_MAX_BYTES) {
            call_fail(call, "ERR the pattern is past the limit of 8 KiB");
            return;
        }
        mark_parameters(call->args.at[i], wanted);
    }
    for (size_t each = 0; each < COUNT_OF(parameters); each++) {
        count += wanted[each];
    }

    reply_map(reply, count);
    for (size_t each = 0; each < COUNT_OF(parameters); each++) {
        if (wanted[each]) {
            reply_text(reply, parameters[each].name);
            reply_text(reply, value_of(&parameters[each], call));
        }
    }
}

static void check_number(struct call *call, const struct parameter *parameter, Bytes value)
{
    int64_t number = 0;

    if (!number_parse_integer(value, &number)) {
        call_fail(call, SET_FAILED "argument couldn't be parsed into an integer", parameter->name);
    } else if (number < parameter->least || number > parameter->most) {
        call_fail(call, SET_FAILED "argument must be between %" PRId64 " and %" PRId64 " inclusive",
                  parameter->name, parameter->least, parameter->most);
    }
}

/* A fixed setting may be given the value that it has. Returns true for valid keyspace events. */
static bool read_parameter(struct call *call, size_t position, uint32_t *events)
{
    Bytes name = call->args.at[position];
    Bytes value = call->args.at[position + 1];
    const struct parameter *parameter = parameter_named(name);

    if (parameter == NULL) {
        return call_fail(call, "ERR Unknown option or number of arguments for CONFIG SET - '%.*s'",
                         (int)min_u64(name.len, QUOTED_MAX_BYTES), name.data);
    }
    if (parameter->kind == EVENTS) {
        return event_setting_parse(value, events) ||
               call_fail(call, SET_FAILED "Invalid event class character. Use 'Ag$lshzxeKEtmdn'.",
                         parameter->name);
    }

    if (parameter->kind != FIXED) {
        check_number(call, parameter, value);
    } else if (!arg_is(value, parameter->value)) {
        call_fail(call, SET_FAILED "can't set immutable config", parameter->name);
    }
    return false;
}

static void prepare_config_set(struct call *call, struct pubsub_request *request)
{
    bool changes_events = false;

    if (call->args.count % 2 != 0) {
        call_fail(call, ERROR_SYNTAX);
    }
    for (size_t i = 2; i < call->args.count && call->error == NULL; i += 2) {
        changes_events |= read_parameter(call, i, &request->change.setting);
    }
    if (changes_events && call->error == NULL) {
        request->need = PUBSUB_NEEDS_SETTING;
    }
}

/* It runs only if all the values are valid, and the cluster has taken any new events. */
static void run_config_set(struct call *call, struct reply *reply)
{
    struct resp_shared *shared = call->client->shared;

    for (size_t i = 2; i < call->args.count; i += 2) {
        const struct parameter *parameter = parameter_named(call->args.at[i]);

        INVARIANT(parameter != NULL);
        if (parameter->kind != FIXED && parameter->kind != EVENTS) {
            number_parse_integer(call->args.at[i + 1], number_of(parameter, shared));
        }
    }
    slowlog_trim(&shared->slowlog, (size_t)shared->slowlog.max_length);
    reply_ok(reply);
}

/* clang-format off */
const struct command config_commands[] = {
    {"config", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on settings"},
    {"config|get", -3, COMMAND_IS_SUBCOMMAND, {0}, run_config_get,
     .summary = "Read the settings that match some patterns"},
    {"config|set", -4, COMMAND_IS_SUBCOMMAND | COMMAND_ALONE | COMMAND_ADMINISTERS | COMMAND_NO_MULTI,
     {0}, run_config_set, .prepare = prepare_config_set,
     .summary = "Choose the cluster's keyspace events, or what this node counts as slow"},
    {"config|help", 2, COMMAND_IS_SUBCOMMAND, {0}, run_help,
     .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
