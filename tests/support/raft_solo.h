/* One Raft replica, member 1, with the test playing all the others message by message. */
#ifndef TESTS_SUPPORT_RAFT_SOLO_H
#define TESTS_SUPPORT_RAFT_SOLO_H

#include "tests/support/raft_host.h"

/* Short names, so that a story fits its lines. */
#define APPEND RAFT_MESSAGE__KIND__APPEND
#define APPEND_REPLY RAFT_MESSAGE__KIND__APPEND_REPLY
#define HEARTBEAT RAFT_MESSAGE__KIND__HEARTBEAT
#define HEARTBEAT_REPLY RAFT_MESSAGE__KIND__HEARTBEAT_REPLY
#define PRE_VOTE RAFT_MESSAGE__KIND__PRE_VOTE
#define PRE_VOTE_REPLY RAFT_MESSAGE__KIND__PRE_VOTE_REPLY
#define VOTE RAFT_MESSAGE__KIND__VOTE
#define VOTE_REPLY RAFT_MESSAGE__KIND__VOTE_REPLY
#define TIMEOUT_NOW RAFT_MESSAGE__KIND__TIMEOUT_NOW
#define STALE_TERM RAFT_MESSAGE__KIND__STALE_TERM

struct solo {
    struct raft_host host;
    struct raft *raft;
    const struct raft_status *status;
    struct arena *arena;
    uint64_t now_us;

    RaftMessage **sent; /* since the last step began */
    size_t sent_count;
};

/* Members are written as digits: voters "123". Without voters it has no membership. */
struct solo *solo_create(const char *voters, const char *learners);
void solo_destroy(struct solo *self);
Membership *solo_membership(struct solo *self, const char *voters, const char *learners);

/* Steps. Each ends by taking the replica's output. */
void solo_step(struct solo *self);
void solo_wait(struct solo *self, uint64_t duration_us);
void solo_flush(struct solo *self);
void solo_flush_oldest(struct solo *self);
void solo_restart(struct solo *self);
void solo_heartbeat(struct solo *self);
void solo_propose(struct solo *self, size_t count);
void solo_receive(struct solo *self, RaftMessage__Kind kind, RaftMessage message);

/* An APPEND with one entry for each digit of `terms`. */
void solo_append(struct solo *self, RaftMessage message, const char *terms);
void solo_append_membership(struct solo *self, RaftMessage message, const Membership *membership);

/* A member says that it has flushed the log up to `index`. */
void solo_ack(struct solo *self, uint64_t member, uint64_t index);

/* A member answers a HEARTBEAT, as one that has flushed all that it names. */
void solo_answer(struct solo *self, const RaftMessage *heartbeat);

/* Times out and wins the next term. Its no-op is then sent, and flushed nowhere. */
void solo_elect(struct solo *self);

/* Goes on until every voter has flushed the no-op and granted a lease. */
void solo_establish(struct solo *self);

/* The last message of this kind that the last step sent to a member, or NULL. */
const RaftMessage *solo_sent(const struct solo *self, RaftMessage__Kind kind, uint64_t to);

/* The same, but it fails the test if there is none. */
__attribute__((returns_nonnull)) const RaftMessage *
solo_expect(const struct solo *self, RaftMessage__Kind kind, uint64_t to);

size_t solo_entries_sent(const struct solo *self, uint64_t to);

/* The terms of the entries in the log, as digits. */
const char *solo_log(struct solo *self);

#endif
