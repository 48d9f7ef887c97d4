/* What a daemon's logic takes from the configuration file. */
#ifndef CLUSTER_SETTINGS_H
#define CLUSTER_SETTINGS_H

#include "proto/message.h"

struct settings {
    const char *cluster_name;
    Node node; /* name, zone, weight and addresses; no id */

    /* Daemons to ask for a place in the map: the founders' coordinators, as a rule. */
    const char *const *seeds;
    size_t seed_count;

    /* The first founder's coordinatord makes the cluster once every founder has asked to join. */
    const char *const *founders;
    size_t founder_count;
    uint32_t shards;
    uint32_t replicas;

    uint32_t newest_version; /* this build's; no configuration file sets it */

    bool has_tls; /* only then can any node of the cluster require a login */
    bool login_required;
    const char *first_admin; /* made when a login is required and there is no administrator */

    uint64_t heartbeat_us;
    uint64_t lease_us;    /* also the least time before a leader whose link broke is replaced */
    uint64_t election_us; /* the least time before a silent leader is replaced */
    bool lease_reads;     /* false: every strong read waits for a quorum round */
    uint64_t request_timeout_us; /* for requests that name none */
    uint64_t repair_after_us;    /* the silence after which a node's replicas are rebuilt */

    uint64_t script_time_us;
    size_t script_memory_bytes;

    size_t scrub_bytes_per_s; /* 0: no scrub */
    uint64_t scrub_rest_us;   /* before each pass over the shards that a worker leads */

    uint64_t flush_pause_us; /* the most that a busy journal rests between two flushes */
    size_t checkpoint_bytes; /* a checkpoint starts at this much overlay */
    size_t log_kept_bytes;   /* applied entries held for replicas that are behind, in all */
    size_t snapshot_chunk_bytes;
    size_t snapshot_bytes_per_s;

    /* Those of base/limits.h. Only the simulator lowers them. */
    size_t value_max_bytes;
    size_t string_chunk_bytes;
    size_t transaction_max_bytes;
    size_t large_reply_bytes;
    size_t large_replies_max_bytes;
};

/* The defaults, with no names or addresses. */
struct settings settings_default(void);

#endif
