/* The follower's side of log replication and of snapshots. */
#include "raft/follower.h"

void raft_follower_begin(struct raft_follower *self)
{
    /* What was checked against one leader says nothing about the next. */
    if (self->term != self->state->term) {
        self->term = self->state->term;
        self->checked_index = 0;
        self->acknowledged_index = 0;
    }
}

/* Entries beyond the checked prefix may be another leader's, and unflushed ones may yet be lost. */
static uint64_t acknowledgeable_index(const struct raft_follower *self)
{
    if (!raft_state_term_is_durable(self->state)) {
        return 0;
    }
    return min_u64(self->checked_index, self->state->storage.durable.last_index);
}

static RaftMessage *send_acceptance(struct raft_follower *self, RaftMessage__Kind kind,
                                    uint64_t leader)
{
    RaftMessage *reply = raft_outbox_add(self->outbox, kind, leader);

    self->acknowledged_index = acknowledgeable_index(self);
    reply->index = self->acknowledged_index;
    reply->checked = self->checked_index;
    return reply;
}

static RaftMessage *send_rejection(struct raft_follower *self, RaftMessage__Kind kind,
                                   const RaftMessage *request)
{
    const struct raft_log *log = &self->state->log;
    uint64_t hint = raft_log_last_possible_match(log, request->index, request->log_term);
    RaftMessage *reply = raft_outbox_add(self->outbox, kind, request->from);

    reply->rejected = true;
    reply->attempt = request->attempt;
    reply->index = max_u64(hint, log->base_index);
    reply->log_term = raft_log_term(log, reply->index);
    return reply;
}

/* The consistency check. What was compacted away is committed, and so in every leader's log. */
static bool log_matches(const struct raft_follower *self, uint64_t index, uint64_t term)
{
    return index < self->state->log.base_index || raft_log_holds(&self->state->log, index, term);
}

static void note_checked(struct raft_follower *self, uint64_t index, uint64_t leader_commit)
{
    self->checked_index = max_u64(self->checked_index, max_u64(index, self->state->commit_index));
    raft_state_commit(self->state, min_u64(leader_commit, self->checked_index));
}

/* Only a conflict truncates: a late copy of an old APPEND must not undo a newer one. Returns false
 * for entries that contradict what is committed or checked, which no honest leader sends. */
static bool take_entries(struct raft_follower *self, const RaftMessage *append)
{
    struct raft_state *state = self->state;

    for (size_t i = 0; i < append->n_entries; i++) {
        const RaftEntry *entry = append->entries[i];
        uint64_t index = append->index + 1 + i;

        if (log_matches(self, index, entry->term)) {
            continue;
        }
        if (index <= max_u64(state->commit_index, self->checked_index)) {
            return false;
        }
        if (index <= state->log.last_index) {
            raft_state_truncate(state, index - 1);
        }
        raft_state_append(state, entry->term, entry->kind, entry->data);
    }
    return true;
}

void raft_follower_on_append(struct raft_follower *self, const RaftMessage *append)
{
    if (!log_matches(self, append->index, append->log_term)) {
        send_rejection(self, RAFT_MESSAGE__KIND__APPEND_REPLY, append);
    } else if (take_entries(self, append)) {
        note_checked(self, append->index + append->n_entries, append->commit);
    }
}

void raft_follower_on_heartbeat(struct raft_follower *self, const RaftMessage *heartbeat)
{
    RaftMessage *reply = NULL;

    if (log_matches(self, heartbeat->index, heartbeat->log_term)) {
        note_checked(self, heartbeat->index, heartbeat->commit);
        reply = send_acceptance(self, RAFT_MESSAGE__KIND__HEARTBEAT_REPLY, heartbeat->from);
    } else {
        reply = send_rejection(self, RAFT_MESSAGE__KIND__HEARTBEAT_REPLY, heartbeat);
    }
    reply->round = heartbeat->round;

    /* With no term on disk, a restart would take the group for new and not honour the lease. */
    if (self->state->storage.durable.term != 0) {
        reply->lease_end_us = heartbeat->lease_end_us;
    }
}

bool raft_follower_on_snapshot(struct raft_follower *self, uint64_t leader,
                               const struct raft_base *base)
{
    /* A log that holds the snapshot's last entry may hold acknowledged ones after it. */
    bool installs = base->index > max_u64(self->state->commit_index, self->checked_index) &&
                    !raft_log_holds(&self->state->log, base->index, base->term);

    if (installs) {
        raft_state_install(self->state, base);
    }
    note_checked(self, base->index, base->index);
    send_acceptance(self, RAFT_MESSAGE__KIND__APPEND_REPLY, leader);
    return installs;
}

void raft_follower_ready(struct raft_follower *self, uint64_t leader)
{
    if (acknowledgeable_index(self) > self->acknowledged_index) {
        send_acceptance(self, RAFT_MESSAGE__KIND__APPEND_REPLY, leader);
    }
}
