/* How a leader knows that it still leads, and how it stops. */
#include "raft/leadership.h"

/* The leader leaves one part in so many of a lease unused, for the drift between clocks. */
enum {
    DRIFT_PARTS = 10
};

typedef uint64_t peer_value(const struct raft_leadership *self, const struct raft_peer *peer);

static uint64_t round_of(const struct raft_leadership *self, const struct raft_peer *peer)
{
    (void)self;
    return peer->round;
}

static uint64_t lease_end_of(const struct raft_leadership *self, const struct raft_peer *peer)
{
    (void)self;
    return peer->lease_end_us;
}

static uint64_t give_up_time_of(const struct raft_leadership *self, const struct raft_peer *peer)
{
    return raft_links_give_up_us(self->links, &self->state->options, peer->member, peer->heard_us);
}

static uint64_t majority_of(const struct raft_leadership *self, uint64_t own, peer_value *value_of)
{
    struct raft_quorum quorum;

    quorum.count = 0;
    if (raft_state_is_voter(self->state)) {
        raft_quorum_add(&quorum, own);
    }

    for (size_t i = 0; i < self->replication->peer_count; i++) {
        const struct raft_peer *peer = &self->replication->peers[i];

        if (peer->is_voter) {
            raft_quorum_add(&quorum, value_of(self, peer));
        }
    }
    return raft_quorum_majority(&quorum);
}

void raft_leadership_count(struct raft_leadership *self)
{
    self->confirmed_round =
        max_u64(self->confirmed_round, majority_of(self, self->round, round_of));
    self->lease_end_us = majority_of(self, NEVER, lease_end_of);
}

void raft_leadership_begin(struct raft_leadership *self)
{
    self->round_has_left = true;
    self->transferee = 0;
    self->sent_timeout_now = false;
    raft_leadership_count(self);
}

static void send_timeout_now(struct raft_leadership *self, uint64_t member)
{
    raft_outbox_add(self->outbox, RAFT_MESSAGE__KIND__TIMEOUT_NOW, member);
    self->sent_timeout_now = true;
}

static void hand_over_if_caught_up(struct raft_leadership *self, const struct raft_peer *peer)
{
    if (peer->member == self->transferee &&
        peer->progress.match_index == self->state->log.last_index) {
        send_timeout_now(self, peer->member);
    }
}

void raft_leadership_on_reply(struct raft_leadership *self, struct raft_peer *peer,
                              const RaftMessage *reply, uint64_t now_us)
{
    peer->has_answered = true;
    peer->heard_us = now_us;

    if (reply->kind == RAFT_MESSAGE__KIND__HEARTBEAT_REPLY && reply->round <= self->round &&
        reply->lease_end_us <= self->asked_lease_end_us) {
        peer->round = max_u64(peer->round, reply->round);
        peer->lease_end_us = max_u64(peer->lease_end_us, reply->lease_end_us);
        raft_leadership_count(self);
    }
    hand_over_if_caught_up(self, peer);
}

void raft_leadership_heartbeat(struct raft_leadership *self)
{
    for (size_t i = 0; i < self->replication->peer_count; i++) {
        self->replication->peers[i].heartbeat_due = true;
    }
}

uint64_t raft_leadership_start_round(struct raft_leadership *self)
{
    if (self->round_has_left) {
        self->round++;
        self->round_has_left = false;
        raft_leadership_count(self);
    }
    return self->round;
}

bool raft_leadership_lease_holds(const struct raft_leadership *self, uint64_t now_us)
{
    /* A TIMEOUT_NOW may arrive at any later time, and its election overrides the promises. */
    if (self->sent_timeout_now) {
        return false;
    }

    /* A replica that finds itself the sole voter waits for no lease. There can be one while a
     * leader is removing itself, or has yet to bring a majority up to date. */
    if (!raft_state_is_voter(self->state) ||
        !raft_replication_has_committed_in_term(self->replication)) {
        return false;
    }
    return now_us < self->lease_end_us;
}

void raft_leadership_transfer(struct raft_leadership *self, uint64_t member, uint64_t now_us)
{
    const struct raft_peer *peer = raft_replication_peer(self->replication, member);

    if (peer == NULL || !peer->is_voter || member == self->transferee) {
        return;
    }
    self->transferee = member;
    self->transfer_end_us = now_us + self->state->options.election_us;
    hand_over_if_caught_up(self, peer);
}

uint64_t raft_leadership_heir(const struct raft_leadership *self)
{
    return self->sent_timeout_now ? self->transferee : 0;
}

/* A leader that is removed tells the others so, and spares them the wait for a timeout (§4.2.2). */
static void take_leave(struct raft_leadership *self)
{
    uint64_t successor = 0;
    uint64_t best_index = 0;

    for (size_t i = 0; i < self->replication->peer_count; i++) {
        struct raft_peer *peer = &self->replication->peers[i];

        raft_replication_send_heartbeat(self->replication, peer);
        if (peer->is_voter && peer->progress.match_index >= best_index) {
            successor = peer->member;
            best_index = peer->progress.match_index;
        }
    }
    send_timeout_now(self, successor);
}

static uint64_t quorum_lost_us(const struct raft_leadership *self)
{
    return majority_of(self, NEVER, give_up_time_of);
}

enum raft_lead_status raft_leadership_review(struct raft_leadership *self, uint64_t now_us)
{
    if (!raft_state_is_voter(self->state) && raft_state_membership_is_committed(self->state)) {
        take_leave(self);
        return RAFT_LEAD_STATUS_ENDS;
    }
    if (now_us >= quorum_lost_us(self)) {
        return RAFT_LEAD_STATUS_ENDS;
    }

    if (self->transferee != 0 && now_us >= self->transfer_end_us) {
        self->transferee = 0;
        return self->sent_timeout_now ? RAFT_LEAD_STATUS_NEEDS_NEW_TERM : RAFT_LEAD_STATUS_GOES_ON;
    }
    return RAFT_LEAD_STATUS_GOES_ON;
}

uint64_t raft_leadership_deadline_us(const struct raft_leadership *self)
{
    return min_u64(quorum_lost_us(self), self->transferee != 0 ? self->transfer_end_us : NEVER);
}

void raft_leadership_ready(struct raft_leadership *self, uint64_t now_us)
{
    uint64_t lease_us = self->state->options.lease_us;

    for (size_t i = 0; i < self->replication->peer_count; i++) {
        struct raft_peer *peer = &self->replication->peers[i];

        if (peer->heartbeat_due || (peer->is_voter && !self->round_has_left)) {
            RaftMessage *heartbeat = raft_replication_send_heartbeat(self->replication, peer);

            self->asked_lease_end_us = now_us + lease_us - lease_us / DRIFT_PARTS;
            heartbeat->lease_end_us = self->asked_lease_end_us;
            heartbeat->round = self->round;
        }
    }
    self->round_has_left = true;
}
