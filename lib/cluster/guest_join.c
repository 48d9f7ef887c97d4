/* Answers a daemon that asks to join. */
#include "cluster/guest_join.h"

#include "ring/admission.h"

void guest_join_answer(struct map_cache *map_cache, struct host *host, peer_id leader,
                       peer_id guest, const Join *join)
{
    const Map *map = map_cache_map(map_cache);
    struct error reason;

    if (map == NULL) {
        return;
    }
    if (join->map_epoch < map->epoch) {
        map_cache_send_map_to_guest(map_cache, guest, join->node != NULL ? join->node->name : "");
    }

    /* The leader has no way back to the guest, so the reason must come from here. */
    if (join->map_epoch <= map->epoch && !admission_check(map, join, &reason)) {
        Refusal refusal = REFUSAL__INIT;
        refusal.message = reason.text;
        host->send(host, guest, MESSAGE_REFUSAL, &refusal);
    } else if (leader != PEER_NONE && join->role != HELLO__ROLE__KVD) {
        host->send(host, leader, MESSAGE_JOIN, join);
    }
}
