/* A daemon's metrics. Only counters and latencies are kept as it works; the rest is worked out
 * here, when someone asks. */
#include "status/metrics.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/process_usage.h"
#include "cluster/cluster_view.h"
#include "ring/map.h"
#include "ring/moves.h"

#define DISK_STUCK_US (10 * SECOND_US)

static double seconds(uint64_t duration_us)
{
    return (double)duration_us / SECOND_US;
}

static void write_value(struct buffer *text, const char *type, const char *name, const char *help,
                        double value)
{
    buffer_print(text, "# HELP %s %s\n# TYPE %s %s\n%s %.16g\n", name, help, name, type, name,
                 value);
}

static void write_gauge(struct buffer *text, const char *name, const char *help, uint64_t value)
{
    write_value(text, "gauge", name, help, (double)value);
}

static void write_heading(struct buffer *text, const struct counter_kind *kind, const char *suffix,
                          const char *type)
{
    if (kind->help != NULL) {
        buffer_print(text, "# HELP ringvote_%s%s %s\n", kind->name, suffix, kind->help);
        buffer_print(text, "# TYPE ringvote_%s%s %s\n", kind->name, suffix, type);
    }
}

static void write_series(struct buffer *text, const struct counter_kind *kind, const char *suffix,
                         double value)
{
    buffer_print(text, "ringvote_%s%s", kind->name, suffix);
    if (kind->label[0] != '\0') {
        buffer_print(text, "{%s}", kind->label);
    }
    buffer_print(text, " %.16g\n", value);
}

static void write_histogram(struct buffer *text, const struct counter_kind *kind,
                            const struct durations *durations)
{
    uint64_t count = 0;

    write_heading(text, kind, "_seconds", "histogram");
    for (size_t i = 0; i < DURATION_BUCKETS; i++) {
        count += durations->buckets[i];
        buffer_print(text, "ringvote_%s_seconds_bucket{%s%s", kind->name, kind->label,
                     kind->label[0] != '\0' ? "," : "");
        if (i + 1 < DURATION_BUCKETS) {
            buffer_print(text, "le=\"%.9g\"", seconds((uint64_t)DURATION_FIRST_BUCKET_US << i));
        } else {
            buffer_print(text, "le=\"+Inf\"");
        }
        buffer_print(text, "} %" PRIu64 "\n", count);
    }
    write_series(text, kind, "_seconds_sum", seconds(durations->total_us));
    write_series(text, kind, "_seconds_count", (double)count);
}

static void write_counts(struct buffer *text, const struct host *host, enum peer_kind role)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        if (counter_kinds[i].daemons & 1U << role) {
            write_heading(text, &counter_kinds[i], "_total", "counter");
            write_series(text, &counter_kinds[i], "_total", (double)host->counters[i]);
        }
    }
    for (size_t i = 0; i < LATENCY_COUNT; i++) {
        if (latency_kinds[i].daemons & 1U << role) {
            write_histogram(text, &latency_kinds[i], &host->latencies[i]);
        }
    }
}

size_t metrics_unreachable_shards(const struct cluster_view *cluster)
{
    const Map *map = cluster_view_map(cluster);
    size_t count = 0;

    for (uint32_t shard = 0; map != NULL && shard < map->n_shards; shard++) {
        count += cluster_view_shard_leader(cluster, shard).peer == PEER_NONE;
    }
    return count;
}

bool metrics_is_in_cluster(const struct cluster_view *cluster)
{
    return cluster_view_self(cluster) != PEER_NONE &&
           !map_cache_is_dismissed(cluster_view_map_cache(cluster));
}

bool metrics_disk_is_stuck(const struct store *store)
{
    return store_is_stuck(store, DISK_STUCK_US);
}

static size_t count_unheard(const struct cluster_view *cluster, const Map *map, enum peer_kind role)
{
    size_t count = 0;

    for (size_t i = 0; i < map->n_nodes; i++) {
        const Node *node = map->nodes[i];

        count += role != PEER_KVD && !cluster_view_is_up(cluster, peer_of(PEER_KVD, node->id));
        count += !cluster_view_is_up(cluster, peer_of(PEER_WORKERD, node->id));
        count += node->coordinator_address[0] != '\0' &&
                 !cluster_view_is_up(cluster, peer_of(PEER_COORDINATORD, node->id));
    }
    return count;
}

