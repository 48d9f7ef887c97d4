/* The default settings. */
#include "cluster/settings.h"

#include "proto/version.h"

struct settings settings_default(void)
{
    struct settings settings = {
        .node = NODE__INIT,
        .shards = 64,
        .replicas = 3,
        .newest_version = VERSION_NEWEST,
        .first_admin = "admin",
        .heartbeat_us = 125 * MILLISECOND_US,
        .lease_us = 250 * MILLISECOND_US,
        .election_us = 700 * MILLISECOND_US,
        .lease_reads = true,
        .request_timeout_us = 10 * SECOND_US,
        .repair_after_us = 300 * SECOND_US,
        .script_time_us = 5 * SECOND_US,
        .script_memory_bytes = 128 * MIB,
        .scrub_bytes_per_s = 512 * KIB,
        .scrub_rest_us = 600 * SECOND_US,
        .flush_pause_us = MILLISECOND_US,
        .checkpoint_bytes = 32 * MIB,
        .log_kept_bytes = 32 * MIB,
        .snapshot_chunk_bytes = 512 * KIB,
        .snapshot_bytes_per_s = 64 * MIB,
        .value_max_bytes = VALUE_MAX_BYTES,
        .string_chunk_bytes = STRING_CHUNK_BYTES,
        .transaction_max_bytes = TRANSACTION_MAX_BYTES,
        .large_reply_bytes = LARGE_REPLY_BYTES,
        .large_replies_max_bytes = LARGE_REPLIES_MAX_BYTES,
    };

    settings.node.weight = 1;
    return settings;
}
