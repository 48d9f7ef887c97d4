/* Streams snapshots to members that are too far behind. */
#include "replica/snapshot_sender.h"

#include "base/memory.h"

enum {
    STREAMS_MAX = 8,
    ROW_OVERHEAD_BYTES = 64
};

#define RESEND_US (500 * MILLISECOND_US)

/* A stream holds a reader, so one that makes no headway is given up. */
#define STALLED_US (30 * SECOND_US)

/* After the last chunk, the time for the receiver to tell Raft where it stands. */
#define LINGER_US SECOND_US

struct stream {
    struct replica *replica; /* NULL in a free slot */
    struct arena *arena;     /* holds `chunk.applied` */
    struct pin *pin;         /* NULL once the stream has ended and lingers */
    struct view_cursor cursor;

    SnapshotChunk chunk;
    struct arena *chunk_arena; /* NULL unless the chunk awaits its ack */
    uint64_t send_at_us;
    uint64_t give_up_at_us;
};

struct snapshot_sender {
    const struct replica_services *services;
    struct stream streams[STREAMS_MAX];
    uint64_t last_stream;
    uint64_t paced_until_us;
};

struct snapshot_sender *snapshot_sender_create(const struct replica_services *services)
{
    struct snapshot_sender *self = memory_zeroed(1, sizeof(*self));

    self->services = services;
    return self;
}

static void release_rows(struct stream *stream)
{
    if (stream->pin != NULL) {
        pin_release(stream->pin);
    }
    stream->pin = NULL;
    buffer_release(&stream->cursor.key);
    arena_release(stream->chunk_arena);
    stream->chunk_arena = NULL;
}

static void close_stream(struct stream *stream)
{
    release_rows(stream);
    arena_release(stream->arena);
    *stream = (struct stream){0};
}

void snapshot_sender_destroy(struct snapshot_sender *self)
{
    for (int i = 0; i < STREAMS_MAX; i++) {
        close_stream(&self->streams[i]);
    }
    free(self);
}

static void offer_to(struct snapshot_sender *self, struct replica *replica, uint64_t member,
                     uint64_t now_us)
{
    struct raft_progress progress = raft_progress(replica_raft(replica), member, now_us);
    struct stream *stream = NULL;

    if (!progress.needs_snapshot || !progress.responsive) {
        return;
    }
    for (int i = 0; i < STREAMS_MAX; i++) {
        if (self->streams[i].replica == replica && self->streams[i].chunk.to == member) {
            return;
        }
        if (self->streams[i].replica == NULL) {
            stream = &self->streams[i];
        }
    }
    if (stream == NULL) {
        return;
    }

    *stream = (struct stream){
        .replica = replica,
        .arena = arena_create(),
        .pin = replica_pin(replica),
        .chunk = SNAPSHOT_CHUNK__INIT,
        .give_up_at_us = now_us + STALLED_US,
    };
    stream->chunk.group = replica_group(replica);
    stream->chunk.from = replica_member(replica);
    stream->chunk.to = member;
    stream->chunk.term = replica_status(replica)->term;
    stream->chunk.stream = ++self->last_stream;
    stream->chunk.applied = message_copy(replica_applied(replica), stream->arena);
}

void snapshot_sender_offer(struct snapshot_sender *self, struct replica *replica, uint64_t now_us)
{
    const Membership *membership = replica_status(replica)->membership;

    for (size_t i = 0; i < membership->n_voters; i++) {
        offer_to(self, replica, membership->voters[i], now_us);
    }
    for (size_t i = 0; i < membership->n_learners; i++) {
        offer_to(self, replica, membership->learners[i], now_us);
    }
}

static void on_stream_ack(struct stream *stream, const SnapshotAck *ack, uint64_t now_us)
{
    if (!ack->refused && ack->next_number != stream->chunk.number + 1) {
        return;
    }

    if (ack->refused || stream->chunk.last) {
        release_rows(stream);
        stream->give_up_at_us = now_us + LINGER_US;
        return;
    }
    arena_release(stream->chunk_arena);
    stream->chunk_arena = NULL;
    stream->chunk.number++;
    stream->give_up_at_us = now_us + STALLED_US;
}

