/* How a leader knows that it still leads, and how it stops: check-quorum (§6.2), quorum rounds
 * (§6.4), the lease (§6.4.1) and leadership transfer (§3.10). */
#ifndef RAFT_LEADERSHIP_H
#define RAFT_LEADERSHIP_H

#include "raft/links.h"
#include "raft/replication.h"

struct raft_leadership {
    const struct raft_state *state;
    const struct raft_links *links;
    struct raft_replication *replication;
    struct raft_outbox *outbox;

    uint64_t round; /* the latest that was started; it grows across terms */
    bool round_has_left;
    uint64_t confirmed_round;

    uint64_t asked_lease_end_us; /* the latest in any heartbeat */
    uint64_t lease_end_us;

    uint64_t transferee;
    uint64_t transfer_end_us;
    bool sent_timeout_now; /* in this term */
};

void raft_leadership_begin(struct raft_leadership *self);

/* Takes an APPEND_REPLY or HEARTBEAT_REPLY of this term, after replication has. */
void raft_leadership_on_reply(struct raft_leadership *self, struct raft_peer *peer,
                              const RaftMessage *reply, uint64_t now_us);

/* Works out the confirmed round and the lease anew, as is needed when the voters change. */
void raft_leadership_count(struct raft_leadership *self);

void raft_leadership_heartbeat(struct raft_leadership *self);
uint64_t raft_leadership_start_round(struct raft_leadership *self);
bool raft_leadership_lease_holds(const struct raft_leadership *self, uint64_t now_us);
void raft_leadership_transfer(struct raft_leadership *self, uint64_t member, uint64_t now_us);

/* The transferee once it has been told to campaign, or else 0. No other member may get entries
 * then: with a longer log than the heir's, it would refuse its vote. */
uint64_t raft_leadership_heir(const struct raft_leadership *self);

enum raft_lead_status {
    RAFT_LEAD_STATUS_GOES_ON,
    RAFT_LEAD_STATUS_ENDS,
    RAFT_LEAD_STATUS_NEEDS_NEW_TERM, /* step down, and campaign at once */
};

/* Acts on timeouts and on this replica's own removal. */
enum raft_lead_status raft_leadership_review(struct raft_leadership *self, uint64_t now_us);
uint64_t raft_leadership_deadline_us(const struct raft_leadership *self);

/* Sends the heartbeats that are due. `now_us` may be behind, which only shortens the lease. */
void raft_leadership_ready(struct raft_leadership *self, uint64_t now_us);

#endif
