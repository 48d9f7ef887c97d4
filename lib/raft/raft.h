/* One replica of one Raft group, with no sockets, disk, clock or randomness of its own.
 *
 * Events go in through the functions below. raft_ready() then gives what to store and to send, and
 * raft_status() what may be applied. Members are named by ids that are never 0. Time is the
 * caller's monotonic clock; only leases rest on it, and only on its rate. */
#ifndef RAFT_RAFT_H
#define RAFT_RAFT_H

#include "proto/message.h"

/* Voters and learners together. */
enum {
    RAFT_MEMBERS_MAX = 2 * REPLICAS_MAX + 2
};

struct raft;

struct raft_options {
    uint32_t group;
    uint64_t self;
    uint64_t seed;

    /* For this long after hearing its leader, and after a restart, a replica helps no other to be
     * elected. The leader counts on nine tenths of it, which leaves the rest for drift. */
    uint64_t lease_us;

    /* A follower campaigns after this much silence, and a leader steps down after this long without
     * a quorum. Both act after `lease_us` already if the links concerned are known to be down. */
    uint64_t election_us;

    size_t append_bytes; /* in one APPEND; a larger entry goes alone */
    size_t window_bytes; /* sent to one follower and not yet acknowledged */
};

/* The place where a log starts: everything up to `index` is committed and applied. */
struct raft_base {
    uint64_t index;
    uint64_t term;
    const Membership *membership; /* may be empty or NULL on a replica that has yet to learn it */
    uint64_t membership_index;
};

/* What a replica had stored; all zero but for the base's membership on a new one. It is copied. */
struct raft_stored {
    uint64_t term;
    uint64_t vote;
    struct raft_base base;
    RaftEntry *const *entries;
    size_t entry_count;
};

struct raft *raft_create(const struct raft_options *options, const struct raft_stored *stored,
                         uint64_t now_us);
void raft_destroy(struct raft *self);

/* Events */

/* The message is not validated yet; one that is malformed or for another member is dropped. */
void raft_receive(struct raft *self, const RaftMessage *message, uint64_t now_us);

/* Acts on timeouts. Call it no later than raft_status()->deadline_us; more often is harmless. */
void raft_tick(struct raft *self, uint64_t now_us);

/* A leader sends a round of heartbeats. The caller does this for all its groups together, so that
 * they share one frame. It also makes up for lost messages. */
void raft_heartbeat(struct raft *self, uint64_t now_us);

/* The link to a member broke or came back. What was in flight may be lost. Links start as up. */
void raft_link_changed(struct raft *self, uint64_t member, bool up, uint64_t now_us);

/* All that raft_ready() gave out under tickets up to this one is durable. */
void raft_flushed(struct raft *self, uint64_t ticket, uint64_t now_us);

/* Orders the campaigns, so that votes seldom split and leaders spread: rank 0 goes first and each
 * further rank a little later. With RAFT_RANK_UNFIT it never campaigns. A new group's rank 0, and a
 * sole voter, campaign at once. Starts as 1. */
#define RAFT_RANK_UNFIT UINT32_MAX
void raft_set_rank(struct raft *self, uint32_t rank);

/* Until this time, silence on a link that is up neither starts a campaign nor ends a leadership:
 * the caller knows its cause. Leases are not extended. */
void raft_excuse_silence(struct raft *self, uint64_t until_us);

/* As if a message of this term had come. For a replica that has forgotten how it voted. */
void raft_enter_term(struct raft *self, uint64_t term, uint64_t now_us);

/* Outside the protocol, for a group whose majority is gone for good: enters `term`, or the next if
 * that is not higher, and appends a no-op and this membership. Entries that were committed without
 * this replica are lost, and none of the members that have them may ever be heard again. */
void raft_force_membership(struct raft *self, const Membership *membership, uint64_t term,
                           uint64_t now_us);

/* Output */

struct raft_ready {
    /* If set, write term, vote and entries, and then call raft_flushed() with the ticket. */
    bool store;
    uint64_t term;
    uint64_t vote;
    uint64_t first_index; /* if not 0, the stored log from here on is replaced by `entries` */
    RaftEntry **entries;
    size_t entry_count;

    /* To send at once: whatever must wait for a flush comes out only after it. */
    RaftMessage **messages;
    size_t message_count;
};