void snapshot_sender_on_ack(struct snapshot_sender *self, const SnapshotAck *ack)
{
    struct host *host = self->services->host;

    for (int i = 0; i < STREAMS_MAX; i++) {
        struct stream *stream = &self->streams[i];
        if (stream->chunk_arena != NULL && stream->chunk.stream == ack->stream &&
            stream->chunk.term == ack->term && stream->chunk.group == ack->group) {
            on_stream_ack(stream, ack, host->now_us(host));
        }
    }
}

void snapshot_sender_cancel(struct snapshot_sender *self, const struct replica *replica)
{
    for (int i = 0; i < STREAMS_MAX; i++) {
        if (self->streams[i].replica == replica) {
            close_stream(&self->streams[i]);
        }
    }
}

uint64_t snapshot_sender_held_index(const struct snapshot_sender *self,
                                    const struct replica *replica)
{
    uint64_t index = NEVER;

    for (int i = 0; i < STREAMS_MAX; i++) {
        if (self->streams[i].replica == replica) {
            index = min_u64(index, self->streams[i].chunk.applied->index);
        }
    }
    return index;
}

/* Returns the chunk's size. */
static size_t fill_chunk(struct stream *stream, size_t limit_bytes)
{
    SnapshotChunk *chunk = &stream->chunk;
    struct arena *arena = arena_create();
    size_t size_bytes = 0;
    Row row;

    stream->chunk_arena = arena;
    chunk->n_rows = 0;
    while (size_bytes < limit_bytes) {
        if (!view_next(pin_view(stream->pin), &stream->cursor, &row)) {
            chunk->last = true;
            break;
        }
        row.key = arena_copy_bytes(arena, row.key);
        row.value = arena_copy_bytes(arena, row.value);
        ARENA_APPEND(arena, chunk->rows, chunk->n_rows, arena_copy(arena, &row, sizeof(row)));
        size_bytes += row.key.len + row.value.len + ROW_OVERHEAD_BYTES;
    }
    return size_bytes;
}

static bool is_over(const struct stream *stream, uint64_t now_us)
{
    const struct raft_status *status = replica_status(stream->replica);

    if (status->role != RAFT_LEADER || status->term != stream->chunk.term ||
        status->base_index > stream->chunk.applied->index || now_us >= stream->give_up_at_us) {
        return true;
    }

    struct raft_progress progress =
        raft_progress(replica_raft(stream->replica), stream->chunk.to, now_us);
    return !progress.responsive || progress.match_index >= stream->chunk.applied->index;
}

/* The rate limit gives way when the log that must be held for the receiver is growing large: past
 * its budget, the stream would have to start again. */
static bool is_urgent(const struct snapshot_sender *self, const struct stream *stream)
{
    return replica_status(stream->replica)->log_bytes >
           self->services->settings->log_kept_bytes / 2;
}

static uint64_t push(struct snapshot_sender *self, struct stream *stream, uint64_t now_us)
{
    const struct settings *settings = self->services->settings;
    struct host *host = self->services->host;
    peer_id to = replica_peer(stream->replica, stream->chunk.to);

    if (stream->pin == NULL || host->backlog(host, to) > HOST_BACKLOG_BYTES) {
        return stream->give_up_at_us;
    }
    if (stream->chunk_arena == NULL) {
        if (now_us < self->paced_until_us && !is_urgent(self, stream)) {
            return self->paced_until_us;
        }
        size_t size_bytes = fill_chunk(stream, settings->snapshot_chunk_bytes);
        self->paced_until_us = now_us + size_bytes * SECOND_US / settings->snapshot_bytes_per_s;
        stream->send_at_us = now_us;
    }
    if (now_us >= stream->send_at_us) {
        host->send(host, to, MESSAGE_SNAPSHOT_CHUNK, &stream->chunk);
        stream->send_at_us = now_us + RESEND_US;
    }
    return stream->send_at_us;
}

uint64_t snapshot_sender_end_turn(struct snapshot_sender *self, uint64_t now_us)
{
    uint64_t deadline_us = NEVER;

    for (int i = 0; i < STREAMS_MAX; i++) {
        struct stream *stream = &self->streams[i];
        if (stream->replica == NULL) {
            continue;
        }
        if (is_over(stream, now_us)) {
            close_stream(stream);
        } else {
            deadline_us = min_u64(deadline_us, push(self, stream, now_us));
        }
    }
    return deadline_us;
}
