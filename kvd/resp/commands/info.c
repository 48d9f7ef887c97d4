/* The commands with which clients and tools ask about the server. */
#include <ctype.h>
#include <inttypes.h>

#include "base/memory.h"
#include "command/glob.h"
#include "kvd/resp/commands.h"
#include "types/number.h"

/* Redis's settings that say something true of Ringvote. */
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
    {"notify-keyspace-events", ""},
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
            reply_text(reply, parameters[each].value);
        }
    }
}

/* Adds a section's heading, if the call asks for that section. */
static bool begin_section(const struct call *call, const char *title, struct buffer *text)
{
    bool wanted = call->args.count == 1;

    for (size_t i = 1; i < call->args.count; i++) {
        Bytes word = call->args.at[i];
        wanted |= arg_is(word, title) || arg_is(word, "all") || arg_is(word, "default") ||
                  arg_is(word, "everything");
    }
    if (wanted) {
        buffer_print(text, "%s# %s\r\n", text->size > 0 ? "\r\n" : "", title);
    }
    return wanted;
}

static void run_info(struct call *call, struct reply *reply)
{
    const struct resp_shared *shared = call->client->shared;
    uint64_t uptime_us = shared->host->now_us(shared->host) - shared->started_us;
    struct buffer text = {0};

    if (begin_section(call, "Server", &text)) {
        buffer_print(&text,
                     "redis_version:" REDIS_VERSION "\r\nredis_mode:standalone\r\n"
                     "ringvote_version:" RINGVOTE_VERSION "\r\nringvote_node:%s\r\n"
                     "ringvote_shards:%" PRIu32 "\r\nuptime_in_seconds:%" PRIu64 "\r\n",
                     shared->settings->node.name, router_shard_count(shared->router),
                     uptime_us / SECOND_US);
    }
    if (begin_section(call, "Clients", &text)) {
        buffer_print(&text, "connected_clients:%zu\r\nblocked_clients:0\r\n",
                     shared->clients.count);
    }
    if (begin_section(call, "Memory", &text)) {
        buffer_print(&text, "maxmemory:0\r\nmaxmemory_policy:noeviction\r\n");
    }
    if (begin_section(call, "Persistence", &text)) {
        buffer_print(&text, "loading:%d\r\naof_enabled:1\r\n",
                     router_shard_count(shared->router) == 0);
    }
    if (begin_section(call, "Stats", &text)) {
        buffer_print(&text,
                     "total_connections_received:%" PRIu64 "\r\ntotal_commands_processed:%" PRIu64
                     "\r\nevicted_clients:%" PRIu64 "\r\n",
                     shared->connections_received, shared->commands_processed,
                     shared->clients_evicted);
    }
    if (begin_section(call, "Replication", &text)) {
        buffer_print(&text, "role:master\r\nconnected_slaves:0\r\n");
    }
    if (begin_section(call, "Cluster", &text)) {
        buffer_print(&text, "cluster_enabled:0\r\n");
    }

    /* No count of keys: clients send INFO to see if a node is up, so it must not need every shard.
     */
    begin_section(call, "Keyspace", &text);
    reply_verbatim(reply, buffer_bytes(&text));
    buffer_release(&text);
}

static void run_time(struct call *call, struct reply *reply)
{
    uint64_t now_us = (uint64_t)router_time_ms(call->client->shared->router) * MILLISECOND_US;

    reply_array(reply, 2);
    reply_text(reply, arena_print(call->arena, "%" PRIu64, now_us / SECOND_US));
    reply_text(reply, arena_print(call->arena, "%" PRIu64, now_us % SECOND_US));
}

/* Every acknowledged write is on a write quorum already, so there is nothing to wait for. */
static void run_wait(struct call *call, struct reply *reply)
{
    int64_t wanted = 0;
    int64_t timeout_ms = 0;

    if (!number_parse_integer(call->args.at[1], &wanted)) {
        reply_error(reply, ERROR_NOT_INTEGER);
    } else if (!number_parse_integer(call->args.at[2], &timeout_ms)) {
        reply_error(reply, "ERR timeout is not an integer or out of range");
    } else if (timeout_ms < 0) {
        reply_error(reply, "ERR timeout is negative");
    } else {
        reply_integer(reply, router_write_quorum(call->client->shared->router) - 1);
    }
}

/* clang-format off */
const struct command info_commands[] = {
    {"info", -1, 0, {0}, run_info, .summary = "Describe this node"},
    {"time", 1, 0, {0}, run_time, .summary = "The time by which keys expire"},
    {"wait", 3, 0, {0}, run_wait,
     .summary = "How many followers are sure to have each acknowledged write"},
    {"config", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on settings"},
    {"config|get", -3, COMMAND_IS_SUBCOMMAND, {0}, run_config_get,
     .summary = "Read the settings that match some patterns"},
    {"config|help", 2, COMMAND_IS_SUBCOMMAND, {0}, run_help,
     .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
