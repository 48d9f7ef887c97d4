/* A daemon's copy of the map: how it asks for a place in it, and how newer ones spread. */
#ifndef CLUSTER_ATLAS_H
#define CLUSTER_ATLAS_H

#include "cluster/host.h"

struct atlas;

/* `store_id` is 0 for kvd. */
struct atlas *atlas_create(const struct settings *settings, struct host *host, enum peer_kind role,
                           uint64_t store_id);
void atlas_destroy(struct atlas *self);

/* Copies the map if it is valid, of this cluster, and newer. Stops the daemon if the map is of a
 * version that it does not support. */
bool atlas_adopt(struct atlas *self, const Map *map);

/* NULL until there is one. Valid until the next is adopted. */
const Map *atlas_map(const struct atlas *self);
uint64_t atlas_epoch(const struct atlas *self);

/* This daemon's node; NULL until the map has it. */
const Node *atlas_own_node(const struct atlas *self);

/* The newest version that this daemon supports. */
uint32_t atlas_newest_version(const struct atlas *self);

/* Whether this daemon's node has been removed, or is a moment away from that. */
bool atlas_is_removed(const struct atlas *self);

/* Whether that is so, or this is a coordinator that its node no longer runs. */
bool atlas_is_dismissed(const struct atlas *self);

/* Whether a member of a group in this daemon's role was planned for this very store. */
bool atlas_owns(const struct atlas *self, uint64_t member);

/* What this daemon sends in JOIN. It points into the settings. */
Join atlas_join_request(const struct atlas *self);

void atlas_send_map(struct atlas *self, peer_id to);

/* There must be a map. A node that was removed learns so from it, but nothing of the users. */
void atlas_send_map_to_guest(struct atlas *self, peer_id guest, const char *node_name);

/* A peer has the map of this epoch: fetch it if it is newer. */
void atlas_hear_of(struct atlas *self, peer_id peer, uint64_t epoch);

/* The daemon that is to found the cluster has said whom it lacks. */
void atlas_hear_of_founding(struct atlas *self, const Founding *founding);

/* While there is no map: "this node has not joined a cluster yet: ...", with what it waits for. */
const char *atlas_explain_wait(const struct atlas *self, struct arena *arena);

/* Asks the seeds while the map lacks this daemon, or does not lead to the whole directory. Returns
 * the next deadline. */
uint64_t atlas_end_turn(struct atlas *self, bool hears_directory);

#endif
