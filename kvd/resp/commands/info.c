/* The commands with which clients and tools ask about the server. */
#include <inttypes.h>

#include "kvd/pubsub/pubsub.h"
#include "kvd/resp/commands.h"
#include "kvd/resp/key_counts.h"
#include "types/number.h"

static bool asks_for_section(const struct call *call, const char *title)
{
    bool wanted = call->args.count == 1;

    for (size_t i = 1; i < call->args.count; i++) {
        Bytes word = call->args.at[i];
        wanted |= arg_is(word, title) || arg_is(word, "all") || arg_is(word, "default") ||
                  arg_is(word, "everything");
    }
    return wanted;
}

/* Adds a section's heading, if the call asks for that section. */
static bool begin_section(const struct call *call, const char *title, struct buffer *text)
{
    bool wanted = asks_for_section(call, title);

    if (wanted) {
        buffer_print(text, "%s# %s\r\n", text->size > 0 ? "\r\n" : "", title);
    }
    return wanted;
}

/* Of this node's clients. PUBSUB tells of the whole cluster's. */
static void describe_listeners(const struct pubsub *pubsub, struct buffer *text)
{
    const struct topics *topics = pubsub->subscribers.topics;

    buffer_print(text,
                 "pubsub_channels:%zu\r\npubsub_patterns:%zu\r\npubsubshard_channels:%zu\r\n"
                 "tracking_total_keys:%zu\r\ntracking_total_prefixes:%zu\r\n",
                 topics[TOPIC_KIND__CHANNEL].count, topics[TOPIC_KIND__PATTERN].count,
                 topics[TOPIC_KIND__SHARD_CHANNEL].count, pubsub->tracking.keys.count,
                 pubsub->tracking.prefixes.count);
}

static void describe_keys(const struct key_counts *counts, struct buffer *text)
{
    if (counts == NULL) {
        buffer_print(text, "ringvote_keys:unknown\r\n");
        return;
    }
    for (unsigned database = 0; database < DATABASE_COUNT; database++) {
        if (counts->keys[database] > 0) {
            buffer_print(text, "db%u:keys=%" PRIu64 ",expires=%" PRIu64 ",avg_ttl=0\r\n", database,
                         counts->keys[database], counts->expiring[database]);
        }
    }
}

void info_describe(struct call *call, const struct key_counts *counts, struct reply *reply)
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
        buffer_print(&text, "connected_clients:%zu\r\nblocked_clients:%zu\r\n",
                     shared->clients.count,
                     shared->blocker != NULL ? blocker_waiting_count(shared->blocker) : 0);
        buffer_print(&text, "pubsub_clients:%zu\r\ntracking_clients:%zu\r\n",
                     shared->pubsub->subscribers.count, shared->pubsub->tracking.count);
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
        describe_listeners(shared->pubsub, &text);
    }
    if (begin_section(call, "Replication", &text)) {
        buffer_print(&text, "role:%s\r\nconnected_slaves:0\r\n",
                     sentinel_is_cut_off(&shared->sentinel) ? "slave\r\nmaster_link_status:down"
                                                            : "master");
    }
    if (begin_section(call, "Cluster", &text)) {
        buffer_print(&text, "cluster_enabled:0\r\n");
    }
    if (begin_section(call, "Keyspace", &text)) {
        describe_keys(counts, &text);
    }
    reply_verbatim(reply, buffer_bytes(&text));
    buffer_release(&text);
}

static void run_info(struct call *call, struct reply *reply)
{
    info_describe(call, NULL, reply);
}

bool info_shows_keys(const struct call *call)
{
    return call->command->run == run_info && asks_for_section(call, "Keyspace");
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

/* Clients that work with either kind of server tell a standalone one by these words. */
static void run_cluster(struct call *call, struct reply *reply)
{
    (void)call;
    reply_error(reply, "ERR This instance has cluster support disabled");
}

/* clang-format off */
const struct command info_commands[] = {
    {"info", -1, COMMAND_ALONE, {0}, run_info, .summary = "Describe this node"},
    {"time", 1, 0, {0}, run_time, .summary = "The time by which keys expire"},
    {"wait", 3, 0, {0}, run_wait,
     .summary = "How many followers are sure to have each acknowledged write"},
    {"cluster", -2, 0, {0}, run_cluster, .summary = "An error, as from a standalone Redis"},
    {0},
};
/* clang-format on */