static void write_cluster(struct buffer *text, const struct cluster_view *cluster,
                          enum peer_kind role)
{
    const Map *map = cluster_view_map(cluster);
    size_t moving = 0;
    size_t fewest_replicas = REPLICAS_MAX;
    size_t drained = 0;

    write_gauge(text, "ringvote_in_cluster", "1 if this daemon's node is in the cluster's map.",
                metrics_is_in_cluster(cluster));

    /* A removed daemon reaches nobody, which says nothing about the cluster. */
    if (!metrics_is_in_cluster(cluster)) {
        return;
    }
    for (size_t i = 0; i < map->n_shards; i++) {
        moving += !placement_is_settled(map->shards[i]);
        fewest_replicas = min_u64(fewest_replicas, map->shards[i]->n_target);
    }
    for (size_t i = 0; i < map->n_nodes; i++) {
        drained += map->nodes[i]->state == NODE__STATE__DRAINED;
    }

    write_gauge(text, "ringvote_map_epoch", "The version of this daemon's map.", map->epoch);
    write_gauge(text, "ringvote_nodes", "Nodes in the map.", map->n_nodes);
    write_gauge(text, "ringvote_nodes_drained", "Nodes that are drained.", drained);
    write_gauge(text, "ringvote_shard_replicas_min", "The fewest replicas planned for any shard.",
                fewest_replicas);
    write_gauge(text, "ringvote_shards", "Shards in the map.", map->n_shards);
    write_gauge(text, "ringvote_shards_moving", "Shards with a replica on the move.", moving);
    write_gauge(text, "ringvote_shards_without_leader", "Shards with no leader in reach from here.",
                metrics_unreachable_shards(cluster));
    write_gauge(text, "ringvote_directory_has_leader", "1 if the directory's leader is in reach.",
                cluster_view_directory_leader(cluster).peer != PEER_NONE);
    write_gauge(text, "ringvote_daemons_unheard", "Daemons that this one should hear but does not.",
                count_unheard(cluster, map, role));
}

static void write_replicas(struct buffer *text, const DaemonReport *report)
{
    uint64_t leading = 0;
    uint64_t lagging = 0;
    uint64_t silent = 0;
    uint64_t lag_entries = 0;

    for (size_t i = 0; i < report->n_replicas; i++) {
        leading += report->replicas[i]->leader != 0;
        silent += report->replicas[i]->standing != REPLICA_REPORT__STANDING__SOUND;
        lagging += report->replicas[i]->n_lagging;
        lag_entries = max_u64(lag_entries, report->replicas[i]->lag_entries);
    }

    write_gauge(text, "ringvote_replicas", "Replicas held here.", report->n_replicas);
    write_gauge(text, "ringvote_replicas_leading", "Replicas here that lead.", leading);
    write_gauge(text, "ringvote_followers_lagging",
                "Followers of the leaders here that are silent or far behind.", lagging);
    write_gauge(text, "ringvote_follower_lag_entries",
                "The most committed entries that a voter under a leader here lacks.", lag_entries);
    write_gauge(text, "ringvote_replicas_rolled_back",
                "Replicas here that do not vote because a store went back.", silent);
    write_gauge(text, "ringvote_diverged_files",
                "Files of replicas that were set aside with entries that the others lack.",
                report->diverged_files);
    write_gauge(text, "ringvote_disk_full", "1 while writes are refused for lack of space.",
                report->disk_full != 0);
}

