/* A leader's state for one shard. */
#include "shard/shard_leader.h"

#include "base/memory.h"
#include "command/scan_cursors.h"
#include "shard/write_times.h"
#include "types/kv_events.h"

/* Whoever still wants an answer after this long has asked again. */
#define ANSWER_KEPT_US (10 * SECOND_US)

/* A shard that has acted on a later expiry than this, by its clock, had a wrong clock then. */
#define EXPIRED_AHEAD_MAX_MS 1000

/* The row of SETTINGS that tells later leaders of recent_changes.expired_ms, in 8 bytes. */
#define EXPIRED_ROW "expired"

/* The worker holds back reads with a large budget, but small ones add up too.
 * Past this a read's answer is dropped, and kvd asks again. */
#define HELD_READS_MAX_BYTES TRANSACTION_MAX_BYTES

struct held_answer {
    TAILQ_ENTRY(held_answer) link;
    struct answer answer;
    uint64_t durable_index;
    uint64_t applied_index;
    uint64_t round;
    uint64_t since_us;
    size_t read_bytes; /* 0 unless it answers a read */
};

TAILQ_HEAD(answer_list, held_answer);

struct shard_leader {
    struct host *host;
    struct cluster_view *cluster;
    struct replica *replica;
    struct locks *locks;
    struct waiters *waiters;
    struct change_listener *listener;
    struct recent_changes recent;
    struct write_times write_times;
    struct large_replies large_replies;
    struct scan_cursors cursors;
    struct prng prng;
    struct answer_list
        in_log_order; /* those that wait for a durable index, and so come due in turn */
    struct answer_list in_any_order;
    size_t held_read_bytes;
    uint64_t ticked_us;
    bool has_proposed_swap;
};

struct shard_leader *shard_leader_create(struct host *host, struct cluster_view *cluster,
                                         struct replica *replica)
{
    struct shard_leader *self = memory_allocate(sizeof(*self));

    *self = (struct shard_leader){
        .host = host,
        .cluster = cluster,
        .replica = replica,
        .locks = locks_create(),
        .cursors.salt = host->random(host),
        .prng = {host->random(host)},
        .ticked_us = host->now_us(host),
    };

    Bytes expired = {0};
    bool has_expired =
        shard_leader_get(self, ROW__SPACE__SETTINGS, bytes_of_text(EXPIRED_ROW), &expired);
    self->recent =
        recent_changes_after(shard_leader_version_at(self, replica_applied(replica)->index),
                             has_expired ? (int64_t)bytes_read_u64(expired.data) : 0);
    write_times_init(&self->write_times, replica_applied(replica)->index, self->ticked_us);
    self->waiters = waiters_create(self, cluster);
    TAILQ_INIT(&self->in_log_order);
    TAILQ_INIT(&self->in_any_order);
    return self;
}

static struct answer_list *list_of(struct shard_leader *self, const struct held_answer *held)
{
    return held->durable_index > 0 ? &self->in_log_order : &self->in_any_order;
}

static void drop_answer(struct shard_leader *self, struct held_answer *held)
{
    TAILQ_REMOVE(list_of(self, held), held, link);
    self->held_read_bytes -= held->read_bytes;
    arena_release(held->answer.arena);
}

static void drop_answers_before(struct shard_leader *self, uint64_t time_us)
{
    struct answer_list *lists[] = {&self->in_log_order, &self->in_any_order};

    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        for (struct held_answer *held = TAILQ_FIRST(lists[i]), *next;
             held != NULL && held->since_us < time_us; held = next) {
            next = TAILQ_NEXT(held, link);
            drop_answer(self, held);
        }
    }
}

void shard_leader_destroy(struct shard_leader *self)
{
    drop_answers_before(self, NEVER);
    recent_changes_release(&self->recent);
    write_times_release(&self->write_times);
    large_replies_release(&self->large_replies);
    scan_cursors_release(&self->cursors);
    waiters_destroy(self->waiters);
    locks_destroy(self->locks);
    free(self);
}

struct host *shard_leader_host(const struct shard_leader *self)
{
    return self->host;
}

struct replica *shard_leader_replica(const struct shard_leader *self)
{
    return self->replica;
}

struct locks *shard_leader_locks(const struct shard_leader *self)
{
    return self->locks;
}

struct waiters *shard_leader_waiters(const struct shard_leader *self)
{
    return self->waiters;
}

struct large_replies *shard_leader_large_replies(struct shard_leader *self)
{
    return &self->large_replies;
}

const struct recent_changes *shard_leader_recent_changes(const struct shard_leader *self)
{
    return &self->recent;
}

void shard_leader_set_listener(struct shard_leader *self, struct change_listener *listener)
{
    self->listener = listener;
}

