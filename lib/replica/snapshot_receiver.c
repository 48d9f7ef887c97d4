/* Receives snapshots. */
#include "replica/snapshot_receiver.h"

#include <sys/queue.h>

#include "base/memory.h"
#include "replica/known_fields.h"

/* A snapshot's rows go to the tree in steps of this size, which bounds the memory that it takes. */
#define STAGED_MAX_BYTES (4 * MIB)

#define ABANDONED_US (10 * SECOND_US)

struct arrival {
    TAILQ_ENTRY(arrival) link;
    struct replica *replica;
    struct arena *arena;
    uint64_t leader;
    const Applied *applied;
    struct overlay *overlay;

    SnapshotAck ack;
    bool ack_is_owed;
    uint64_t heard_us;
    uint64_t durable_at; /* the checkpoint that completes it; 0 until the last chunk is in */
};

struct snapshot_receiver {
    const struct replica_services *services;
    TAILQ_HEAD(, arrival) arrivals;
};

struct snapshot_receiver *snapshot_receiver_create(const struct replica_services *services)
{
    struct snapshot_receiver *self = memory_allocate(sizeof(*self));

    self->services = services;
    TAILQ_INIT(&self->arrivals);
    return self;
}

void snapshot_receiver_destroy(struct snapshot_receiver *self)
{
    for (struct arrival *each = TAILQ_FIRST(&self->arrivals), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, link);
        arena_release(each->arena);
    }
    free(self);
}

static struct arrival *find(const struct snapshot_receiver *self, const struct replica *replica)
{
    struct arrival *arrival;

    TAILQ_FOREACH (arrival, &self->arrivals, link) {
        if (arrival->replica == replica) {
            break;
        }
    }
    return arrival;
}

static void close_arrival(struct snapshot_receiver *self, struct arrival *arrival)
{
    if (arrival->overlay != NULL) {
        overlay_drop(arrival->overlay);
    }
    TAILQ_REMOVE(&self->arrivals, arrival, link);
    arena_release(arrival->arena);
}

void snapshot_receiver_cancel(struct snapshot_receiver *self, const struct replica *replica)
{
    struct arrival *arrival = find(self, replica);

    if (arrival != NULL) {
        close_arrival(self, arrival);
    }
}

static SnapshotAck ack_for(const SnapshotChunk *chunk)
{
    SnapshotAck ack = SNAPSHOT_ACK__INIT;

    ack.group = chunk->group;
    ack.from = chunk->to;
    ack.term = chunk->term;
    ack.stream = chunk->stream;
    return ack;
}

static struct arrival *open_arrival(struct snapshot_receiver *self, struct replica *replica,
                                    const SnapshotChunk *chunk)
{
    struct arena *arena = arena_create();
    struct arrival *arrival = arena_allocate(arena, sizeof(*arrival));

    snapshot_receiver_cancel(self, replica);
    *arrival = (struct arrival){
        .replica = replica,
        .arena = arena,
        .leader = chunk->from,
        .applied = message_copy(chunk->applied, arena),
        .overlay = tree_new_table(self->services->tree),
        .ack = ack_for(chunk),
    };
    TAILQ_INSERT_TAIL(&self->arrivals, arrival, link);
    return arrival;
}

/* NULL for a chunk of a stream that was replaced, or whose start is lost. */
static struct arrival *arrival_for(struct snapshot_receiver *self, struct replica *replica,
                                   const SnapshotChunk *chunk)
{
    struct arrival *arrival = find(self, replica);

    if (arrival != NULL && arrival->ack.term == chunk->term &&
        arrival->ack.stream >= chunk->stream) {
        return arrival->ack.stream == chunk->stream ? arrival : NULL;
    }
    return chunk->number == 0 ? open_arrival(self, replica, chunk) : NULL;
}

static void take_rows(struct snapshot_receiver *self, struct arrival *arrival,
                      const SnapshotChunk *chunk)
{
    for (size_t i = 0; i < chunk->n_rows; i++) {
        overlay_put(arrival->overlay, chunk->rows[i]);
    }
    arrival->ack.next_number++;

    if (chunk->last) {
        arrival->durable_at = tree_request_checkpoint(self->services->tree);
    } else if (overlay_size_bytes(arrival->overlay) >= STAGED_MAX_BYTES) {
        tree_request_checkpoint(self->services->tree);
    }
}

void snapshot_receiver_on_chunk(struct snapshot_receiver *self, struct replica *replica,
                                const SnapshotChunk *chunk)
{
    struct host *host = self->services->host;
    uint64_t now_us = host->now_us(host);

    if (chunk->to != replica_member(replica) || chunk->applied == NULL) {
        return;
    }
    require_known_snapshot(chunk);

    bool wanted = raft_snapshot_wanted(replica_raft(replica), chunk->from, chunk->term,
                                       chunk->applied->index, now_us);
    replica_settle(replica);

    struct cluster_view *cluster = self->services->cluster;
    bool has_room = !cluster_view_disk_is_full(cluster, cluster_view_self(cluster));
    struct arrival *arrival = wanted && has_room ? arrival_for(self, replica, chunk) : NULL;
    if (arrival == NULL) {
        SnapshotAck refusal = ack_for(chunk);
        refusal.refused = true;
        host->send(host, replica_peer(replica, chunk->from), MESSAGE_SNAPSHOT_ACK, &refusal);
        return;
    }

    if (chunk->number == arrival->ack.next_number && arrival->durable_at == 0) {
        take_rows(self, arrival, chunk);
    }
    arrival->ack_is_owed = true;
    arrival->heard_us = now_us;
}

static void send_ack(struct snapshot_receiver *self, struct arrival *arrival)
{
    struct host *host = self->services->host;

    host->send(host, replica_peer(arrival->replica, arrival->leader), MESSAGE_SNAPSHOT_ACK,
               &arrival->ack);
    arrival->ack_is_owed = false;
}

static void install(struct snapshot_receiver *self, struct arrival *arrival)
{
    if (replica_install(arrival->replica, arrival->leader, arrival->ack.term, arrival->applied,
                        arrival->overlay)) {
        arrival->overlay = NULL;
    }
    send_ack(self, arrival);
    close_arrival(self, arrival);
}

static bool has_room_for_more(const struct snapshot_receiver *self, const struct arrival *arrival)
{
    return overlay_size_bytes(arrival->overlay) < STAGED_MAX_BYTES &&
           tree_size_bytes(self->services->tree) < self->services->settings->checkpoint_bytes;
}

void snapshot_receiver_advance(struct snapshot_receiver *self, uint64_t now_us)
{
    for (struct arrival *each = TAILQ_FIRST(&self->arrivals), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, link);
        if (each->durable_at != 0) {
            if (tree_checkpoints(self->services->tree) >= each->durable_at) {
                install(self, each);
            }
        } else if (each->ack_is_owed) {
            if (has_room_for_more(self, each)) {
                send_ack(self, each);
            }
        } else if (now_us > each->heard_us + ABANDONED_US) {
            close_arrival(self, each);
        }
    }
}