/* Only leaders count, so that a sum over the workers counts everything once. */
static void write_shards(struct buffer *text, const DaemonReport *report)
{
    uint64_t keys = 0;
    uint64_t in_doubt = 0;
    uint64_t oldest_us = 0;

    for (size_t i = 0; i < report->n_replicas; i++) {
        keys += report->replicas[i]->leader ? report->replicas[i]->key_count : 0;
        in_doubt += report->replicas[i]->prepared;
    }
    for (size_t i = 0; i < report->n_txns; i++) {
        oldest_us = max_u64(oldest_us, report->txns[i]->age_us);
    }

    write_gauge(text, "ringvote_keys", "Keys in the shards led here.", keys);
    write_gauge(text, "ringvote_in_doubt",
                "Votes to commit, in the shards led here, that await their outcome.", in_doubt);
    write_value(text, "gauge", "ringvote_in_doubt_oldest_seconds",
                "How long the oldest of a sample of those votes has waited.", seconds(oldest_us));
}

static void write_disk(struct buffer *text, const struct store *store)
{
    static const struct counter_kind flushes = {
        .name = "flush_duration", .label = "", .help = "Flushes of the journal."};
    struct store_stats stats = store_stats(store);

    write_histogram(text, &flushes, &stats.flushes);
    write_gauge(text, "ringvote_disk_stuck", "1 while a write or flush has taken over 10 s.",
                metrics_disk_is_stuck(store));
    write_gauge(text, "ringvote_journal_bytes", "Size of the journal's file.", stats.journal_bytes);
    write_gauge(text, "ringvote_data_bytes", "Size of the data file.", stats.data_bytes);
    write_gauge(text, "ringvote_disk_free_bytes", "Free on their file system.", stats.free_bytes);
    write_gauge(text, "ringvote_disk_size_bytes", "Size of their file system.", stats.size_bytes);
    write_value(text, "counter", "ringvote_scrubbed_bytes_total", "Stored bytes verified.",
                (double)stats.scrubbed_bytes);
    write_value(text, "counter", "ringvote_scrub_passes_total", "Passes over all stored rows.",
                (double)stats.scrub_passes);
}

static void write_expiry(struct buffer *text, struct tls_expiry expiry)
{
    write_gauge(text, "ringvote_certificate_expiry_timestamp_seconds",
                "When the node's certificate, as loaded here, runs out.", expiry.certificate_s);
    write_gauge(text, "ringvote_authority_expiry_timestamp_seconds",
                "When the authority that signed it runs out.", expiry.authority_s);
}

static void write_process(struct buffer *text, const struct monitored *daemon)
{
    struct process_usage usage = process_usage_read();

    /* A name has no character that a label would have to escape. */
    buffer_print(text,
                 "# HELP ringvote_info Who this daemon is.\n# TYPE ringvote_info gauge\n"
                 "ringvote_info{cluster=\"%s\",node=\"%s\",daemon=\"%s\",version=\"%s\"} 1\n",
                 daemon->config->settings.cluster_name, daemon->config->settings.node.name,
                 peer_kind_name(daemon->role), RINGVOTE_VERSION);

    write_value(text, "counter", "process_cpu_seconds_total", "Processor time used.",
                seconds(usage.user_us + usage.system_us));
    write_value(text, "gauge", "process_start_time_seconds", "When it started, since 1970.",
                seconds(daemon->started_wall_us));
    if (usage.resident_bytes > 0) {
        write_gauge(text, "process_resident_memory_bytes", "Memory in use, mapped files included.",
                    usage.resident_bytes);
    }
}

void metrics_write(const struct monitored *daemon, struct buffer *text)
{
    struct arena *arena = arena_create();
    const DaemonReport *report = daemon->logic->report(daemon->logic, arena);

    write_process(text, daemon);
    write_cluster(text, daemon->logic->cluster(daemon->logic), daemon->role);
    write_counts(text, daemon->host, daemon->role);
    if (daemon->role == PEER_KVD) {
        write_gauge(text, "ringvote_blocked_clients", "Redis clients that wait for a key.",
                    report->blocked_clients);
    }
    if (daemon->role == PEER_WORKERD) {
        write_shards(text, report);
    }
    if (daemon->store != NULL) {
        write_replicas(text, report);
        write_disk(text, daemon->store);
    }
    if (daemon->tls != NULL) {
        write_expiry(text, tls_context_expiry(daemon->tls));
    }
    arena_release(arena);
}
