/* Streams snapshots to members that are too far behind. */
#include "replica/snapshot_sender.h"

#include "base/memory.h"
#include "replica/write_pace.h"

enum {
    STREAMS_MAX = 8,
    ROW_OVERHEAD_BYTES = 64,
    BUDGET_CHUNKS_MIN = 4,
};

#define RESEND_US (500 * MILLISECOND_US)

/* A stream holds a reader, so one that makes no headway is given up. */
#define STALLED_US (30 * SECOND_US)

/* Writers wait for a receiver that is slow, but not for one that has stopped. */
#define WRITERS_WAIT_US (3 * SECOND_US)

/* After the last chunk, the time for the receiver to tell Raft where it stands. */
#define LINGER_US SECOND_US

struct stream {
    struct replica *replica; /* NULL in a free slot */
    struct arena *arena;     /* holds `chunk.applied` */
    struct pin *pin;         /* NULL once all is sent, or refused */
    struct view_cursor cursor;

    SnapshotChunk chunk;
    struct arena *chunk_arena; /* NULL unless the chunk awaits its ack */
    uint64_t send_at_us;
    uint64_t give_up_at_us;

    struct write_pace pace;
    bool is_installed;
    uint64_t held_index;     /* the receiver needs the log after this */
    uint64_t paces_until_us; /* unless it makes more headway */
    uint64_t log_limit;      /* 0 while it does not set the pace */
    bool has_slowed_writers;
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
    if (stream->replica != NULL) {
        replica_limit_log(stream->replica, 0);
    }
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
    const struct settings *settings = self->services->settings;
    struct stream *stream = NULL;
    size_t running = 0;

    if (!progress.needs_snapshot || !progress.responsive) {
        return;
    }
    for (int i = 0; i < STREAMS_MAX; i++) {
        if (self->streams[i].replica == replica && self->streams[i].chunk.to == member) {
            return;
        }
        if (self->streams[i].replica == NULL) {
            stream = &self->streams[i];
        } else {
            running++;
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
        .held_index = replica_applied(replica)->index,
    };
    stream->pace = (struct write_pace){
        .start_offset = raft_offset(replica_raft(replica), stream->held_index),
        .budget_bytes = max_u64(settings->log_kept_bytes / (running + 1),
                                BUDGET_CHUNKS_MIN * settings->snapshot_chunk_bytes),
        .key_count = replica_applied(replica)->key_count,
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

    stream->paces_until_us = ack->refused ? 0 : now_us + WRITERS_WAIT_US;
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

static uint64_t held_index(const struct snapshot_sender *self, const struct replica *replica,
                           bool only_if_paced)
{
    uint64_t index = NEVER;

    for (const struct stream *each = self->streams; each < self->streams + STREAMS_MAX; each++) {
        if (each->replica == replica && (!only_if_paced || each->log_limit != 0)) {
            index = min_u64(index, each->held_index);
        }
    }
    return index;
}

uint64_t snapshot_sender_held_index(const struct snapshot_sender *self,
                                    const struct replica *replica)
{
    return held_index(self, replica, false);
}

uint64_t snapshot_sender_paced_index(const struct snapshot_sender *self,
                                     const struct replica *replica)
{
    return held_index(self, replica, true);
}

void snapshot_sender_report(const struct snapshot_sender *self, ReplicaReport *report,
                            struct arena *arena)
{
    for (const struct stream *each = self->streams; each < self->streams + STREAMS_MAX; each++) {
        if (each->replica != NULL && each->chunk.group == report->group) {
            CatchUp *catch_up = message_create(&catch_up__descriptor, arena);

            catch_up->member = each->chunk.to;
            catch_up->percent_sent = write_pace_percent_sent(&each->pace);
            catch_up->slows_writers = each->has_slowed_writers;
            ARENA_APPEND(arena, report->catching_up, report->n_catching_up, catch_up);
        }
    }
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
        write_pace_note_row(&stream->pace, &row);
        size_bytes += row.key.len + row.value.len + ROW_OVERHEAD_BYTES;
    }
    return size_bytes;
}

static uint64_t offset_of(const struct stream *stream, uint64_t index)
{
    return raft_offset(replica_raft(stream->replica), index);
}

/* Notes how far the receiver is, and returns whether the stream goes on. */
static bool follow_receiver(struct stream *stream, uint64_t now_us)
{
    const struct raft_status *status = replica_status(stream->replica);

    if (status->role != RAFT_LEADER || status->term != stream->chunk.term) {
        return false;
    }

    struct raft_progress progress =
        raft_progress(replica_raft(stream->replica), stream->chunk.to, now_us);
    if (progress.match_index >= stream->held_index + stream->is_installed) {
        release_rows(stream);
        stream->is_installed = true;
        stream->held_index = progress.match_index;
        stream->paces_until_us = now_us + WRITERS_WAIT_US;
        stream->give_up_at_us = now_us + STALLED_US;
    }
    if (!progress.responsive || status->base_index > stream->held_index ||
        now_us >= stream->give_up_at_us) {
        return false;
    }

    uint64_t lag_bytes = offset_of(stream, max_u64(status->commit_index, stream->held_index)) -
                         offset_of(stream, stream->held_index);
    return !stream->is_installed ||
           !(progress.needs_snapshot || write_pace_has_caught_up(&stream->pace, lag_bytes));
}

static uint64_t end_offset(const struct stream *stream)
{
    return offset_of(stream, replica_status(stream->replica)->last_index);
}

static void set_pace(struct stream *stream, uint64_t now_us)
{
    if (now_us >= stream->paces_until_us) {
        stream->log_limit = 0;
        return;
    }
    stream->log_limit =
        stream->is_installed
            ? write_pace_limit_afterwards(&stream->pace, offset_of(stream, stream->held_index))
            : write_pace_limit_while_sending(&stream->pace);
    stream->has_slowed_writers |= end_offset(stream) >= stream->log_limit;
}

/* Of a group's receivers, the slowest counts. */
static void limit_log(const struct snapshot_sender *self, struct replica *replica)
{
    uint64_t limit = NEVER;

    for (const struct stream *each = self->streams; each < self->streams + STREAMS_MAX; each++) {
        if (each->replica == replica && each->log_limit != 0) {
            limit = min_u64(limit, each->log_limit);
        }
    }
    replica_limit_log(replica, limit != NEVER ? limit : 0);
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
        /* The rate limit gives way before writers have to wait. */
        if (now_us < self->paced_until_us &&
            !write_pace_is_tight(&stream->pace, end_offset(stream))) {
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
        if (follow_receiver(stream, now_us)) {
            set_pace(stream, now_us);
            deadline_us = min_u64(deadline_us, push(self, stream, now_us));
        } else {
            close_stream(stream);
        }
    }
    for (int i = 0; i < STREAMS_MAX; i++) {
        if (self->streams[i].replica != NULL) {
            limit_log(self, self->streams[i].replica);
        }
    }
    return deadline_us;
}
