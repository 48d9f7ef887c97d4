/* A daemon's copy of the map: how it asks for a place in it, and how newer ones spread. */
#ifndef CLUSTER_MAP_CACHE_H
#define CLUSTER_MAP_CACHE_H

#include "cluster/host.h"

struct map_cache;

/* `store_id` is 0 for kvd. */
struct map_cache *map_cache_create(const struct settings *settings, struct host *host,
                                   enum peer_kind role, uint64_t store_id);
void map_cache_destroy(struct map_cache *self);

/* Copies the map if it is valid, of this cluster, and newer. Stops the daemon if the map is of a
 * version that it does not support. */
bool map_cache_adopt(struct map_cache *self, const Map *map);

/* NULL until there is one. Valid until the next is adopted. */
const Map *map_cache_map(const struct map_cache *self);
uint64_t map_cache_epoch(const struct map_cache *self);

/* This daemon's node; NULL until the map has it. */
const Node *map_cache_own_node(const struct map_cache *self);

/* The newest version that this daemon supports. */
uint32_t map_cache_newest_version(const struct map_cache *self);

/* Whether this daemon's node has been removed, or is a moment away from that. */
bool map_cache_is_removed(const struct map_cache *self);

/* Whether that is so, or this is a coordinator that its node no longer runs. */
bool map_cache_is_dismissed(const struct map_cache *self);

/* Whether a member of a group in this daemon's role was planned for this very store. */
bool map_cache_owns(const struct map_cache *self, uint64_t member);

/* What this daemon sends in JOIN. It points into the settings. */
Join map_cache_join_request(const struct map_cache *self);

void map_cache_send_map(struct map_cache *self, peer_id to);

/* There must be a map. A node that was removed learns so from it, but nothing of the users. */
void map_cache_send_map_to_guest(struct map_cache *self, peer_id guest, const char *node_name);

/* A peer has the map of this epoch: fetch it if it is newer. */
void map_cache_hear_of(struct map_cache *self, peer_id peer, uint64_t epoch);

/* The daemon that is to found the cluster has said whom it lacks. */
void map_cache_hear_of_founding(struct map_cache *self, const Founding *founding);

/* While there is no map: "this node has not joined a cluster yet: ...", with what it waits for. */
const char *map_cache_explain_wait(const struct map_cache *self, struct arena *arena);

/* Asks the seeds while the map lacks this daemon, or does not lead to the whole directory. Returns
 * the next deadline. */
uint64_t map_cache_end_turn(struct map_cache *self, bool hears_directory);

#endif
