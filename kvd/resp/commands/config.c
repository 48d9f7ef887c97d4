/* CONFIG GET and CONFIG SET. */
#include <ctype.h>

#include "command/glob.h"
#include "kvd/pubsub/pubsub.h"
#include "kvd/resp/commands.h"
#include "types/event_classes.h"

#define SET_FAILED "ERR CONFIG SET failed (possibly related to argument '%s') - "

enum {
    QUOTED_MAX_BYTES = 128
};

/* Redis's settings that say something true of Ringvote. The one without a value can be changed. */
static const struct {
    const char *name;
    const char *value;
} parameters[] = {
    {"appendfsync", "always"},
    {"appendonly", "yes"},
    {"cluster-enabled", "no"},
    {"databases", "16"},
    {"maxmemory", "0"},
    {"maxmemory-policy", "noeviction"},
    {"notify-keyspace-events", NULL},
    {"proto-max-bulk-len", "16777216"},
    {"save", ""},
    {"timeout", "0"},
};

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
    char events[EVENT_SETTING_TEXT_BYTES];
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

    event_setting_format(pubsub_event_setting(call->client->shared->pubsub), events);
    reply_map(reply, count);
    for (size_t each = 0; each < COUNT_OF(parameters); each++) {
        if (wanted[each]) {
            reply_text(reply, parameters[each].name);
            reply_text(reply, parameters[each].value != NULL ? parameters[each].value : events);
        }
    }
}

/* A fixed setting may be given the value that it has. Returns true for a valid new one. */
static bool read_parameter(struct call *call, size_t position, uint32_t *events)
{
    Bytes name = call->args.at[position];
    Bytes value = call->args.at[position + 1];
    size_t each = 0;

    while (each < COUNT_OF(parameters) && !arg_is(name, parameters[each].name)) {
        each++;
    }
    if (each == COUNT_OF(parameters)) {
        return call_fail(call, "ERR Unknown option or number of arguments for CONFIG SET - '%.*s'",
                         (int)min_u64(name.len, QUOTED_MAX_BYTES), name.data);
    }
    if (parameters[each].value == NULL) {
        return event_setting_parse(value, events) ||
               call_fail(call, SET_FAILED "Invalid event class character. Use 'Ag$lshzxeKEtmdn'.",
                         parameters[each].name);
    }
    return !arg_is(value, parameters[each].value) &&
           call_fail(call, SET_FAILED "can't set immutable config", parameters[each].name);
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

static void run_config_set(struct call *call, struct reply *reply)
{
    (void)call;
    reply_ok(reply);
}

/* clang-format off */
const struct command config_commands[] = {
    {"config", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on settings"},
    {"config|get", -3, COMMAND_IS_SUBCOMMAND, {0}, run_config_get,
     .summary = "Read the settings that match some patterns"},
    {"config|set", -4, COMMAND_IS_SUBCOMMAND | COMMAND_ALONE | COMMAND_ADMINISTERS | COMMAND_NO_MULTI,
     {0}, run_config_set, .prepare = prepare_config_set,
     .summary = "Choose the keyspace events, for the whole cluster"},
    {"config|help", 2, COMMAND_IS_SUBCOMMAND, {0}, run_help,
     .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
