/* The leader's side of log replication. */
#include "raft/replication.h"

struct raft_peer *raft_replication_peer(const struct raft_replication *self, uint64_t member)
{
    for (size_t i = 0; i < self->peer_count; i++) {
        if (self->peers[i].member == member) {
            return (struct raft_peer *)&self->peers[i];
        }
    }
    return NULL;
}

/* Makes the peers those of the latest membership, keeping what is known of each that stays. */
static void track_members(struct raft_replication *self, uint64_t now_us)
{
    const Membership *members = self->state->membership->members;
    struct raft_peer peers[RAFT_MEMBERS_MAX];
    size_t count = 0;

    for (size_t i = 0; i < raft_member_count(members); i++) {
        uint64_t member = raft_member_at(members, i);
        if (member == self->state->options.self) {
            continue;
        }

        const struct raft_peer *known = raft_replication_peer(self, member);
        struct raft_peer *peer = &peers[count++];

        if (known != NULL) {
            *peer = *known;
        } else {
            *peer = (struct raft_peer){.member = member, .heartbeat_due = true, .heard_us = now_us};
            raft_progress_init(&peer->progress, &self->state->log);
        }
        peer->is_voter = raft_is_voter(members, member);
    }

    memcpy(self->peers, peers, count * sizeof(*peers));
    self->peer_count = count;
}

void raft_replication_begin(struct raft_replication *self, uint64_t now_us)
{
    self->peer_count = 0;
    track_members(self, now_us);

    raft_state_append(self->state, self->state->term, RAFT_ENTRY__KIND__NO_OP, bytes_of(NULL, 0));
    self->term_start = self->state->log.last_index;
}

bool raft_replication_has_committed_in_term(const struct raft_replication *self)
{
    return self->state->commit_index >= self->term_start;
}

static bool is_safe_change(const struct raft_replication *self, const Membership *membership)
{
    /* Until then, an earlier leader's different change may survive in some log, and win later. */
    if (!raft_replication_has_committed_in_term(self)) {
        return false;
    }
    return raft_state_membership_is_committed(self->state) &&
           raft_membership_is_valid(membership) &&
           raft_membership_is_one_step(self->state->membership->members, membership);
}

bool raft_replication_change_membership(struct raft_replication *self, const Membership *membership,
                                        uint64_t now_us)
{
    if (!is_safe_change(self, membership)) {
        return false;
    }

    struct buffer packed = {0};

    message_append(membership, &packed);
    raft_state_append(self->state, self->state->term, RAFT_ENTRY__KIND__MEMBERSHIP,
                      buffer_bytes(&packed));
    buffer_release(&packed);

    track_members(self, now_us);
    raft_replication_advance_commit(self);
    return true;
}

/* The leader counts like any voter, by what it has flushed (§10.2.1). */
void raft_replication_matches(const struct raft_replication *self, struct raft_quorum *out)
{
    out->count = 0;
    if (raft_state_is_voter(self->state)) {
        raft_quorum_add(out, self->state->storage.durable.last_index);
    }

    for (size_t i = 0; i < self->peer_count; i++) {
        if (self->peers[i].is_voter) {
            raft_quorum_add(out, self->peers[i].progress.match_index);
        }
    }
}

void raft_replication_advance_commit(struct raft_replication *self)
{
    struct raft_quorum matches;

    raft_replication_matches(self, &matches);
    uint64_t index = raft_quorum_majority(&matches);

    /* An earlier term's entry can be overwritten even though a majority has it (§3.6.2). */
    if (index >= self->term_start) {
        raft_state_commit(self->state, index);
    }
}

void raft_replication_on_reply(struct raft_replication *self, struct raft_peer *peer,
                               const RaftMessage *reply)
{
    const struct raft_log *log = &self->state->log;

    if (reply->rejected) {
        peer->heartbeat_due |= raft_progress_rejected(&peer->progress, log, reply);
    } else if (reply->index <= reply->checked && reply->checked <= log->last_index) {
        raft_progress_accepted(&peer->progress, log, reply->index, reply->checked);
        raft_replication_advance_commit(self);
    }
}

static RaftMessage *send_append_entries(struct raft_replication *self, RaftMessage__Kind kind,
                                        const struct raft_peer *peer)
{
    RaftMessage *message = raft_outbox_add(self->outbox, kind, peer->member);

    message->index = raft_progress_previous_index(&peer->progress, &self->state->log);
    message->log_term = raft_log_term(&self->state->log, message->index);
    message->commit = self->state->commit_index;
    message->attempt = peer->progress.attempt;
    return message;
}

RaftMessage *raft_replication_send_heartbeat(struct raft_replication *self, struct raft_peer *peer)
{
    peer->heartbeat_due = false;
    return send_append_entries(self, RAFT_MESSAGE__KIND__HEARTBEAT, peer);
}

void raft_replication_ready(struct raft_replication *self, uint64_t only_to,
                            struct raft_throttle throttle, struct arena *arena)
{
    const struct raft_log *log = &self->state->log;
    const struct raft_options *options = &self->state->options;

    for (size_t i = 0; i < self->peer_count; i++) {
        struct raft_peer *peer = &self->peers[i];

        if (only_to != 0 && peer->member != only_to) {
            continue;
        }
        while (raft_progress_can_send(&peer->progress, log, options) &&
               !raft_outbox_is_full(self->outbox) &&
               (throttle.is_open == NULL || throttle.is_open(throttle.context, peer->member))) {
            RaftMessage *append = send_append_entries(self, RAFT_MESSAGE__KIND__APPEND, peer);

            append->n_entries = raft_progress_send(&peer->progress, log, options);
            append->entries = raft_log_slice(log, append->index + 1, append->n_entries, arena);
        }
    }
}
