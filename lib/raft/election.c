/* Roles and leader election. */
#include "raft/election.h"

void raft_election_init(struct raft_election *self, struct raft_state *state,
                        const struct raft_links *links, struct raft_outbox *outbox, uint64_t now_us)
{
    *self = (struct raft_election){.state = state, .outbox = outbox, .role = RAFT_FOLLOWER};
    raft_timer_init(&self->timer, &state->options, links, state->term == 0, now_us);
}

/* Ballots */

static bool has_granted(const struct raft_ballot *ballot, uint64_t member)
{
    for (size_t i = 0; i < ballot->granted_count; i++) {
        if (ballot->granted[i] == member) {
            return true;
        }
    }
    return false;
}

static void record_grant(const struct raft_election *self, struct raft_ballot *ballot,
                         const RaftMessage *reply)
{
    if (reply->term == ballot->term && !has_granted(ballot, reply->from) &&
        raft_is_voter(self->state->membership->members, reply->from)) {
        ballot->granted[ballot->granted_count++] = reply->from;
    }
}

static bool has_majority(const struct raft_election *self, const struct raft_ballot *ballot)
{
    if (ballot->term == 0) {
        return false;
    }

    size_t own = raft_state_is_voter(self->state) ? 1 : 0;
    return ballot->granted_count + own > self->state->membership->members->n_voters / 2;
}

/* Roles */

static void take_role(struct raft_election *self, enum raft_role role, uint64_t leader)
{
    self->role = role;
    self->leader = leader;
    self->pre_votes.term = 0;
    self->votes.term = 0;
}

void raft_election_step_down(struct raft_election *self, enum raft_wait wait, uint64_t now_us)
{
    take_role(self, RAFT_FOLLOWER, 0);
    raft_timer_reset(&self->timer, wait, 0, now_us);
}

/* A follower's timer runs on: a candidate that cannot win must not hold up one that can. */
void raft_election_adopt_term(struct raft_election *self, uint64_t term, uint64_t now_us)
{
    if (self->role == RAFT_LEADER) {
        raft_timer_reset(&self->timer, RAFT_WAIT_RETRY, 0, now_us);
    }
    take_role(self, RAFT_FOLLOWER, 0);
    raft_state_enter_term(self->state, term);
    self->vote_is_flushing = false;
}

void raft_election_follow(struct raft_election *self, uint64_t leader, uint64_t now_us)
{
    take_role(self, RAFT_FOLLOWER, leader);
    raft_timer_heard_leader(&self->timer, leader, now_us);
}

/* The VOTEs leave while the candidate's own vote is being flushed. It must not lead before that
 * ends, or after a restart it could vote, or lead, a second time in this term. */
bool raft_election_win(struct raft_election *self)
{
    if (!has_majority(self, &self->votes) || !raft_state_vote_is_durable(self->state)) {
        return false;
    }
    take_role(self, RAFT_LEADER, self->state->options.self);
    return true;
}

/* Campaigning */

/* A voter whose removal is not committed may hold the only log that can win (§4.2.2). */
static bool is_eligible(const struct raft_state *state)
{
    const struct raft_membership *previous = state->membership->previous;

    return raft_state_is_voter(state) ||
           (!raft_state_membership_is_committed(state) && previous != NULL &&
            raft_is_voter(previous->members, state->options.self));
}

static bool may_campaign(const struct raft_election *self)
{
    return self->timer.rank != RAFT_RANK_UNFIT && is_eligible(self->state) &&
           raft_state_log_is_durable(self->state) && !self->vote_is_flushing;
}

static RaftMessage *ask(struct raft_election *self, RaftMessage__Kind kind, uint64_t term,
                        uint64_t voter)
{
    RaftMessage *request = raft_outbox_add(self->outbox, kind, voter);

    request->term = term;
    request->index = self->state->log.last_index;
    request->log_term = raft_log_last_term(&self->state->log);
    return request;
}

static void ask_all(struct raft_election *self, RaftMessage__Kind kind, uint64_t term,
                    bool transfer)
{
    const Membership *members = self->state->membership->members;

    for (size_t i = 0; i < members->n_voters; i++) {
        if (members->voters[i] != self->state->options.self) {
            ask(self, kind, term, members->voters[i])->transfer = transfer;
        }
    }
}

static void start_election(struct raft_election *self, bool transfer, uint64_t now_us)
{
    struct raft_state *state = self->state;

    raft_state_enter_term(state, state->term + 1);
    raft_state_vote(state, state->options.self);
    self->vote_is_flushing = true;

    take_role(self, RAFT_CANDIDATE, 0);
    self->votes = (struct raft_ballot){.term = state->term};
    raft_timer_reset(&self->timer, RAFT_WAIT_RETRY, 0, now_us);
    ask_all(self, RAFT_MESSAGE__KIND__VOTE, state->term, transfer);
}

