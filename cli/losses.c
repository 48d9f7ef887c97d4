/* Says what a forced recovery may lose. */
#include "cli/losses.h"

#include <inttypes.h>
#include <stdio.h>

#include "cluster/health.h"
#include "ring/map.h"

static bool starts_empty(const struct wreck *wreck)
{
    return wreck->survivor == NULL || wreck->survivor->last_index == 0;
}

static uint32_t survivor_node(const struct wreck *wreck)
{
    return starts_empty(wreck) ? 0 : member_node(wreck->survivor->member);
}

static void print_wreck(const Map *map, const struct wreck *wreck)
{
    const char *node = map_node_name(map, survivor_node(wreck));

    if (wreck->is_directory) {
        printf("the directory: goes on from %s; the last changes to the ring may be lost\n",
               map_node_name(map, member_node(wreck->survivor->member)));
    } else if (starts_empty(wreck)) {
        printf("shard %u: no copy is left; ALL ITS KEYS ARE LOST, and it starts empty\n",
               wreck->shard);
    } else {
        printf("shard %u: goes on from %s%s, with about %" PRIu64 " keys; writes after its log "
               "entry %" PRIu64 " are lost\n",
               wreck->shard, node, wreck->survivor_votes ? "" : " (which was still catching up)",
               wreck->survivor->key_count, wreck->survivor->last_index);
    }
}

void losses_print(const Map *map, struct wrecks wrecks)
{
    for (size_t i = 0; i < wrecks.count; i++) {
        print_wreck(map, &wrecks.each[i]);
    }

    if (wrecks.count == 0) {
        printf("Every shard and the directory has a majority without these nodes. Nothing is "
               "lost.\n");
    } else if (!wrecks.each[0].is_directory) {
        printf("\nIn each of these shards:\n"
               "- Acknowledged writes that only the lost nodes had are gone. The survivor cannot\n"
               "  tell whether there were any.\n"
               "- A transaction that also wrote to other shards may be there only in part.\n");
    }
}

json_t *losses_json(const Map *map, struct wrecks wrecks)
{
    json_t *groups = json_array();

    for (size_t i = 0; i < wrecks.count; i++) {
        const struct wreck *wreck = &wrecks.each[i];
        bool is_empty = starts_empty(wreck);

        json_array_append_new(
            groups,
            json_pack("{so so sI sI}", "shard",
                      wreck->is_directory ? json_null() : json_integer(wreck->shard), "survivor",
                      health_json_node_name(map, survivor_node(wreck)), "last_index",
                      (json_int_t)(is_empty ? 0 : wreck->survivor->last_index), "keys",
                      (json_int_t)(is_empty ? 0 : wreck->survivor->key_count)));
    }
    return groups;
}
