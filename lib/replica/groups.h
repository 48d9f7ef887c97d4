/* All the Raft groups of one daemon, on one journal and one tree, with the cluster view that they
 * need.
 *
 * workerd holds shards in it, and coordinatord the directory. In one turn, all groups together cost
 * one frame to each peer and one journal record. */
#ifndef REPLICA_GROUPS_H
#define REPLICA_GROUPS_H

#include "replica/replica.h"
#include "replica/storage.h"

struct groups;

/* Recovers from the disk. No hook is called before the first event. */
struct groups *groups_create(const struct settings *settings, struct host *host, struct disk *disk,
                             enum peer_kind role, struct replica_hooks hooks);

/* Calls no hooks. */
void groups_destroy(struct groups *self);

struct cluster_view *groups_cluster_view(const struct groups *self);
struct storage *groups_storage(const struct groups *self);

/* Makes this the map that a restart finds, and returns the journal record that holds it. */
uint64_t groups_store_map(struct groups *self, const Map *map);

/* NULL if the group is not here. Every group that is here is below groups_limit(). */
struct replica *groups_replica(const struct groups *self, uint32_t group);
uint32_t groups_limit(const struct groups *self);

/* Deletes a replica, whose member never takes part again. Not for use in a hook. */
void groups_retire(struct groups *self, struct replica *replica);

/* The same for one with entries that the others lack, once its keys are in a file. */
void groups_set_aside(struct groups *self, struct replica *replica);

/* False while a rollback keeps the replica out of its group (replica/standing.h). */
bool groups_is_sound(const struct groups *self, const struct replica *replica);

/* Whether what this peer says of a group's log applies to the replica here (replica/lineages.h). */
bool groups_agree_with(const struct groups *self, peer_id peer);

/* Differs after each rollback of this store; 0 before the first. */
uint64_t groups_rollback_id(const struct groups *self);

/* Takes Raft's messages and snapshots, and passes all others to the cluster view. */
void groups_receive(struct groups *self, const struct envelope *envelope);
void groups_link_changed(struct groups *self, peer_id peer, bool up);

/* A turn ends in two steps, and between them the daemon does its own work. The first acts on the
 * disk's progress, a new map and timeouts, and returns whether a heartbeat interval has passed. The
 * second stores and sends, and returns the next deadline. */
bool groups_catch_up(struct groups *self);
uint64_t groups_end_turn(struct groups *self);

/* Hands over what it leads, and returns whether that is done as far as it can be. */
bool groups_stop(struct groups *self);

/* The groups and the daemon's condition, in the arena. */
DaemonReport *groups_report(const struct groups *self, struct arena *arena);

#endif
