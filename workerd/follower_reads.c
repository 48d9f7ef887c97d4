/* Quorum reads on a replica that does not lead. */
#include "workerd/follower_reads.h"

#include <sys/queue.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "base/table.h"
#include "replica/prepared_row.h"
#include "shard/lock_set.h"
#include "shard/requests.h"

/* Past any of these, the leader is the better one to ask. */
#define PATIENCE_US (100 * MILLISECOND_US)
#define WAITING_MAX_BYTES (16 * MIB)
#define PREPARED_MAX_BYTES MIB

/* The reads of one shard that arrived in one turn. */
struct batch {
    TAILQ_ENTRY(batch) link;
    struct arena *arena; /* holds this, and keeps the requests alive */
    struct envelope *reads;
    size_t read_count;
    size_t size_bytes;

    ReadIndex question; /* its index is 0 until the leader has answered */
    uint64_t leader;    /* the member that was asked; 0 until then */
    uint64_t give_up_at_us;
};

struct follower_reads {
    struct host *host;
    struct groups *groups;
    TAILQ_HEAD(, batch) batches;
    struct batch *unasked[SHARDS_MAX];
    struct table asked; /* by call */
    uint64_t last_call;
    size_t waiting_bytes;
};

/* The locks of the transactions that are prepared in the applied rows. */
struct held_locks {
    struct lock_set *sets;
    size_t count;
};

struct follower_reads *follower_reads_create(struct host *host, struct groups *groups)
{
    struct follower_reads *self = memory_zeroed(1, sizeof(*self));

    self->host = host;
    self->groups = groups;
    TAILQ_INIT(&self->batches);

    /* From a random place, so that an answer to an earlier process fits no question of this one. */
    self->last_call = host->random(host) >> 1;
    return self;
}

void follower_reads_destroy(struct follower_reads *self)
{
    for (struct batch *batch = TAILQ_FIRST(&self->batches), *next; batch != NULL; batch = next) {
        next = TAILQ_NEXT(batch, link);
        arena_release(batch->arena);
    }
    table_release(&self->asked);
    free(self);
}

static struct batch *open_batch(struct follower_reads *self, uint32_t shard)
{
    struct arena *arena = arena_create();
    struct batch *batch = arena_allocate(arena, sizeof(*batch));

    *batch = (struct batch){
        .arena = arena,
        .question = READ_INDEX__INIT,
        .give_up_at_us = self->host->now_us(self->host) + PATIENCE_US,
    };
    batch->question.call = ++self->last_call;
    batch->question.group = shard;
    TAILQ_INSERT_TAIL(&self->batches, batch, link);
    return batch;
}

void follower_reads_add(struct follower_reads *self, uint32_t shard,
                        const struct envelope *envelope)
{
    size_t size_bytes = arena_size(envelope->arena);

    if (self->waiting_bytes + size_bytes > WAITING_MAX_BYTES) {
        request_refuse(envelope, self->host, REPLY__STATUS__RETRY, "");
        return;
    }
    if (self->unasked[shard] == NULL) {
        self->unasked[shard] = open_batch(self, shard);
    }

    struct batch *batch = self->unasked[shard];
    arena_depend_on(batch->arena, envelope->arena);
    ARENA_APPEND(batch->arena, batch->reads, batch->read_count, *envelope);
    batch->size_bytes += size_bytes;
    self->waiting_bytes += size_bytes;
}

void follower_reads_on_index(struct follower_reads *self, const ReadIndex *answer)
{
    struct batch *batch = table_remove(&self->asked, answer->call);

    if (batch != NULL && answer->index > 0) {
        batch->question.index = answer->index;
    } else if (batch != NULL) {
        batch->give_up_at_us = 0;
    }
}

