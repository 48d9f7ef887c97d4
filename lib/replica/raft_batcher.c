/* Gathers the Raft messages of all groups into one frame for each daemon. */
#include "replica/raft_batcher.h"

#include "ring/map.h"

struct outbox_batch {
    peer_id to;
    size_t backlog_bytes;
    RaftBatch body;
};

static struct outbox_batch *batch_for(struct raft_batcher *self, uint64_t member)
{
    peer_id to = peer_of(self->role, member_node(member));

    for (size_t i = 0; i < self->batch_count; i++) {
        if (self->batches[i]->to == to) {
            return self->batches[i];
        }
    }

    struct outbox_batch *batch = arena_allocate(self->arena, sizeof(*batch));
    *batch = (struct outbox_batch){
        .to = to,
        .backlog_bytes = self->host->backlog(self->host, to),
        .body = RAFT_BATCH__INIT,
    };
    batch->body.mark = &self->mark;
    ARENA_APPEND(self->arena, self->batches, self->batch_count, batch);
    return batch;
}

static bool is_open(void *context, uint64_t member)
{
    struct raft_batcher *self = context;
    bool open = batch_for(self, member)->backlog_bytes <= HOST_BACKLOG_BYTES;

    self->throttled |= !open;
    return open;
}

struct raft_throttle raft_batcher_throttle(struct raft_batcher *self)
{
    return (struct raft_throttle){.is_open = is_open, .context = self};
}

void raft_batcher_add(struct raft_batcher *self, RaftMessage *message)
{
    struct outbox_batch *batch = batch_for(self, message->to);

    ARENA_APPEND(self->arena, batch->body.messages, batch->body.n_messages, message);
    for (size_t i = 0; i < message->n_entries; i++) {
        batch->backlog_bytes += message->entries[i]->data.len;
    }
}

void raft_batcher_send(struct raft_batcher *self)
{
    for (size_t i = 0; i < self->batch_count; i++) {
        const struct outbox_batch *batch = self->batches[i];
        if (batch->body.n_messages > 0) {
            self->host->send(self->host, batch->to, MESSAGE_RAFT, &batch->body);
        }
    }
}
