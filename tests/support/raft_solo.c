/* One Raft replica, with the test playing all the others. */
#include "tests/support/raft_solo.h"

#include <check.h>
#include <stdlib.h>

Membership *solo_membership(struct solo *self, const char *voters, const char *learners)
{
    return membership_of(self->arena, member_set(voters), member_set(learners));
}

static void start(struct solo *self)
{
    raft_host_start(&self->host, self->now_us);
    self->raft = self->host.raft;
    self->status = raft_status(self->raft);
}

struct solo *solo_create(const char *voters, const char *learners)
{
    struct arena *arena = arena_create();
    struct solo *self = arena_zeroed(arena, 1, sizeof(*self));

    self->arena = arena;
    self->now_us = SECOND_US;
    raft_host_init(&self->host, 1, *voters != '\0' ? solo_membership(self, voters, learners) : NULL,
                   1, arena);
    start(self);
    return self;
}

void solo_destroy(struct solo *self)
{
    raft_host_crash(&self->host);
    arena_release(self->arena);
}

void solo_step(struct solo *self)
{
    struct raft_ready ready = raft_host_ready(&self->host, self->arena);

    self->sent = ready.messages;
    self->sent_count = ready.message_count;
    for (size_t i = 0; i < self->sent_count; i++) {
        self->sent[i] = message_copy(self->sent[i], self->arena);
    }
}

void solo_wait(struct solo *self, uint64_t duration_us)
{
    self->now_us += duration_us;
    raft_tick(self->raft, self->now_us);
    solo_step(self);
}

void solo_flush(struct solo *self)
{
    raft_host_flush(&self->host, SIZE_MAX, self->now_us);
    solo_step(self);
}

void solo_flush_oldest(struct solo *self)
{
    raft_host_flush(&self->host, 1, self->now_us);
    solo_step(self);
}

void solo_restart(struct solo *self)
{
    raft_host_crash(&self->host);
    start(self);
    solo_step(self);
}

void solo_heartbeat(struct solo *self)
{
    raft_heartbeat(self->raft, self->now_us);
    solo_step(self);
}

void solo_propose(struct solo *self, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        raft_propose(self->raft, bytes_of_text("effects"));
    }
    solo_step(self);
}

void solo_receive(struct solo *self, RaftMessage__Kind kind, RaftMessage message)
{
    message.kind = kind;
    message.to = message.to != 0 ? message.to : 1;
    raft_receive(self->raft, &message, self->now_us);
    solo_step(self);
}

void solo_append(struct solo *self, RaftMessage message, const char *terms)
{
    for (; *terms != '\0'; terms++) {
        RaftEntry *entry = message_create(&raft_entry__descriptor, self->arena);

        entry->term = (uint64_t)(*terms - '0');
        ARENA_APPEND(self->arena, message.entries, message.n_entries, entry);
    }
    solo_receive(self, APPEND, message);
}

void solo_append_membership(struct solo *self, RaftMessage message, const Membership *membership)
{
    RaftEntry *entry = message_create(&raft_entry__descriptor, self->arena);

    entry->term = message.term;
    entry->kind = RAFT_ENTRY__KIND__MEMBERSHIP;
    entry->data = message_pack(membership, self->arena);
    ARENA_APPEND(self->arena, message.entries, message.n_entries, entry);
    solo_receive(self, APPEND, message);
}

void solo_ack(struct solo *self, uint64_t member, uint64_t index)
{
    uint64_t term = self->status->term;

    solo_receive(self, APPEND_REPLY,
                 (RaftMessage){.from = member, .term = term, .index = index, .checked = index});
}

void solo_answer(struct solo *self, const RaftMessage *heartbeat)
{
    RaftMessage reply = *heartbeat;

    reply.from = heartbeat->to;
    reply.to = heartbeat->from;
    reply.checked = heartbeat->index;
    solo_receive(self, HEARTBEAT_REPLY, reply);
}

static void grant_until(struct solo *self, RaftMessage__Kind kind, uint64_t term,
                        enum raft_role role)
{
    for (uint64_t member = 2; member <= RAFT_MEMBERS_MAX && self->status->role != role; member++) {
        solo_receive(self, kind, (RaftMessage){.from = member, .term = term});
    }
    ck_assert_int_eq(self->status->role, role);
}

void solo_elect(struct solo *self)
{
    uint64_t term = self->status->term + 1;

    solo_flush(self);
    solo_wait(self, 2 * ELECTION_US);
    grant_until(self, PRE_VOTE_REPLY, term, RAFT_CANDIDATE);
    solo_flush(self);
    grant_until(self, VOTE_REPLY, term, RAFT_LEADER);
}

void solo_establish(struct solo *self)
{
    solo_elect(self);
    solo_flush(self);
    solo_heartbeat(self);

    RaftMessage **heartbeats = self->sent;
    size_t count = self->sent_count;

    for (size_t i = 0; i < count; i++) {
        solo_answer(self, heartbeats[i]);
    }
    ck_assert_uint_eq(self->status->commit_index, self->status->last_index);
}

const RaftMessage *solo_sent(const struct solo *self, RaftMessage__Kind kind, uint64_t to)
{
    for (size_t i = self->sent_count; i > 0; i--) {
        if (self->sent[i - 1]->kind == kind && self->sent[i - 1]->to == to) {
            return self->sent[i - 1];
        }
    }
    return NULL;
}

const RaftMessage *solo_expect(const struct solo *self, RaftMessage__Kind kind, uint64_t to)
{
    const RaftMessage *message = solo_sent(self, kind, to);

    if (message == NULL) {
        ck_abort_msg("no message of kind %d went to member %lu", kind, to);
        abort();
    }
    return message;
}

size_t solo_entries_sent(const struct solo *self, uint64_t to)
{
    size_t count = 0;

    for (size_t i = 0; i < self->sent_count; i++) {
        count += self->sent[i]->to == to ? self->sent[i]->n_entries : 0;
    }
    return count;
}

const char *solo_log(struct solo *self)
{
    size_t count = self->status->last_index - self->status->base_index;
    char *terms = arena_zeroed(self->arena, count + 1, 1);

    for (size_t i = 0; i < count; i++) {
        terms[i] = (char)('0' + raft_entry(self->raft, self->status->base_index + 1 + i)->term);
    }
    return terms;
}