static bool load_locks(const struct replica *replica, struct held_locks *held, struct arena *arena)
{
    struct view view = replica_view(replica);
    struct view_cursor cursor = {.space = ROW__SPACE__PREPARED};
    size_t size_bytes = 0;
    Row row;

    while (view_next_in_space(&view, &cursor, &row)) {
        size_bytes += row.value.len;
        if (size_bytes > PREPARED_MAX_BYTES) {
            break;
        }
        const Prepared *prepared = prepared_row_read_head(row.value, arena);
        ARENA_APPEND(arena, held->sets, held->count, lock_set_of_prepared(prepared));
    }
    buffer_release(&cursor.key);
    return size_bytes <= PREPARED_MAX_BYTES;
}

/* A prepared transaction may have been acknowledged already, and its writes are not in the rows. */
static bool is_locked(const struct envelope *read, const struct held_locks *held)
{
    const Request *request = read->body;

    if (held->count == 0) {
        return false;
    }

    struct lock_set set = lock_set_for(request->ops, request->n_ops, NULL, read->arena);
    for (size_t i = 0; i < held->count; i++) {
        if (lock_sets_conflict(&set, &held->sets[i])) {
            return true;
        }
    }
    return false;
}

/* With no replica, all are refused. */
static void finish(struct follower_reads *self, struct batch *batch, const struct replica *replica)
{
    const struct cluster_view *cluster = groups_cluster_view(self->groups);
    struct held_locks held = {0};
    bool can_answer = replica != NULL && load_locks(replica, &held, batch->arena);

    INVARIANT(replica == NULL || (batch->question.index > 0 &&
                                  replica_applied(replica)->index >= batch->question.index));
    INVARIANT(self->waiting_bytes >= batch->size_bytes);
    for (size_t i = 0; i < batch->read_count; i++) {
        const struct envelope *read = &batch->reads[i];
        bool has_room = self->host->backlog(self->host, read->from) <= HOST_BACKLOG_BYTES;

        if (can_answer && has_room && !is_locked(read, &held) &&
            request_read_current(read, replica, cluster, self->host)) {
            self->host->counters[COUNTER_FOLLOWER_READS]++;
        } else {
            request_refuse(read, self->host, REPLY__STATUS__RETRY, "");
        }
    }

    table_remove(&self->asked, batch->question.call);
    TAILQ_REMOVE(&self->batches, batch, link);
    self->waiting_bytes -= batch->size_bytes;
    arena_release(batch->arena);
}

static void ask(struct follower_reads *self, struct batch *batch, const struct replica *replica)
{
    INVARIANT(batch->leader == 0 && self->unasked[batch->question.group] != batch);
    batch->leader = replica_status(replica)->leader;
    table_put(&self->asked, batch->question.call, batch);
    self->host->send(self->host, replica_peer(replica, batch->leader), MESSAGE_READ_INDEX_REQ,
                     &batch->question);
}

static void advance(struct follower_reads *self, struct batch *batch, uint64_t now_us)
{
    const struct replica *replica = groups_replica(self->groups, batch->question.group);
    uint64_t leader = replica != NULL ? replica_status(replica)->leader : 0;
    uint64_t index = batch->question.index;

    if (batch->leader == 0) {
        self->unasked[batch->question.group] = NULL;
    }

    if (replica != NULL && index > 0 && replica_applied(replica)->index >= index) {
        finish(self, batch, replica);
    } else if (leader != 0 && batch->leader == 0) {
        ask(self, batch, replica);
    } else if (leader == 0 || leader != batch->leader || now_us >= batch->give_up_at_us) {
        finish(self, batch, NULL);
    }
}

uint64_t follower_reads_end_turn(struct follower_reads *self)
{
    if (TAILQ_EMPTY(&self->batches)) {
        return NEVER;
    }

    uint64_t now_us = self->host->now_us(self->host);
    for (struct batch *batch = TAILQ_FIRST(&self->batches), *next; batch != NULL; batch = next) {
        next = TAILQ_NEXT(batch, link);
        advance(self, batch, now_us);
    }
    return TAILQ_EMPTY(&self->batches) ? NEVER : TAILQ_FIRST(&self->batches)->give_up_at_us;
}
