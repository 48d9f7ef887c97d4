/* The commands with which clients and tools ask about the server. */
#include <inttypes.h>

#include "kvd/pubsub/pubsub.h"
#include "kvd/resp/commands.h"
#include "types/number.h"

#define DAY_US (SECOND_US * 24 * 60 * 60)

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

/* The average time to live is not measured. An unknown `expires` cannot be left out too, since the
 * Prometheus exporter would then drop the line. */
static void describe_keys(const struct key_counts *counts, struct buffer *text)
{
    if (counts == NULL) {
        buffer_print(text, "ringvote_keys:unknown\r\n");
        return;
    }
    for (unsigned database = 0; database < DATABASE_COUNT; database++) {
        if (counts->keys[database] == 0) {
            continue;
        }
        buffer_print(text, "db%u:keys=%" PRIu64, database, counts->keys[database]);
        if (counts->has_more_expiring[database]) {
            buffer_print(text, ",expires=NaN\r\n");
        } else {
            buffer_print(text, ",expires=%" PRIu64 "%s\r\n", counts->expiring[database],
                         counts->expiring[database] == 0 ? ",avg_ttl=0" : "");
        }
    }
}

static struct process_usage usage_of(struct host *host)
{
    return host->process_usage != NULL ? host->process_usage(host) : (struct process_usage){0};
}

/* For a figure that is 0 only if the host does not know it. */
static void describe_known(struct buffer *text, const char *name, uint64_t value)
{
    if (value > 0) {
        buffer_print(text, "%s:%" PRIu64 "\r\n", name, value);
    }
}

static void describe_size(struct buffer *text, const char *name, uint64_t size_bytes)
{
    bool is_large = size_bytes >= KIB * MIB;

    describe_known(text, name, size_bytes);
    if (size_bytes > 0) {
        buffer_print(text, "%s_human:%.2f%c\r\n", name,
                     (double)size_bytes / (double)(is_large ? KIB * MIB : MIB),
                     is_large ? 'G' : 'M');
    }
}

static void describe_server(const struct resp_client *client, struct buffer *text)
{
    const struct resp_shared *shared = client->shared;
    uint64_t uptime_us = shared->host->now_us(shared->host) - shared->started_us;

    buffer_print(text,
                 "redis_version:" REDIS_VERSION "\r\nredis_mode:standalone\r\n"
                 "ringvote_version:" RINGVOTE_VERSION "\r\nringvote_node:%s\r\n"
                 "ringvote_shards:%" PRIu32 "\r\nuptime_in_seconds:%" PRIu64
                 "\r\nuptime_in_days:%" PRIu64 "\r\n",
                 shared->settings->node.name, router_shard_count(shared->router),
                 uptime_us / SECOND_US, uptime_us / DAY_US);
    describe_known(text, "process_id", usage_of(shared->host).id);
    describe_known(text, "tcp_port", client->socket.local_port);
}

/* Of kvd alone: the keys are on the workers' disks. */
static void describe_memory(struct host *host, struct buffer *text)
{
    struct process_usage usage = usage_of(host);

    describe_size(text, "used_memory", usage.private_bytes);
    describe_size(text, "used_memory_rss", usage.resident_bytes);
    buffer_print(text, "maxmemory:0\r\nmaxmemory_policy:noeviction\r\n");
}

static void describe_processor(struct host *host, struct buffer *text)
{
    struct process_usage usage = usage_of(host);

    buffer_print(text, "used_cpu_sys:%.6f\r\nused_cpu_user:%.6f\r\n",
                 (double)usage.system_us / SECOND_US, (double)usage.user_us / SECOND_US);
}

void info_describe(struct call *call, const struct key_counts *counts, struct reply *reply)
{
    const struct resp_shared *shared = call->client->shared;
    struct buffer text = {0};

    if (begin_section(call, "Server", &text)) {
        describe_server(call->client, &text);
    }
    if (begin_section(call, "Clients", &text)) {
        buffer_print(&text, "connected_clients:%zu\r\nblocked_clients:%zu\r\n",
                     shared->clients.count,
                     shared->blocker != NULL ? blocker_waiting_count(shared->blocker) : 0);
        buffer_print(&text, "pubsub_clients:%zu\r\ntracking_clients:%zu\r\n",
                     shared->pubsub->subscribers.count, shared->pubsub->tracking.count);
        describe_known(&text, "maxclients", shared->host->max_clients);
    }
    if (begin_section(call, "Memory", &text)) {
        describe_memory(shared->host, &text);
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
        buffer_print(&text,
                     "total_net_input_bytes:%" PRIu64 "\r\ntotal_net_output_bytes:%" PRIu64 "\r\n",
                     shared->input_bytes, shared->output_bytes);
        describe_listeners(shared->pubsub, &text);
    }
    if (begin_section(call, "Replication", &text)) {
        buffer_print(&text, "role:%s\r\nconnected_slaves:0\r\n",
                     sentinel_is_cut_off(&shared->sentinel) ? "slave\r\nmaster_link_status:down"
                                                            : "master");
    }
    if (shared->host->process_usage != NULL && begin_section(call, "CPU", &text)) {
        describe_processor(shared->host, &text);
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

static bool names_keyspace(const struct call *call)
{
    bool names_it = false;

    for (size_t i = 1; i < call->args.count; i++) {
        names_it |= arg_is(call->args.at[i], "keyspace");
    }
    return names_it;
}

static void run_info(struct call *call, struct reply *reply)
{
    info_describe(call, names_keyspace(call) ? NULL : key_counts_cached(call->client), reply);
}

enum keys_shown info_shows_keys(const struct call *call)
{
    if (call->command->run != run_info || !asks_for_section(call, "Keyspace")) {
        return KEYS_NOT_SHOWN;
    }
    return names_keyspace(call) ? KEYS_SHOWN_BY_NAME : KEYS_SHOWN;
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