/* Whether entries may go to a member now; other messages always do. */
struct raft_throttle {
    bool (*is_open)(void *context, uint64_t member);
    void *context;
};

/* Takes the output since the last call. Tickets never decrease. The output lives in the arena but
 * points into the log, so use it before the next event. A new commit index alone causes no
 * message: it rides on the next APPEND or HEARTBEAT. */
void raft_ready(struct raft *self, uint64_t ticket, struct raft_throttle throttle,
                struct arena *arena, struct raft_ready *out);

enum raft_role {
    RAFT_FOLLOWER,
    RAFT_PRE_CANDIDATE,
    RAFT_CANDIDATE,
    RAFT_LEADER,
};

struct raft_status {
    enum raft_role role;
    uint64_t term;
    uint64_t vote;
    uint64_t leader;       /* 0 if unknown */
    uint64_t transferee;   /* not 0 while a leader hands over */
    uint64_t term_start;   /* a leader's no-op: it knows all that is committed once this is */
    uint64_t base_index;   /* the log holds the entries after this */
    uint64_t commit_index; /* may be ahead of this replica's own flushes */
    uint64_t last_index;
    size_t log_bytes;
    uint64_t confirmed_round; /* see raft_start_round() */
    uint64_t deadline_us;

    /* The latest in the log, committed or not. Never NULL; valid until the next event. */
    const Membership *membership;
    uint64_t membership_index;
};

/* Costs nothing. The pointer is valid, and its contents current, for the replica's life. */
const struct raft_status *raft_status(const struct raft *self);

/* For base_index < index <= last_index. */
const RaftEntry *raft_entry(const struct raft *self, uint64_t index);

/* For base_index <= index <= last_index. The difference of two is the memory of the entries
 * between.
 */
uint64_t raft_offset(const struct raft *self, uint64_t index);

/* Frees the entries up to `index`, which the caller has applied. It keeps any that raft_ready()
 * has not yet given out for storing. */
void raft_compact(struct raft *self, uint64_t index);

/* Leading. Each of these needs role == RAFT_LEADER. */

/* Appends a copy of `data` and returns its index. A leader that is handing over still accepts it,
 * but the handover ends sooner if the caller holds back. */
uint64_t raft_propose(struct raft *self, Bytes data);

/* The same, for a piece of data that the next proposal continues. */
void raft_propose_fragment(struct raft *self, Bytes data);

/* Adds or removes learners, or at most one voter. False if it is not safe yet: before the leader
 * has committed in its term, while another change is uncommitted, or during a handover. A leader
 * that removes itself leads until the change commits. */
bool raft_propose_membership(struct raft *self, const Membership *membership);

/* Brings a voter up to date and tells it to campaign. It gives up after `election_us`. */
void raft_transfer(struct raft *self, uint64_t member, uint64_t now_us);

/* Whether no other leader can have been elected by now. */
bool raft_lease_holds(const struct raft *self, uint64_t now_us);

/* Returns a round that has yet to leave. Once confirmed_round reaches it within this term, this
 * replica was still the leader at some time after the call. No clock is assumed. */
uint64_t raft_start_round(struct raft *self);

/* The highest committed index that `copies` voters have flushed (all of them, if there are fewer).
 */
uint64_t raft_replicated_index(const struct raft *self, uint32_t copies);

struct raft_progress {
    uint64_t match_index;
    bool responsive;     /* its link is up, and it answered within `election_us` */
    bool needs_snapshot; /* it is known to lack entries that the log no longer has */
};

/* For any member, this one included; zeroed for others. */
struct raft_progress raft_progress(const struct raft *self, uint64_t member, uint64_t now_us);

/* Snapshots. The caller streams them; the leader learns of an installed one from the follower. */

/* A part of a snapshot came from `leader`. Adopts a newer term, and returns whether the sender is
 * the current leader and the snapshot is ahead of this replica's commit index. */
bool raft_snapshot_wanted(struct raft *self, uint64_t leader, uint64_t term, uint64_t index,
                          uint64_t now_us);

/* The whole snapshot is on disk. If it is still wanted, and the log does not hold its last entry,
 * this empties the log and returns true: the caller must then switch to the snapshot, and store
 * that switch with the next raft_ready(), which has `store` set. */
bool raft_snapshot_install(struct raft *self, uint64_t leader, uint64_t term,
                           const struct raft_base *base, uint64_t now_us);

#endif
