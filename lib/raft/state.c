/* The state on all servers: term, vote, log and commit index. */
#include "raft/state.h"

#include "base/invariant.h"

static void start_at(struct raft_state *self, const struct raft_base *base)
{
    raft_log_reset(&self->log, base->index, base->term);
    raft_membership_destroy(self->membership);
    self->membership = raft_membership_push(NULL, base->membership_index, base->membership);
    self->commit_index = base->index;

    INVARIANT(raft_member_count(self->membership->members) <= RAFT_MEMBERS_MAX);
}

static struct raft_write as_write(const struct raft_state *self, uint64_t ticket)
{
    return (struct raft_write){self->term, self->vote, self->log.last_index, ticket};
}

void raft_state_init(struct raft_state *self, const struct raft_options *options,
                     const struct raft_stored *stored)
{
    *self = (struct raft_state){.options = *options, .term = stored->term, .vote = stored->vote};

    start_at(self, &stored->base);
    for (size_t i = 0; i < stored->entry_count; i++) {
        const RaftEntry *entry = stored->entries[i];

        raft_state_append(self, entry->term, entry->kind, entry->data);
    }
    raft_storage_init(&self->storage, as_write(self, 0));

    /* Entries are applied before they are flushed here, so a base may be ahead of the term. */
    if (raft_log_last_term(&self->log) > self->term) {
        raft_state_enter_term(self, raft_log_last_term(&self->log));
    }
}

void raft_state_release(struct raft_state *self)
{
    raft_log_reset(&self->log, 0, 0);
    raft_membership_destroy(self->membership);
}

void raft_state_enter_term(struct raft_state *self, uint64_t term)
{
    INVARIANT(term > self->term);
    self->term = term;
    self->vote = 0;
}

bool raft_state_vote(struct raft_state *self, uint64_t candidate)
{
    if (self->vote != 0 && self->vote != candidate) {
        return false;
    }
    self->vote = candidate;
    return true;
}

void raft_state_append(struct raft_state *self, uint64_t term, RaftEntry__Kind kind, Bytes data)
{
    raft_log_append(&self->log, term, kind, data);

    if (kind == RAFT_ENTRY__KIND__MEMBERSHIP) {
        struct arena *arena = arena_create();
        const Membership *members = message_unpack_stored(&membership__descriptor, data, arena);

        INVARIANT(raft_membership_is_valid(members));
        self->membership = raft_membership_push(self->membership, self->log.last_index, members);
        arena_release(arena);
    }
}

void raft_state_truncate(struct raft_state *self, uint64_t index)
{
    INVARIANT(index >= self->commit_index);

    raft_log_truncate(&self->log, index);
    raft_storage_truncate(&self->storage, index);
    self->membership = raft_membership_roll_back(self->membership, index);
}

void raft_state_commit(struct raft_state *self, uint64_t index)
{
    INVARIANT(index <= self->log.last_index);
    self->commit_index = max_u64(self->commit_index, index);
}

void raft_state_compact(struct raft_state *self, uint64_t index)
{
    INVARIANT(index <= self->commit_index);

    raft_log_compact(&self->log, min_u64(index, self->storage.given.last_index));
    raft_membership_compact(self->membership, self->log.base_index);
}

void raft_state_install(struct raft_state *self, const struct raft_base *base)
{
    INVARIANT(base->index > self->commit_index);

    /* Of the log on disk, only what is committed is known to agree with the snapshot. */
    raft_storage_truncate(&self->storage, self->commit_index);
    start_at(self, base);
}

void raft_state_ready(struct raft_state *self, uint64_t ticket, struct arena *arena,
                      struct raft_ready *out)
{
    const struct raft_write *given = &self->storage.given;

    out->term = self->term;
    out->vote = self->vote;
    out->store = given->term != self->term || given->vote != self->vote ||
                 given->last_index != self->log.last_index;
    if (!out->store) {
        return;
    }

    uint64_t kept_index = max_u64(given->last_index, self->log.base_index);
    if (kept_index < self->log.last_index) {
        out->first_index = kept_index + 1;
        out->entry_count = self->log.last_index - kept_index;
        out->entries = raft_log_slice(&self->log, out->first_index, out->entry_count, arena);
    }
    raft_storage_give(&self->storage, as_write(self, ticket));
}

bool raft_state_term_is_durable(const struct raft_state *self)
{
    return self->storage.durable.term == self->term;
}

bool raft_state_vote_is_durable(const struct raft_state *self)
{
    return raft_state_term_is_durable(self) && self->storage.durable.vote == self->vote;
}

bool raft_state_log_is_durable(const struct raft_state *self)
{
    return self->storage.durable.last_index == self->log.last_index;
}

bool raft_state_is_voter(const struct raft_state *self)
{
    return raft_is_voter(self->membership->members, self->options.self);
}

bool raft_state_membership_is_committed(const struct raft_state *self)
{
    return self->membership->index <= self->commit_index;
}