bool shard_leader_has_listeners(const struct shard_leader *self)
{
    return change_listener_is_active(self->listener);
}

void shard_leader_report_read(struct shard_leader *self, const OpNotes *notes)
{
    if (notes != NULL && shard_leader_has_listeners(self)) {
        self->listener->on_changes(self->listener, self->replica, NULL, notes);
    }
}

struct cost shard_leader_limit(const struct shard_leader *self)
{
    return cost_limit(replica_settings(self->replica)->transaction_max_bytes);
}

uint64_t shard_leader_version_at(const struct shard_leader *self, uint64_t index)
{
    return replica_version_at(self->replica, index);
}

/* Every replica must store what the leader accepts, so one full disk is enough. */
static bool is_any_disk_full(const struct shard_leader *self)
{
    const Membership *membership = replica_status(self->replica)->membership;

    for (size_t i = 0; i < membership->n_voters; i++) {
        if (cluster_view_disk_is_full(self->cluster,
                                      replica_peer(self->replica, membership->voters[i]))) {
            return true;
        }
    }
    return false;
}

struct kv_source shard_leader_source(struct shard_leader *self, struct view_source *rows)
{
    *rows = (struct view_source){
        .view = replica_pending_view(self->replica),
        .recent = &self->recent,
    };

    struct kv_source source = view_source_open(rows);
    source.key_count = replica_pending_key_count(self->replica);
    source.may_have_swapped =
        self->has_proposed_swap || replica_applied(self->replica)->has_swapped;
    source.version = shard_leader_version_at(self, replica_status(self->replica)->last_index + 1);
    source.now_ms = (int64_t)(cluster_view_time_us(self->cluster) / MILLISECOND_US);
    if (self->recent.expired_ms > source.now_ms &&
        self->recent.expired_ms <= source.now_ms + EXPIRED_AHEAD_MAX_MS) {
        source.now_ms = self->recent.expired_ms;
    }
    source.shard = replica_group(self->replica);
    source.shard_count = (uint32_t)cluster_view_map(self->cluster)->n_shards;
    source.scripts = self->host->scripts;
    source.cursors = &self->cursors;
    source.seed = prng_next(&self->prng);
    source.value_max_bytes = replica_settings(self->replica)->value_max_bytes;
    source.chunk_bytes = replica_settings(self->replica)->string_chunk_bytes;
    source.disk_full = is_any_disk_full(self);
    source.event_classes = self->listener != NULL ? self->listener->event_classes : 0;
    return source;
}

bool shard_leader_get(struct shard_leader *self, Row__Space space, Bytes key, Bytes *value)
{
    struct view view = replica_pending_view(self->replica);

    return view_get(&view, space, key, value);
}

/* Votes commit in any order, so they hold differences, and the sums are made here. */
static uint64_t propose_with_sizes(struct shard_leader *self, struct proposal proposal,
                                   enum step step)
{
    Bytes name = bytes_of_text(KEYSPACE_SIZES_ROW);
    Row *rows = memory_allocate((proposal.row_count + 1) * sizeof(*rows));
    uint8_t room[KEYSPACE_SIZES_BYTES];
    Bytes before;

    if (!shard_leader_get(self, ROW__SPACE__SETTINGS, name, &before)) {
        before = (Bytes){0};
    }
    for (size_t i = 0; i < proposal.row_count; i++) {
        rows[i] = proposal.rows[i];
    }

    Bytes after = keyspace_sizes_after(before, proposal.changes, room);
    if (!bytes_equal(before, after)) {
        rows[proposal.row_count++] = row_of(ROW__SPACE__SETTINGS, name, after);
    }
    proposal.rows = rows;

    uint64_t index = replica_propose(self->replica, &proposal, step);
    free(rows);
    return index;
}

void shard_leader_replicate(struct shard_leader *self, struct proposal proposal, enum step step)
{
    const Changes *changes = proposal.changes;
    uint64_t index = changes != NULL && (changes->clear || changes->n_key_deltas > 0)
                         ? propose_with_sizes(self, proposal, step)
                         : replica_propose(self->replica, &proposal, step);

    if (changes != NULL) {
        self->has_proposed_swap |= changes->swaps;
        recent_changes_note(&self->recent, proposal.changes, shard_leader_version_at(self, index));
        write_times_note_proposed(&self->write_times, proposal.changes, index);
        waiters_note_changes(self->waiters, changes);
        if (shard_leader_has_listeners(self)) {
            self->listener->on_changes(self->listener, self->replica, changes, proposal.notes);
        }
    }
}

void shard_leader_advance_time(struct shard_leader *self, int64_t time_ms)
{
    static const Changes none = CHANGES__INIT;

    recent_changes_note_expired(&self->recent, &none, time_ms);
}

