/* The map's record of stores that were rolled back to an earlier disk image. */
#include "ring/rollback.h"

#include "ring/map.h"
#include "ring/moves.h"

/* The group may have lost the membership that the map shows. A new plan, though of the same
 * targets, makes it work towards them and report again. */
static void plan_again(Placement *placement, uint32_t node_id, uint64_t epoch)
{
    if (placement_uses_node(placement, node_id)) {
        placement->target_epoch = epoch;
    }
}

bool rollback_record(Map *map, uint32_t node_id, Hello__Role role, const RollbackNotice *notice,
                     struct arena *arena)
{
    Node *node = map_node(map, node_id);
    if (node == NULL) {
        return false;
    }

    bool is_worker = role == HELLO__ROLE__WORKERD;
    Rollback **known = is_worker ? &node->worker_rollback : &node->coordinator_rollback;

    /* A notice from before the one in the map is late. A live sender gets the map and says it
     * again.
     */
    if (notice->store != (is_worker ? node->worker_store : node->coordinator_store) ||
        (*known != NULL &&
         ((*known)->id == notice->rollback_id || notice->map_epoch < (*known)->epoch))) {
        return false;
    }
    *known = message_create(&rollback__descriptor, arena);
    (*known)->id = notice->rollback_id;
    (*known)->epoch = map->epoch;

    for (size_t i = 0; i < (is_worker ? map->n_shards : 1); i++) {
        plan_again(is_worker ? map->shards[i] : map->directory, node_id, map->epoch);
    }
    return true;
}
