/* The messages that wait for the next raft_ready(). */
#include "raft/outbox.h"

#include "base/memory.h"

enum {
    FIRST_CAPACITY = 4,
    MESSAGES_MAX = 1024,
};

RaftMessage *raft_outbox_add(struct raft_outbox *self, RaftMessage__Kind kind, uint64_t to)
{
    if (raft_outbox_is_full(self)) {
        self->count--;
    } else if (self->count == self->capacity) {
        self->capacity = max_u64(FIRST_CAPACITY, 2 * self->capacity);
        self->messages = memory_resize(self->messages, self->capacity, sizeof(*self->messages));
    }

    RaftMessage *message = &self->messages[self->count++];

    *message = (RaftMessage)RAFT_MESSAGE__INIT;
    message->kind = kind;
    message->group = self->state->options.group;
    message->from = self->state->options.self;
    message->to = to;
    message->term = self->state->term;
    return message;
}

bool raft_outbox_is_full(const struct raft_outbox *self)
{
    return self->count == MESSAGES_MAX;
}

void raft_outbox_ready(struct raft_outbox *self, struct arena *arena, struct raft_ready *out)
{
    if (self->count == 0) {
        return;
    }

    RaftMessage *copies = arena_copy(arena, self->messages, self->count * sizeof(*copies));

    out->messages = arena_allocate(arena, self->count * sizeof(*out->messages));
    out->message_count = self->count;
    for (size_t i = 0; i < self->count; i++) {
        out->messages[i] = &copies[i];
    }
    self->count = 0;
}

void raft_outbox_release(struct raft_outbox *self)
{
    free(self->messages);
}
