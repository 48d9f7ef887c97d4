/* Says what a forced recovery may lose. */
#include "cli/commands/cluster/losses.h"

#include <inttypes.h>
#include <stdio.h>

#include "ring/map.h"
#include "status/health.h"

static bool starts_empty(const struct lost_group *lost_group)
{
    return lost_group->survivor == NULL || lost_group->survivor->last_index == 0;
}

static uint32_t survivor_node(const struct lost_group *lost_group)
{
    return starts_empty(lost_group) ? 0 : member_node(lost_group->survivor->member);
}

static void print_lost_group(const Map *map, const struct lost_group *lost_group)
{
    const char *node = map_node_name(map, survivor_node(lost_group));

    if (lost_group->is_directory) {
        printf("the directory: goes on from %s; the last changes to the ring may be lost\n",
               map_node_name(map, member_node(lost_group->survivor->member)));
    } else if (starts_empty(lost_group)) {
        printf("shard %u: no copy is left; ALL ITS KEYS ARE LOST, and it starts empty\n",
               lost_group->shard);
    } else {
        printf("shard %u: goes on from %s%s, with about %" PRIu64 " keys; writes after its log "
               "entry %" PRIu64 " are lost\n",
               lost_group->shard, node,
               lost_group->survivor_votes ? "" : " (which was still catching up)",
               lost_group->survivor->key_count, lost_group->survivor->last_index);
    }
}

void losses_print(const Map *map, struct lost_groups lost_groups)
{
    for (size_t i = 0; i < lost_groups.count; i++) {
        print_lost_group(map, &lost_groups.each[i]);
    }

    if (lost_groups.count == 0) {
        printf("Every shard and the directory has a majority without these nodes. Nothing is "
               "lost.\n");
    } else if (!lost_groups.each[0].is_directory) {
        printf("\nIn each of these shards:\n"
               "- Acknowledged writes that only the lost nodes had are gone. The survivor cannot\n"
               "  tell whether there were any.\n"
               "- A transaction that also wrote to other shards may be there only in part.\n");
    }
}

json_t *losses_json(const Map *map, struct lost_groups lost_groups)
{
    json_t *groups = json_array();

    for (size_t i = 0; i < lost_groups.count; i++) {
        const struct lost_group *lost_group = &lost_groups.each[i];
        bool is_empty = starts_empty(lost_group);

        json_array_append_new(
            groups,
            json_pack("{so so sI sI}", "shard",
                      lost_group->is_directory ? json_null() : json_integer(lost_group->shard),
                      "survivor", health_json_node_name(map, survivor_node(lost_group)),
                      "last_index", (json_int_t)(is_empty ? 0 : lost_group->survivor->last_index),
                      "keys", (json_int_t)(is_empty ? 0 : lost_group->survivor->key_count)));
    }
    return groups;
}
