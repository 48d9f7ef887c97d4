/* One replica of one Raft group: the rules on terms, and which module gets which event.
 * Section numbers in this folder are those of Ongaro's dissertation. */
#include "raft/raft.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "raft/election.h"
#include "raft/follower.h"
#include "raft/leadership.h"
#include "raft/validation.h"

struct raft {
    struct raft_status status;
    uint64_t now_us; /* of the latest event */

    struct raft_state state;
    struct raft_outbox outbox;
    struct raft_election election;
    struct raft_follower follower;
    struct raft_leadership leadership;
    struct raft_replication replication;
    struct raft_links links;
};

static bool leads(const struct raft *self)
{
    return self->election.role == RAFT_LEADER;
}

static void publish_log(struct raft *self)
{
    const struct raft_log *log = &self->state.log;

    self->status.base_index = log->base_index;
    self->status.last_index = log->last_index;
    self->status.log_bytes = raft_log_offset(log, log->last_index) - log->base_offset;
}

static void publish_status(struct raft *self)
{
    self->status = (struct raft_status){
        .role = self->election.role,
        .term = self->state.term,
        .vote = self->state.vote,
        .leader = self->election.leader,
        .transferee = leads(self) ? self->leadership.transferee : 0,
        .term_start = leads(self) ? self->replication.term_start : 0,
        .commit_index = self->state.commit_index,
        .confirmed_round = self->leadership.confirmed_round,
        .deadline_us = leads(self) ? raft_leadership_deadline_us(&self->leadership)
                                   : raft_election_deadline_us(&self->election),
        .membership = self->state.membership->members,
        .membership_index = self->state.membership->index,
    };
    publish_log(self);
}

static void review_lead_status(struct raft *self)
{
    enum raft_lead_status lead_status = raft_leadership_review(&self->leadership, self->now_us);

    if (lead_status != RAFT_LEAD_STATUS_GOES_ON) {
        enum raft_wait wait =
            lead_status == RAFT_LEAD_STATUS_ENDS ? RAFT_WAIT_RETRY : RAFT_WAIT_NOTHING;

        raft_election_step_down(&self->election, wait, self->now_us);
    }
}

static void begin_event(struct raft *self, uint64_t now_us)
{
    self->now_us = max_u64(self->now_us, now_us);
}

/* Makes the changes of role that an event has brought about. */
static void end_event(struct raft *self)
{
    if (leads(self)) {
        review_lead_status(self);
    } else if (raft_election_win(&self->election)) {
        raft_replication_begin(&self->replication, self->now_us);
        raft_leadership_begin(&self->leadership);
    }
    publish_status(self);
}

struct raft *raft_create(const struct raft_options *options, const struct raft_stored *stored,
                         uint64_t now_us)
{
    INVARIANT(options->self != 0 && options->window_bytes > 0);

    struct raft *self = memory_zeroed(1, sizeof(*self));
    struct raft_state *state = &self->state;
    struct raft_outbox *outbox = &self->outbox;

    self->now_us = now_us;
    raft_state_init(state, options, stored);
    raft_election_init(&self->election, state, &self->links, outbox, now_us);
    self->outbox = (struct raft_outbox){.state = state};
    self->follower = (struct raft_follower){.state = state, .outbox = outbox};
    self->replication = (struct raft_replication){.state = state, .outbox = outbox};
    self->leadership = (struct raft_leadership){
        .state = state,
        .links = &self->links,
        .replication = &self->replication,
        .outbox = outbox,
    };

    publish_status(self);
    return self;
}

void raft_destroy(struct raft *self)
{
    if (self != NULL) {
        raft_outbox_release(&self->outbox);
        raft_state_release(&self->state);
        free(self);
    }
}

/* Messages */

/* The rule for all servers (§3.3). Returns whether `term` is the current one afterwards. */
static bool observe_term(struct raft *self, uint64_t term)
{
    if (term > self->state.term) {
        raft_election_adopt_term(&self->election, term, self->now_us);
    }
    return term == self->state.term;
}

static void refuse_stale_term(struct raft *self, uint64_t sender)
{
    raft_outbox_add(&self->outbox, RAFT_MESSAGE__KIND__STALE_TERM, sender);
}

/* Returns whether the sender is the leader of the current term. */
static bool hear_leader(struct raft *self, uint64_t leader, uint64_t term)
{
    if (!observe_term(self, term)) {
        refuse_stale_term(self, leader);
        return false;
    }
    if (leads(self)) {
        return false;
    }

    raft_election_follow(&self->election, leader, self->now_us);
    raft_follower_begin(&self->follower);
    return true;
}

static void on_append_entries(struct raft *self, const RaftMessage *request)
{
    if (!hear_leader(self, request->from, request->term)) {
        return;
    }

    if (request->kind == RAFT_MESSAGE__KIND__APPEND) {
        raft_follower_on_append(&self->follower, request);
    } else {
        raft_follower_on_heartbeat(&self->follower, request);
    }
}

