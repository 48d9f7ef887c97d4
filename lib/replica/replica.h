/* One replica of one group: a Raft log whose committed entries are written down as rows. */
#ifndef REPLICA_REPLICA_H
#define REPLICA_REPLICA_H

#include "cluster/cluster_view.h"
#include "engine/tree.h"
#include "raft/raft.h"
#include "replica/journal.h"
#include "replica/leader_state.h"
#include "replica/ready_set.h"

struct replica;
struct standing_table;

/* How the daemon hears of leadership. A leader serves from when it has applied its own no-op, and
 * so all earlier entries, until its term ends or the replica is dropped. */
struct replica_hooks {
    void (*start_serving)(void *context, struct replica *replica);
    void (*stop_serving)(void *context, struct replica *replica);

    /* Near the end of each turn in which a serving replica had an event. It may propose. */
    void (*advance)(void *context, struct replica *replica);
    void *context;
};

/* What the replicas of one daemon share. */
struct replica_services {
    const struct settings *settings;
    struct host *host;
    struct cluster_view *cluster;
    enum peer_kind role;
    struct tree *tree;
    struct journal *journal;
    struct standing_table *standing;
    struct ready_set *awake; /* groups that had an event in this turn */
    struct replica_hooks hooks;
};

/* `stored` is the whole group, as in a checkpoint, and is copied. Takes the overlay. */
struct replica *replica_create(const struct replica_services *services, const GroupUpdate *stored,
                               struct overlay *overlay);

/* Frees the replica without a word to anyone, and returns its overlay. */
struct overlay *replica_destroy(struct replica *self);

const struct settings *replica_settings(const struct replica *self);
uint32_t replica_group(const struct replica *self);
uint64_t replica_member(const struct replica *self);
const Applied *replica_applied(const struct replica *self);
const struct raft_status *replica_status(const struct replica *self);

/* The version that keys get from the entry at this index. */
uint64_t replica_version_at(const struct replica *self, uint64_t index);

/* The daemon that holds a member of this group. */
peer_id replica_peer(const struct replica *self, uint64_t member);

/* The rows as of replica_applied(). */
struct view replica_view(const struct replica *self);
struct pin *replica_pin(const struct replica *self);

/* Calls the watcher once, as soon as the applied index is at least `index`: before any later entry
 * is applied, though a snapshot may leap past it. It takes the place of any earlier watcher. */
typedef void replica_watcher(void *context, const struct replica *replica);
void replica_watch(struct replica *self, uint64_t index, replica_watcher *watcher, void *context);

/* After giving the Raft core an event, call replica_settle(): it applies what was committed, calls
 * the hooks, and wakes the group. */
struct raft *replica_raft(const struct replica *self);
void replica_settle(struct replica *self);

/* Serving */

bool replica_is_serving(const struct replica *self);

/* The rows, and the number of keys, as they will be once every entry in the log is applied. The
 * view's marks are the indexes of the entries. */
struct view replica_pending_view(const struct replica *self);
struct pin *replica_pending_pin(const struct replica *self);
uint64_t replica_pending_key_count(const struct replica *self);
size_t replica_pending_bytes(const struct replica *self);

/* The time that this group's leaders have counted. It never runs ahead of real time. */
uint64_t replica_uptime_ms(const struct replica *self);

/* Appends an entry to the log and returns its index. The step sets its flush priority, and
 * the crash points that its journal record passes. */
uint64_t replica_propose(struct replica *self, const struct proposal *proposal, enum step step);

/* Somebody has begun to wait for the entries so far. */
void replica_hurry(struct replica *self);
enum flush_priority replica_flush_priority(const struct replica *self);

/* The highest index that is applied here and flushed by a write quorum. */
uint64_t replica_durable_index(const struct replica *self);

/* Whether the write quorum needs a voter that the log cannot bring up to date. Until a snapshot
 * has, no write can be acknowledged. False on a replica that does not serve. */
bool replica_quorum_awaits_snapshot(const struct replica *self);

/* Writers are to wait while the log ends at this raft_offset() or later; 0 lifts the limit. It has
 * no effect on a replica that does not serve. */
void replica_limit_log(struct replica *self, uint64_t offset);
bool replica_log_is_at_limit(const struct replica *self);

/* For a read that begins now: 0 if the lease vouches for this leader, and otherwise a round that
 * replica_status()->confirmed_round must reach first. */
uint64_t replica_confirm_leadership(struct replica *self, bool may_use_lease);

/* Storing */

/* Puts the Raft core's output for storing into the journal, and returns all of it. */
struct raft_ready replica_take_output(struct replica *self, struct raft_throttle throttle,
                                      struct arena *arena);

/* The whole group, for a checkpoint; NULL if it is unchanged since the last call. It points into
 * the replica. */
GroupUpdate *replica_describe_changes(struct replica *self, struct arena *arena);

/* Switches to a snapshot whose rows are durable, taking the overlay, unless Raft no longer wants
 * it. */
bool replica_install(struct replica *self, uint64_t leader, uint64_t term, const Applied *applied,
                     struct overlay *overlay);

/* Ends service before the replica is dropped. */
void replica_stop_serving(struct replica *self);

#endif