void shard_leader_delete_expired(struct shard_leader *self, const struct kv_txn *txn)
{
    uint8_t expired[sizeof(uint64_t)];
    Row row = row_of(ROW__SPACE__SETTINGS, bytes_of_text(EXPIRED_ROW),
                     bytes_of(expired, sizeof(expired)));

    recent_changes_note_expired(&self->recent, &txn->expired, txn->expired_ms);
    bytes_write_u64(expired, (uint64_t)self->recent.expired_ms);
    self->host->counters[COUNTER_KEYS_EXPIRED] += (uint64_t)-txn->expired.key_delta;
    shard_leader_replicate(
        self,
        (struct proposal){&txn->expired, &row, .row_count = 1, .notes = kv_events_of_expired(txn)},
        STEP_JOURNAL_WRITE);
}

void shard_leader_note_lapsed(struct shard_leader *self, const Changes *changes, int64_t lapsed_ms)
{
    if (lapsed_ms > 0) {
        recent_changes_note_expired(&self->recent, changes, lapsed_ms);
    }
}

static bool is_due(const struct shard_leader *self, const struct held_answer *held,
                   uint64_t durable_index)
{
    return held->durable_index <= durable_index &&
           held->applied_index <= replica_applied(self->replica)->index &&
           held->round <= replica_status(self->replica)->confirmed_round;
}

static void send_answer(struct shard_leader *self, const struct answer *answer)
{
    self->host->send(self->host, answer->to, answer->type, answer->message);
}

static void send_or_hold(struct shard_leader *self, struct held_answer held)
{
    if (is_due(self, &held, replica_durable_index(self->replica))) {
        send_answer(self, &held.answer);
        return;
    }
    if (held.read_bytes > 0 && self->held_read_bytes >= HELD_READS_MAX_BYTES) {
        return;
    }

    if (held.answer.type != MESSAGE_ACK) {
        replica_hurry(self->replica);
    }
    held.since_us = self->ticked_us;
    self->held_read_bytes += held.read_bytes;
    struct held_answer *kept = arena_copy(arena_retain(held.answer.arena), &held, sizeof(held));
    TAILQ_INSERT_TAIL(list_of(self, kept), kept, link);
}

void shard_leader_answer_once_replicated(struct shard_leader *self, struct answer answer)
{
    uint64_t last_index = replica_status(self->replica)->last_index;

    send_or_hold(self, (struct held_answer){.answer = answer, .durable_index = last_index});
}

void shard_leader_answer_once_committed(struct shard_leader *self, struct answer answer)
{
    uint64_t last_index = replica_status(self->replica)->last_index;

    send_or_hold(self, (struct held_answer){.answer = answer, .applied_index = last_index});
}

void shard_leader_answer_read(struct shard_leader *self, struct answer answer, uint64_t index,
                              bool may_use_lease)
{
    uint64_t round = replica_confirm_leadership(self->replica, may_use_lease);

    send_or_hold(self, (struct held_answer){
                           .answer = answer,
                           .applied_index = index,
                           .round = round,
                           .read_bytes = arena_size(answer.arena),
                       });
}

size_t shard_leader_held_read_bytes(const struct shard_leader *self)
{
    return self->held_read_bytes;
}

uint64_t shard_leader_unchanged_us(struct shard_leader *self, Op *const *ops, size_t op_count)
{
    uint64_t now_us = self->host->now_us(self->host);

    write_times_note_applied(&self->write_times, replica_applied(self->replica)->index, now_us);
    return write_times_unchanged_us(&self->write_times, ops, op_count, now_us);
}

void shard_leader_advance(struct shard_leader *self)
{
    uint64_t durable_index = replica_durable_index(self->replica);

    for (struct held_answer *held = TAILQ_FIRST(&self->in_log_order), *next;
         held != NULL && is_due(self, held, durable_index); held = next) {
        next = TAILQ_NEXT(held, link);
        send_answer(self, &held->answer);
        drop_answer(self, held);
    }
    for (struct held_answer *held = TAILQ_FIRST(&self->in_any_order), *next; held; held = next) {
        next = TAILQ_NEXT(held, link);
        if (is_due(self, held, durable_index)) {
            send_answer(self, &held->answer);
            drop_answer(self, held);
        }
    }
    waiters_wake(self->waiters);
}

void shard_leader_tick(struct shard_leader *self, uint64_t now_us)
{
    self->ticked_us = now_us;
    write_times_note_applied(&self->write_times, replica_applied(self->replica)->index, now_us);
    locks_expire_reservations(self->locks, now_us);
    waiters_tick(self->waiters, now_us);
    if (now_us > ANSWER_KEPT_US) {
        drop_answers_before(self, now_us - ANSWER_KEPT_US);
    }
}
