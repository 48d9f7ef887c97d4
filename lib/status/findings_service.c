/* Findings about daemons that are up, but degraded. */
#include "ring/map.h"
#include "status/findings.h"

#include <inttypes.h>

#include "base/units.h"

/* As in the alert rules. */
#define STUCK_US (30 * SECOND_US)

static struct names nodes_where(const struct health *health,
                                bool (*applies)(const struct node_health *), struct arena *arena)
{
    struct names names = {0};

    for (size_t i = 0; i < health->map->n_nodes; i++) {
        if (applies(&health->nodes[i])) {
            names_add(&names, health->nodes[i].node->name, arena);
        }
    }
    return names;
}

static bool is_full(const struct node_health *node)
{
    return node->disk_full;
}

static bool is_unfit(const struct node_health *node)
{
    return node->unfit;
}

static bool is_behind(const struct node_health *node)
{
    return node->behind;
}

static const char *shards_have(const struct health *health, size_t count, struct arena *arena)
{
    return phrase_shards_have(count, health->map->n_shards, arena);
}

/* Deleting keys makes no room for a coordinator, or on a node that holds none. */
const char *find_full_disks(const struct health *health, struct arena *arena)
{
    struct names full = nodes_where(health, is_full, arena);

    if (full.count == 0) {
        return NULL;
    }
    if (health->on_full_disk == 0) {
        return arena_print(arena, "The disk is full on %s: free some space there.",
                           names_join(full, arena));
    }
    return arena_print(arena,
                       "The disk is full on %s, so %s to refuse writes that add data: free some "
                       "space, or delete keys.",
                       names_join(full, arena), shards_have(health, health->on_full_disk, arena));
}

const char *find_restore(const struct health *health, struct arena *arena)
{
    (void)arena;
    return health->restoring ? "A restore is unfinished, so no keys are served: wait for it, or if "
                               "it has stopped, run `ringvote restore` again."
                             : NULL;
}

const char *find_unfit(const struct health *health, struct arena *arena)
{
    struct names unfit = nodes_where(health, is_unfit, arena);

    if (unfit.count == 0) {
        return NULL;
    }
    return arena_print(arena,
                       "A daemon on %s is stopping or its disk hangs, so it gives up its lead: if "
                       "this lasts, check the disk there.",
                       names_join(unfit, arena));
}

const char *find_leaderless(const struct health *health, struct arena *arena)
{
    if (health->without_leader == 0) {
        return NULL;
    }
    return arena_print(arena, "%s no leader%s if this lasts, read the workers' logs.",
                       shards_have(health, health->without_leader, arena),
                       health->moving > 0 ? ", as happens for a moment while shards move:"
                                          : ": wait for the election, and");
}

const char *find_behind(const struct health *health, struct arena *arena)
{
    if (health->not_whole == 0) {
        return NULL;
    }

    struct names behind = nodes_where(health, is_behind, arena);
    return arena_print(arena,
                       "%s %s a replica that is missing or behind%s%s: wait for it to catch up.",
                       health->without_write_quorum > 0 ? "Some writes lack their quorum, as"
                                                        : "Every shard is serving, but",
                       shards_have(health, health->not_whole, arena),
                       behind.count > 0 ? " on " : "", names_join(behind, arena));
}

/* A move that slows nobody is no cause for a warning. */
const char *find_catching_up(const struct health *health, struct arena *arena)
{
    struct names each = {0};
    bool slows_writers = false;

    for (size_t i = 0; i < health->report->n_daemons; i++) {
        const DaemonReport *daemon = health->report->daemons[i];

        for (size_t j = 0; daemon->role == HELLO__ROLE__WORKERD && j < daemon->n_replicas; j++) {
            const ReplicaReport *leader = daemon->replicas[j];

            for (size_t k = 0; k < leader->n_catching_up; k++) {
                const CatchUp *progress = leader->catching_up[k];
                const char *node = map_node_name(health->map, member_node(progress->member));

                slows_writers |= progress->slows_writers;
                names_add(&each,
                          arena_print(arena, "shard %u on %s (%u%% sent)", leader->group, node,
                                      progress->percent_sent),
                          arena);
            }
        }
    }
    if (each.count == 0 || (!slows_writers && health->not_whole == 0)) {
        return NULL;
    }
    return arena_print(arena, "Catching up by snapshot: %s.%s", names_join(each, arena),
                       slows_writers ? " Writes to such a shard are slowed until that is done; a "
                                       "larger `log_kept_bytes` slows them less."
                                     : "");
}

const char *find_directory_trouble(const struct health *health, struct arena *arena)
{
    (void)arena;
    if (health->directory.leader == 0) {
        return "Every shard is serving, but the coordinators have no leader, so the ring and the "
               "users cannot be changed, and nothing is repaired: if this lasts, read their logs.";
    }
    return health->directory.whole ? NULL
                                   : "Every shard is serving, but a coordinator's replica of the "
                                     "map is missing or behind: wait for it to catch up.";
}

const char *find_stuck_transaction(const struct health *health, struct arena *arena)
{
    uint64_t oldest_us = 0;

    for (size_t i = 0; i < health->report->n_daemons; i++) {
        const DaemonReport *daemon = health->report->daemons[i];

        for (size_t j = 0; daemon->role == HELLO__ROLE__WORKERD && j < daemon->n_txns; j++) {
            oldest_us = max_u64(oldest_us, daemon->txns[j]->age_us);
        }
    }
    if (oldest_us < STUCK_US) {
        return NULL;
    }
    return arena_print(arena,
                       "A transaction has been in doubt for %" PRIu64
                       " s, and its keys are locked: "
                       "`ringvote txns` shows the shard that it waits for.",
                       oldest_us / SECOND_US);
}
