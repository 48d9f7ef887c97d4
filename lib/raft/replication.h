/* The leader's side of log replication (§3.5): sending entries, and deciding what is committed. */
#ifndef RAFT_REPLICATION_H
#define RAFT_REPLICATION_H

#include "raft/outbox.h"
#include "raft/progress.h"
#include "raft/quorum.h"

/* Another member, as the leader of one term sees it. */
struct raft_peer {
    uint64_t member;
    struct follower_progress progress;

    bool is_voter;
    bool heartbeat_due;
    bool has_answered;
    uint64_t heard_us;     /* its last answer, or else when the leader began to wait for one */
    uint64_t round;        /* the latest that it echoed */
    uint64_t lease_end_us; /* likewise */
};

struct raft_replication {
    struct raft_state *state;
    struct raft_outbox *outbox;

    uint64_t term_start; /* the index of this term's no-op */
    struct raft_peer peers[RAFT_MEMBERS_MAX];
    size_t peer_count;
};

/* Opens a term: forgets all about the peers, and appends the no-op. */
void raft_replication_begin(struct raft_replication *self, uint64_t now_us);

bool raft_replication_has_committed_in_term(const struct raft_replication *self);

/* Appends the membership if that is safe, and returns whether it was. */
bool raft_replication_change_membership(struct raft_replication *self, const Membership *membership,
                                        uint64_t now_us);

/* NULL for this replica, and for one that is no member. */
struct raft_peer *raft_replication_peer(const struct raft_replication *self, uint64_t member);

/* Takes an APPEND_REPLY or HEARTBEAT_REPLY of this term. */
void raft_replication_on_reply(struct raft_replication *self, struct raft_peer *peer,
                               const RaftMessage *reply);

/* Call it when this replica's own flush ends. */
void raft_replication_advance_commit(struct raft_replication *self);

/* How far each voter has flushed. */
void raft_replication_matches(const struct raft_replication *self, struct raft_quorum *out);

/* Adds a HEARTBEAT, for the caller to complete. */
RaftMessage *raft_replication_send_heartbeat(struct raft_replication *self, struct raft_peer *peer);

/* Sends the entries that the windows and the throttle allow: to all, if `only_to` is 0. */
void raft_replication_ready(struct raft_replication *self, uint64_t only_to,
                            struct raft_throttle throttle, struct arena *arena);

#endif