static void on_append_entries_reply(struct raft *self, const RaftMessage *reply)
{
    struct raft_peer *peer = raft_replication_peer(&self->replication, reply->from);

    if (peer != NULL && observe_term(self, reply->term) && leads(self)) {
        raft_replication_on_reply(&self->replication, peer, reply);
        raft_leadership_on_reply(&self->leadership, peer, reply, self->now_us);
    }
}

static void on_request_vote(struct raft *self, const RaftMessage *request)
{
    if (raft_election_is_sticky(&self->election, request, self->now_us)) {
        return;
    }

    if (request->kind == RAFT_MESSAGE__KIND__PRE_VOTE && request->term > self->state.term) {
        raft_election_on_pre_vote(&self->election, request);
    } else if (request->kind == RAFT_MESSAGE__KIND__VOTE && observe_term(self, request->term)) {
        raft_election_on_vote(&self->election, request, self->now_us);
    } else {
        refuse_stale_term(self, request->from);
    }
}

/* A leader need not make way for the term of a member that it has removed. */
static void on_stale_term(struct raft *self, const RaftMessage *reply)
{
    if (!leads(self) || raft_replication_peer(&self->replication, reply->from) != NULL) {
        observe_term(self, reply->term);
    }
}

static void dispatch(struct raft *self, const RaftMessage *message)
{
    switch (message->kind) {
    case RAFT_MESSAGE__KIND__APPEND:
    case RAFT_MESSAGE__KIND__HEARTBEAT:
        on_append_entries(self, message);
        break;
    case RAFT_MESSAGE__KIND__APPEND_REPLY:
    case RAFT_MESSAGE__KIND__HEARTBEAT_REPLY:
        on_append_entries_reply(self, message);
        break;
    case RAFT_MESSAGE__KIND__PRE_VOTE:
    case RAFT_MESSAGE__KIND__VOTE:
        on_request_vote(self, message);
        break;
    case RAFT_MESSAGE__KIND__PRE_VOTE_REPLY:
        raft_election_on_pre_vote_reply(&self->election, message, self->now_us);
        break;
    case RAFT_MESSAGE__KIND__VOTE_REPLY:
        raft_election_on_vote_reply(&self->election, message);
        break;
    case RAFT_MESSAGE__KIND__TIMEOUT_NOW:
        if (observe_term(self, message->term)) {
            raft_election_on_timeout_now(&self->election, self->now_us);
        }
        break;
    default:
        on_stale_term(self, message);
        break;
    }
}

void raft_receive(struct raft *self, const RaftMessage *message, uint64_t now_us)
{
    if (raft_message_is_valid(&self->state.options, message)) {
        begin_event(self, now_us);
        dispatch(self, message);
        end_event(self);
    }
}

/* Other events */

void raft_tick(struct raft *self, uint64_t now_us)
{
    begin_event(self, now_us);
    if (self->now_us < self->status.deadline_us) {
        return;
    }

    if (leads(self)) {
        review_lead_status(self);
    }
    if (!leads(self)) {
        raft_election_tick(&self->election, self->now_us);
    }
    end_event(self);
}

void raft_heartbeat(struct raft *self, uint64_t now_us)
{
    begin_event(self, now_us);
    if (leads(self)) {
        raft_leadership_heartbeat(&self->leadership);
    }
}

void raft_link_changed(struct raft *self, uint64_t member, bool up, uint64_t now_us)
{
    struct raft_peer *peer = leads(self) ? raft_replication_peer(&self->replication, member) : NULL;

    begin_event(self, now_us);
    raft_links_set(&self->links, member, up, self->now_us);

    if (peer != NULL) {
        raft_progress_probe(&peer->progress);
        peer->heartbeat_due |= up;
    } else if (up) {
        raft_election_ask_again(&self->election, member);
    }
    end_event(self);
}

void raft_flushed(struct raft *self, uint64_t ticket, uint64_t now_us)
{
    begin_event(self, now_us);
    raft_storage_flushed(&self->state.storage, ticket);
    raft_election_flushed(&self->election, self->now_us);

    if (leads(self)) {
        raft_replication_advance_commit(&self->replication);
    }
    end_event(self);
}

void raft_set_rank(struct raft *self, uint32_t rank)
{
    self->election.timer.rank = rank;
    publish_status(self);
}

void raft_excuse_silence(struct raft *self, uint64_t until_us)
{
    if (until_us != self->links.excused_until_us) {
        self->links.excused_until_us = until_us;
        publish_status(self);
    }
}

void raft_enter_term(struct raft *self, uint64_t term, uint64_t now_us)
{
    begin_event(self, now_us);
    observe_term(self, term);
    end_event(self);
}

