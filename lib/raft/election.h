/* Roles and leader election (§3.4), with pre-vote (§9.6) and leader stickiness (§4.2.3). */
#ifndef RAFT_ELECTION_H
#define RAFT_ELECTION_H

#include "raft/outbox.h"
#include "raft/timer.h"

/* The other voters that said yes. */
struct raft_ballot {
    uint64_t term; /* 0 when closed */
    uint64_t granted[RAFT_MEMBERS_MAX];
    size_t granted_count;
};

struct raft_election {
    struct raft_state *state;
    struct raft_outbox *outbox;
    struct raft_timer timer;

    enum raft_role role;
    uint64_t leader;

    /* The votes stay open during the next pre-vote, since a slow disk may hold one up for long. */
    struct raft_ballot pre_votes;
    struct raft_ballot votes;

    bool vote_is_flushing; /* this term's vote is cast, and nobody may rely on it yet */
};

void raft_election_init(struct raft_election *self, struct raft_state *state,
                        const struct raft_links *links, struct raft_outbox *outbox,
                        uint64_t now_us);

/* Each makes this replica a follower. */
void raft_election_adopt_term(struct raft_election *self, uint64_t term, uint64_t now_us);
void raft_election_follow(struct raft_election *self, uint64_t leader, uint64_t now_us);
void raft_election_step_down(struct raft_election *self, enum raft_wait wait, uint64_t now_us);

/* Whether to ignore a PRE_VOTE or VOTE, its term included, for the sake of a working leader. */
bool raft_election_is_sticky(const struct raft_election *self, const RaftMessage *request,
                             uint64_t now_us);

/* The two of pre-vote take any term; the others only the current one. */
void raft_election_on_pre_vote(struct raft_election *self, const RaftMessage *request);
void raft_election_on_pre_vote_reply(struct raft_election *self, const RaftMessage *reply,
                                     uint64_t now_us);
void raft_election_on_vote(struct raft_election *self, const RaftMessage *request, uint64_t now_us);
void raft_election_on_vote_reply(struct raft_election *self, const RaftMessage *reply);
void raft_election_on_timeout_now(struct raft_election *self, uint64_t now_us);

void raft_election_flushed(struct raft_election *self, uint64_t now_us);

/* A member may have missed this replica's PRE_VOTE, or could not grant it then. */
void raft_election_ask_again(struct raft_election *self, uint64_t member);

/* For a replica that does not lead. */
void raft_election_tick(struct raft_election *self, uint64_t now_us);
uint64_t raft_election_deadline_us(const struct raft_election *self);

/* If the votes are in, makes this replica the leader and returns true. */
bool raft_election_win(struct raft_election *self);

#endif
