/* Takes what the groups have to store and to send at the end of a turn, and tells them of flushes.
 */
#include "replica/dispatch.h"

#include "replica/raft_batcher.h"
#include "replica/standing.h"

/* Entries that nobody waits for rest, in the hope of leaving with their group's next. After half of
 * this time they join any group's flush, and at its end they get their own. */
#define REST_US (50 * MILLISECOND_US)

static void wake_all(struct dispatch *self, struct ready_set *ready_set)
{
    uint16_t groups[SHARDS_MAX];
    size_t count = ready_set_take(ready_set, groups);

    for (size_t i = 0; i < count; i++) {
        ready_set_add(self->services->awake, groups[i]);
    }
}

static bool is_any_urgent(const struct dispatch *self)
{
    const struct ready_set *awake = self->services->awake;

    for (size_t i = 0; i < awake->count; i++) {
        const struct replica *replica = self->replicas[awake->groups[i]];
        if (replica != NULL && replica_flush_priority(replica) == FLUSH_PRIORITY_NOW) {
            return true;
        }
    }
    return false;
}

static bool rest_is_over(const struct dispatch *self, uint64_t now_us)
{
    uint64_t end_us = dispatch_deadline_us(self);

    return now_us >= end_us || (now_us + REST_US / 2 >= end_us && is_any_urgent(self));
}

static void let_rest(struct dispatch *self, uint32_t group, uint64_t now_us)
{
    if (self->resting.count == 0) {
        self->rest_ends_us = now_us + REST_US;
    }
    ready_set_add(&self->resting, group);
}

static void take_output(struct dispatch *self, struct replica *replica, struct raft_batcher *outbox)
{
    const struct raft_status *status = replica_status(replica);
    uint64_t confirmed_round = status->confirmed_round;
    uint32_t group = replica_group(replica);

    outbox->throttled = false;
    struct raft_ready ready =
        replica_take_output(replica, raft_batcher_throttle(outbox), outbox->arena);
    for (size_t i = 0; i < ready.message_count; i++) {
        raft_batcher_add(outbox, ready.messages[i]);
    }

    if (ready.store) {
        standing_note_stored(self->services->standing, replica);
        self->last_record[group] = journal_next_record(self->services->journal);
        ready_set_add(&self->unflushed, group);
    }
    if (outbox->throttled) {
        ready_set_add(&self->throttled, group);
    }
    if (status->confirmed_round != confirmed_round) {
        ready_set_add(self->services->awake, group);
    }
}

uint64_t dispatch_output(struct dispatch *self, bool leaves_none, uint64_t now_us)
{
    bool may_rest = !leaves_none && !rest_is_over(self, now_us);

    wake_all(self, &self->throttled);
    if (!may_rest) {
        wake_all(self, &self->resting);
    }
    if (self->services->awake->count == 0) {
        return NEVER;
    }

    uint16_t groups[SHARDS_MAX];
    size_t count = ready_set_take(self->services->awake, groups);
    uint64_t timeout_at_us = NEVER;
    struct raft_batcher outbox = {
        .host = self->services->host,
        .role = self->services->role,
        .mark = lineages_own_mark(standing_lineages(self->services->standing)),
        .arena = arena_create(),
    };
    for (size_t i = 0; i < count; i++) {
        struct replica *replica = self->replicas[groups[i]];
        if (replica == NULL) {
            continue;
        }

        if (may_rest && replica_flush_priority(replica) == FLUSH_PRIORITY_LATER) {
            let_rest(self, groups[i], now_us);
        } else {
            take_output(self, replica, &outbox);
        }
        timeout_at_us = min_u64(timeout_at_us, replica_status(replica)->deadline_us);
    }
    raft_batcher_send(&outbox);
    arena_release(outbox.arena);
    return timeout_at_us;
}

uint64_t dispatch_deadline_us(const struct dispatch *self)
{
    return self->resting.count > 0 ? self->rest_ends_us : NEVER;
}

void dispatch_note_flushes(struct dispatch *self, uint64_t now_us)
{
    uint64_t durable_record = journal_durable_record(self->services->journal);
    uint16_t groups[SHARDS_MAX];
    size_t count = ready_set_take(&self->unflushed, groups);

    for (size_t i = 0; i < count; i++) {
        struct replica *replica = self->replicas[groups[i]];
        if (replica == NULL) {
            continue;
        }
        raft_flushed(replica_raft(replica), durable_record, now_us);
        replica_settle(replica);
        if (self->last_record[groups[i]] > durable_record) {
            ready_set_add(&self->unflushed, groups[i]);
        }
    }
}