static void start_election_if_welcome(struct raft_election *self, uint64_t now_us)
{
    if (has_majority(self, &self->pre_votes) && may_campaign(self)) {
        start_election(self, false, now_us);
    }
}

static void start_pre_vote(struct raft_election *self, uint64_t now_us)
{
    self->role = RAFT_PRE_CANDIDATE;
    self->pre_votes = (struct raft_ballot){.term = self->state->term + 1};
    raft_timer_reset(&self->timer, RAFT_WAIT_RETRY, 0, now_us);
    ask_all(self, RAFT_MESSAGE__KIND__PRE_VOTE, self->pre_votes.term, false);

    start_election_if_welcome(self, now_us);
}

void raft_election_ask_again(struct raft_election *self, uint64_t member)
{
    if (self->role == RAFT_PRE_CANDIDATE && !has_granted(&self->pre_votes, member) &&
        raft_is_voter(self->state->membership->members, member)) {
        ask(self, RAFT_MESSAGE__KIND__PRE_VOTE, self->pre_votes.term, member);
    }
}

void raft_election_on_pre_vote_reply(struct raft_election *self, const RaftMessage *reply,
                                     uint64_t now_us)
{
    record_grant(self, &self->pre_votes, reply);
    start_election_if_welcome(self, now_us);
}

void raft_election_on_vote_reply(struct raft_election *self, const RaftMessage *reply)
{
    record_grant(self, &self->votes, reply);
}

void raft_election_on_timeout_now(struct raft_election *self, uint64_t now_us)
{
    if (self->role != RAFT_LEADER && may_campaign(self)) {
        start_election(self, true, now_us);
    }
}

uint64_t raft_election_deadline_us(const struct raft_election *self)
{
    if (self->leader != 0) {
        return raft_timer_deadline_us(&self->timer);
    }
    if (!may_campaign(self)) {
        return NEVER;
    }

    bool is_sole_voter =
        self->state->membership->members->n_voters == 1 && raft_state_is_voter(self->state);
    return is_sole_voter ? self->timer.since_us : raft_timer_deadline_us(&self->timer);
}

void raft_election_tick(struct raft_election *self, uint64_t now_us)
{
    if (now_us < raft_election_deadline_us(self)) {
        return;
    }

    self->leader = 0;
    if (may_campaign(self)) {
        start_pre_vote(self, now_us);
    }
}

/* Voting. It does not look at the membership, which may be missing or out of date here (§4.1). */

bool raft_election_is_sticky(const struct raft_election *self, const RaftMessage *request,
                             uint64_t now_us)
{
    if (request->transfer) {
        return false;
    }
    return self->role == RAFT_LEADER ||
           raft_timer_promise_forbids(&self->timer, request->from, now_us);
}

static bool is_up_to_date(const struct raft_election *self, const RaftMessage *request)
{
    return raft_log_compare(&self->state->log, request->index, request->log_term) <= 0;
}

void raft_election_on_pre_vote(struct raft_election *self, const RaftMessage *request)
{
    /* Its promise has evidently run out, so it can now grant what it may have ignored before. */
    if (!is_up_to_date(self, request)) {
        raft_election_ask_again(self, request->from);
        return;
    }

    /* While a vote is on its way to disk, the election that it belongs to has not failed. */
    if (!self->vote_is_flushing) {
        raft_outbox_add(self->outbox, RAFT_MESSAGE__KIND__PRE_VOTE_REPLY, request->from)->term =
            request->term;
    }
}

/* The timer starts when the vote takes effect, so that a slow flush does not use it up. */
void raft_election_flushed(struct raft_election *self, uint64_t now_us)
{
    uint64_t candidate = self->state->vote;

    if (!self->vote_is_flushing || !raft_state_vote_is_durable(self->state)) {
        return;
    }
    self->vote_is_flushing = false;

    if (candidate != self->state->options.self) {
        raft_outbox_add(self->outbox, RAFT_MESSAGE__KIND__VOTE_REPLY, candidate);
    }
    if (self->leader == 0) {
        raft_timer_reset(&self->timer, self->timer.wait, self->timer.member, now_us);
    }
}

void raft_election_on_vote(struct raft_election *self, const RaftMessage *request, uint64_t now_us)
{
    if (self->leader != 0 || !is_up_to_date(self, request) ||
        !raft_state_vote(self->state, request->from)) {
        return;
    }

    take_role(self, RAFT_FOLLOWER, 0);
    raft_timer_reset(&self->timer, RAFT_WAIT_MEMBER, request->from, now_us);
    self->vote_is_flushing = true;

    /* A request that comes again finds its vote on disk already. */
    raft_election_flushed(self, now_us);
}
