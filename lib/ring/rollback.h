/* The map's record of stores that were rolled back to an earlier disk image. */
#ifndef RING_ROLLBACK_H
#define RING_ROLLBACK_H

#include "proto/message.h"

/* Enters the rollback of a node's store into a map whose `epoch` is that of the change being made.
 * Returns whether that changed it. */
bool rollback_record(Map *map, uint32_t node_id, Hello__Role role, const RollbackNotice *notice,
                     struct arena *arena);

#endif
