/* How far the groups have come towards their targets, as the map records it. */
#ifndef RING_MOVES_H
#define RING_MOVES_H

#include "proto/message.h"

/* The first of the members that is on this node, or 0. */
uint64_t members_on_node(const uint64_t *members, size_t count, uint32_t node);

/* Whether the group has, or is to have, a member on this node. */
bool placement_uses_node(const Placement *placement, uint32_t node);

/* Whether the group's members are its targets, and it has committed to that. */
bool placement_is_settled(const Placement *placement);

/* How many disks a write must reach, or 0 for a majority. A replica that is being rebuilt does not
 * vote yet, and is as missing as one that is down; but one that the group never had is not missed.
 */
uint32_t placement_copies_needed(const Placement *placement, size_t voters, uint32_t write_quorum);

/* Whether the membership at this index of the group's log is newer than the map's. The plan counts
 * first, since a log may have become shorter by a rollback. */
bool placement_is_behind(const Placement *placement, const Membership *membership, uint64_t index);

/* Takes a leader's report, which is not validated yet, if it is newer. Returns whether it was. */
bool placement_record(Placement *placement, const CommittedMembership *report, struct arena *arena);

/* Puts a new member of this epoch in the place of a target, on the same node. Returns false if the
 * member is no target. */
bool placement_renew(Placement *placement, uint64_t member, uint64_t epoch);

/* The shards and the directory, as far as they use this node. */
size_t moves_groups_on_node(const Map *map, uint32_t node);

/* Whether the node is LEAVING and holds nothing, so that it is about to be deleted. */
bool moves_has_emptied(const Map *map, const Node *node);

/* Whether every group has committed to its present plan. Until then, a leader that follows an older
 * one could give a vote to a member that the map does not show. */
bool moves_are_acknowledged(const Map *map);

#endif
