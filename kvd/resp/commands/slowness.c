/* SLOWLOG and LATENCY, which tell what this node has been slow to answer. */
#include "base/invariant.h"
#include "kvd/resp/commands.h"
#include "types/number.h"

#define EVENT_COMMAND "command"

enum {
    SLOWLOG_GET_DEFAULT = 10,
    SLOWLOG_FIELD_COUNT = 6,
    LATEST_FIELD_COUNT = 4,

    /* Alone, so that they see the commands before them in a pipeline. */
    ADMIN = COMMAND_IS_SUBCOMMAND | COMMAND_ADMINISTERS | COMMAND_ALONE,
};

static void reply_entry(struct reply *reply, const struct slowlog_entry *entry)
{
    struct args words = {0};
    bool is_whole = args_unpack(buffer_bytes(&entry->packed), reply->arena, &words);

    INVARIANT(is_whole && words.count > 2);
    reply_array(reply, SLOWLOG_FIELD_COUNT);
    reply_integer(reply, (int64_t)entry->id);
    reply_integer(reply, entry->time_s);
    reply_integer(reply, (int64_t)entry->duration_us);
    reply_array(reply, words.count - 2);
    for (size_t i = 2; i < words.count; i++) {
        reply_bulk(reply, words.at[i]);
    }
    reply_bulk(reply, words.at[0]);
    reply_bulk(reply, words.at[1]);
}

/* SLOWLOG GET [count] */
static void run_slowlog_get(struct call *call, struct reply *reply)
{
    const struct slowlog *slowlog = &call->client->shared->slowlog;
    int64_t wanted = SLOWLOG_GET_DEFAULT;

    if (call->args.count > 3) {
        call_fail(
            call,
            "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try SLOWLOG HELP.",
            (int)call->args.at[1].len, call->args.at[1].data);
        return;
    }
    if (call->args.count == 3 &&
        (!number_parse_integer(call->args.at[2], &wanted) || wanted < -1)) {
        call_fail(call, "ERR count should be greater than or equal to -1");
        return;
    }

    size_t count = wanted < 0 ? slowlog->length : min_u64((uint64_t)wanted, slowlog->length);
    reply_array(reply, count);
    for (const struct slowlog_entry *each = TAILQ_FIRST(&slowlog->entries); count > 0; count--) {
        reply_entry(reply, each);
        each = TAILQ_NEXT(each, link);
    }
}

static void run_slowlog_len(struct call *call, struct reply *reply)
{
    reply_integer(reply, (int64_t)call->client->shared->slowlog.length);
}

static void run_slowlog_reset(struct call *call, struct reply *reply)
{
    slowlog_trim(&call->client->shared->slowlog, 0);
    reply_ok(reply);
}

static bool is_event(Bytes name)
{
    return bytes_equal(name, bytes_of_text(EVENT_COMMAND));
}

static void run_latency_latest(struct call *call, struct reply *reply)
{
    const struct latency_history *history = &call->client->shared->command_latency;

    reply_array(reply, history->count > 0);
    if (history->count > 0) {
        struct latency_sample latest = history->samples[history->count - 1];

        reply_array(reply, LATEST_FIELD_COUNT);
        reply_text(reply, EVENT_COMMAND);
        reply_integer(reply, latest.time_s);
        reply_integer(reply, (int64_t)latest.duration_ms);
        reply_integer(reply, (int64_t)history->worst_ms);
    }
}

/* LATENCY HISTORY event */
static void run_latency_history(struct call *call, struct reply *reply)
{
    const struct latency_history *history = &call->client->shared->command_latency;
    size_t count = is_event(call->args.at[2]) ? history->count : 0;

    reply_array(reply, count);
    for (size_t i = 0; i < count; i++) {
        reply_array(reply, 2);
        reply_integer(reply, history->samples[i].time_s);
        reply_integer(reply, (int64_t)history->samples[i].duration_ms);
    }
}

/* LATENCY RESET [event ...] */
static void run_latency_reset(struct call *call, struct reply *reply)
{
    struct latency_history *history = &call->client->shared->command_latency;
    bool is_named = call->args.count == 2;

    for (size_t i = 2; i < call->args.count; i++) {
        is_named |= is_event(call->args.at[i]);
    }
    reply_integer(reply, is_named && history->count > 0);
    if (is_named) {
        *history = (struct latency_history){0};
    }
}

/* clang-format off */
const struct command slowness_commands[] = {
    {"slowlog", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on this node's slow log"},
    {"slowlog|get", -2, ADMIN, {0}, run_slowlog_get, .summary = "The latest slow commands"},
    {"slowlog|len", 2, ADMIN, {0}, run_slowlog_len, .summary = "Count the slow commands"},
    {"slowlog|reset", 2, ADMIN, {0}, run_slowlog_reset, .summary = "Forget the slow commands"},
    {"slowlog|help", 2, COMMAND_IS_SUBCOMMAND, {0}, run_help, .summary = "List the subcommands"},

    {"latency", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on this node's latency"},
    {"latency|latest", 2, ADMIN, {0}, run_latency_latest,
     .summary = "The latest and the worst spike"},
    {"latency|history", 3, ADMIN, {0}, run_latency_history,
     .summary = "The latest spikes, one for each second"},
    {"latency|reset", -2, ADMIN, {0}, run_latency_reset, .summary = "Forget the spikes"},
    {"latency|help", 2, COMMAND_IS_SUBCOMMAND, {0}, run_help, .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