void raft_force_membership(struct raft *self, const Membership *membership, uint64_t term,
                           uint64_t now_us)
{
    struct arena *arena = arena_create();

    begin_event(self, now_us);
    observe_term(self, max_u64(term, self->state.term + 1));
    raft_state_append(&self->state, self->state.term, RAFT_ENTRY__KIND__NO_OP, (Bytes){0});
    raft_state_append(&self->state, self->state.term, RAFT_ENTRY__KIND__MEMBERSHIP,
                      message_pack(membership, arena));
    arena_release(arena);
    end_event(self);
}

/* Output */

void raft_ready(struct raft *self, uint64_t ticket, struct raft_throttle throttle,
                struct arena *arena, struct raft_ready *out)
{
    *out = (struct raft_ready){0};
    raft_state_ready(&self->state, ticket, arena, out);

    if (leads(self)) {
        raft_leadership_ready(&self->leadership, self->now_us);
        raft_replication_ready(&self->replication, raft_leadership_heir(&self->leadership),
                               throttle, arena);
    } else if (self->election.leader != 0) {
        raft_follower_ready(&self->follower, self->election.leader);
    }
    raft_outbox_ready(&self->outbox, arena, out);
}

const struct raft_status *raft_status(const struct raft *self)
{
    return &self->status;
}

const RaftEntry *raft_entry(const struct raft *self, uint64_t index)
{
    return raft_log_entry(&self->state.log, index);
}

uint64_t raft_offset(const struct raft *self, uint64_t index)
{
    return raft_log_offset(&self->state.log, index);
}

void raft_compact(struct raft *self, uint64_t index)
{
    raft_state_compact(&self->state, index);
    publish_log(self);
}

/* Leading */

uint64_t raft_propose(struct raft *self, Bytes data)
{
    INVARIANT(leads(self));

    raft_state_append(&self->state, self->state.term, RAFT_ENTRY__KIND__EFFECTS, data);
    publish_log(self);
    return self->state.log.last_index;
}

void raft_propose_fragment(struct raft *self, Bytes data)
{
    INVARIANT(leads(self));

    raft_state_append(&self->state, self->state.term, RAFT_ENTRY__KIND__FRAGMENT, data);
    publish_log(self);
}

bool raft_propose_membership(struct raft *self, const Membership *membership)
{
    INVARIANT(leads(self));

    if (self->leadership.transferee != 0 ||
        !raft_replication_change_membership(&self->replication, membership, self->now_us)) {
        return false;
    }
    raft_leadership_count(&self->leadership);
    publish_status(self);
    return true;
}

void raft_transfer(struct raft *self, uint64_t member, uint64_t now_us)
{
    INVARIANT(leads(self));

    begin_event(self, now_us);
    raft_leadership_transfer(&self->leadership, member, self->now_us);
    publish_status(self);
}

bool raft_lease_holds(const struct raft *self, uint64_t now_us)
{
    return leads(self) && raft_leadership_lease_holds(&self->leadership, now_us);
}

uint64_t raft_start_round(struct raft *self)
{
    INVARIANT(leads(self));

    uint64_t round = raft_leadership_start_round(&self->leadership);

    self->status.confirmed_round = self->leadership.confirmed_round;
    return round;
}

uint64_t raft_replicated_index(const struct raft *self, uint32_t copies)
{
    struct raft_quorum matches;

    INVARIANT(leads(self));
    raft_replication_matches(&self->replication, &matches);
    return min_u64(self->state.commit_index, raft_quorum_reached_by(&matches, copies));
}

struct raft_progress raft_progress(const struct raft *self, uint64_t member, uint64_t now_us)
{
    const struct raft_state *state = &self->state;

    INVARIANT(leads(self));
    if (member == state->options.self) {
        return (struct raft_progress){state->storage.durable.last_index, true, false};
    }

    const struct raft_peer *peer = raft_replication_peer(&self->replication, member);
    if (peer == NULL) {
        return (struct raft_progress){0};
    }
    return (struct raft_progress){
        .match_index = peer->progress.match_index,
        .responsive = peer->has_answered && raft_links_is_up(&self->links, member) &&
                      now_us < peer->heard_us + state->options.election_us,
        .needs_snapshot = raft_progress_needs_snapshot(&peer->progress, &state->log),
    };
}

/* Snapshots */

bool raft_snapshot_wanted(struct raft *self, uint64_t leader, uint64_t term, uint64_t index,
                          uint64_t now_us)
{
    begin_event(self, now_us);

    bool wanted = raft_sender_is_valid(&self->state.options, leader, term) &&
                  hear_leader(self, leader, term) && index > self->state.commit_index;

    end_event(self);
    return wanted;
}

bool raft_snapshot_install(struct raft *self, uint64_t leader, uint64_t term,
                           const struct raft_base *base, uint64_t now_us)
{
    bool installed = raft_base_is_valid(base, term) &&
                     raft_snapshot_wanted(self, leader, term, base->index, now_us) &&
                     raft_follower_on_snapshot(&self->follower, leader, base);

    publish_status(self);
    return installed;
}
