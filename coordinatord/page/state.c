/* What the status page shows, as JSON. */
#include "coordinatord/page/state.h"

#include "coordinatord/page/others.h"
#include "ring/map.h"
#include "status/health.h"
#include "status/txn_list.h"

enum {
    OPEN_TXNS_SHOWN = 4,
    RETRIES_SHOWN = 3,
    TXNS_SHOWN = 8,
};

/* The oldest of the open ones, which are those that may be stuck, and then the latest to end.
 * The retries of one request must not crowd out its commit. */
static struct txn_list choose_txns(struct txn_list all, struct arena *arena)
{
    struct txn_list shown = {0};
    size_t retries = 0;

    for (size_t i = 0; i < all.count && i < OPEN_TXNS_SHOWN && !all.rows[i].ended; i++) {
        ARENA_APPEND(arena, shown.rows, shown.count, all.rows[i]);
    }
    for (size_t i = all.count; i > 0 && all.rows[i - 1].ended && shown.count < TXNS_SHOWN; i--) {
        if (!txn_row_is_retry(&all.rows[i - 1]) || retries++ < RETRIES_SHOWN) {
            ARENA_APPEND(arena, shown.rows, shown.count, all.rows[i - 1]);
        }
    }
    return shown;
}

/* By daemon, since each counts from its own start. */
static json_t *describe_activity(const ClusterReport *report, struct arena *arena)
{
    json_t *daemons = json_object();

    for (size_t i = 0; i < report->n_daemons; i++) {
        const DaemonReport *daemon = report->daemons[i];
        if (daemon->role != HELLO__ROLE__KVD && daemon->role != HELLO__ROLE__COORDINATORD) {
            continue;
        }

        const char *name =
            arena_print(arena, "%s.%s", map_node_name(report->routes->map, daemon->node),
                        peer_kind_name((enum peer_kind)daemon->role));
        json_object_set_new(
            daemons, name,
            json_pack("{sI sI sI sI}", "clock_ms", (json_int_t)(daemon->clock_us / MILLISECOND_US),
                      "operations", (json_int_t)daemon->operations, "commits",
                      (json_int_t)daemon->commits, "aborts", (json_int_t)daemon->aborts));
    }
    return daemons;
}

static json_t *describe_warnings(struct warnings warnings)
{
    json_t *sentences = json_array();

    for (size_t i = 0; i < warnings.count; i++) {
        json_array_append_new(sentences, json_string(warnings.each[i]));
    }
    return sentences;
}

static json_t *describe_cluster(const ClusterReport *report, uint64_t now_s, struct arena *arena)
{
    struct error error;
    const struct health *health = health_assess(report, arena, &error);

    if (health == NULL) {
        return NULL;
    }

    json_t *state = health_json(health);
    struct txn_list txns = choose_txns(txn_list_gather(report, arena), arena);
    json_object_set_new(state, "warnings",
                        describe_warnings(health_warnings(health, now_s, arena)));
    json_object_set_new(state, "activity", describe_activity(report, arena));
    json_object_set_new(state, "transactions", txn_list_json(txns, health->map));
    return state;
}

/* Nobody talks to such a coordinator, so whatever it said of the cluster would be wrong. */
static json_t *describe_dismissal(const struct map_cache *map_cache)
{
    const char *summary =
        map_cache_is_removed(map_cache)
            ? "This node was removed from the cluster, and knows nothing of its state. You can "
              "stop its daemons."
            : "This node's coordinator was removed from the cluster, and knows nothing of its "
              "state. You can stop this daemon.";

    return json_pack("{ss sb sb}", "summary", summary, "healthy", false, "removed", true);
}

json_t *page_state(const ClusterReport *report, const struct cluster_view *cluster,
                   const struct settings *settings, uint64_t now_s)
{
    struct arena *arena = arena_create();
    json_t *state = map_cache_is_dismissed(cluster_view_map_cache(cluster))
                        ? describe_dismissal(cluster_view_map_cache(cluster))
                        : describe_cluster(report, now_s, arena);

    if (state != NULL) {
        json_object_set_new(state, "cluster", json_string(settings->cluster_name));
        json_object_set_new(state, "served_by", json_string(settings->node.name));
        json_object_set_new(state, "pages", page_others_json(cluster));
    }
    arena_release(arena);
    return state;
}
