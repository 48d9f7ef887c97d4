/* The versions in the map, and raising the cluster's. */
#ifndef RING_UPGRADE_H
#define RING_UPGRADE_H

#include "ring/majority.h"

/* A map that was migrated names no version, and has the one that followed the first. */
uint32_t map_version(const Map *map);

/* The field with the newest version of one of the node's daemons. NULL if it runs no such daemon.
 */
uint32_t *node_version_field(Node *node, Hello__Role role);

/* A node's daemons come in one package, so until they are heard they count as the one that joined.
 */
void node_assume_version(Node *node, uint32_t version);

/* The newest version that every daemon is known to support; 0 if that of one is not known. */
uint32_t upgrade_common_version(const Map *map);

/* Raises the cluster to that version. DONE also if no daemon supports more than it has. */
AdminReply__Status upgrade_amend(Map *map, const AdminRequest *request, struct liveness liveness,
                                 struct error *reason);

#endif
