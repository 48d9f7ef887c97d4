/* The rules that can be checked from messages alone. */
#include "tests/sim/protocol_checker.h"

#include <inttypes.h>

#include "base/checksum.h"
#include "base/memory.h"
#include "base/table.h"

/* Sets of shards have one bit for each. */
struct transaction {
    TxnId id;
    uint64_t participants;
    uint64_t said_yes;
    uint64_t said_no;
    bool committed;
    bool aborted;
};

struct protocol_checker {
    struct timeline *timeline;
    struct arena *arena;
    uint64_t time_unsettled_us;
    struct table transactions;
    struct table ages;    /* a set: those that a kvd has given to requests */
    struct table leaders; /* group and term -> member */
    struct table entries; /* group, term and index -> hash */
    struct table digests; /* by call */
};

struct protocol_checker *protocol_checker_create(struct timeline *timeline)
{
    struct protocol_checker *self = memory_allocate(sizeof(*self));

    *self = (struct protocol_checker){.timeline = timeline, .arena = arena_create()};
    return self;
}

void protocol_checker_destroy(struct protocol_checker *self)
{
    table_release(&self->transactions);
    table_release(&self->ages);
    table_release(&self->leaders);
    table_release(&self->entries);
    table_release(&self->digests);
    arena_release(self->arena);
    free(self);
}

static uint64_t key_of(uint64_t a, uint64_t b, uint64_t c)
{
    uint64_t parts[] = {a, b, c};

    return hash_bytes(bytes_of(parts, sizeof(parts)), 0);
}

static struct transaction *find(struct protocol_checker *self, const TxnId *id)
{
    uint64_t key = key_of(id->origin, id->sequence, 0);
    struct transaction *transaction = table_get(&self->transactions, key);

    if (transaction == NULL) {
        transaction = arena_zeroed(self->arena, 1, sizeof(*transaction));
        transaction->id = *id;
        table_put(&self->transactions, key, transaction);
    }
    return transaction;
}

static uint64_t bit_of(uint32_t shard)
{
    return (uint64_t)1 << shard;
}

static const char *contradiction_in(const struct transaction *transaction)
{
    if (transaction->committed && transaction->aborted) {
        return "is both committed and aborted";
    }
    if ((transaction->said_yes & transaction->said_no) != 0) {
        return "got both a yes and a no from one shard";
    }
    if (transaction->committed && transaction->said_no != 0) {
        return "is committed although a shard voted no";
    }
    if (transaction->aborted && transaction->participants != 0 &&
        transaction->said_yes == transaction->participants) {
        return "is aborted although every shard voted yes";
    }
    return NULL;
}

static uint64_t key_of_age(const Age *age)
{
    return key_of(age->time_us, age->tie_break, 0);
}

static struct transaction *note_vote_req(struct protocol_checker *self, const VoteReq *request)
{
    struct transaction *transaction = find(self, request->txn);

    if (table_get(&self->ages, key_of_age(request->age)) == NULL) {
        timeline_fail(self->timeline, "progress: an attempt lacks its request's first age");
    }

    for (size_t i = 0; i < request->n_participants; i++) {
        transaction->participants |= bit_of(request->participants[i]);
    }
    return transaction;
}

static struct transaction *note_vote(struct protocol_checker *self, const Vote *vote, bool yes)
{
    struct transaction *transaction = find(self, vote->txn);

    *(yes ? &transaction->said_yes : &transaction->said_no) |= bit_of(vote->shard);
    return transaction;
}

static struct transaction *note_outcome(struct protocol_checker *self, const TxnNote *note,
                                        bool commit)
{
    struct transaction *transaction = find(self, note->txn);

    transaction->committed |= commit;
    transaction->aborted |= !commit && !note->too_old;
    return transaction;
}

static struct transaction *note_decision(struct protocol_checker *self, const Decision *decision)
{
    struct transaction *transaction = find(self, decision->txn);

    if (decision->state == DECISION__STATE__READY) {
        transaction->said_yes |= bit_of(decision->shard);
    }
    transaction->committed |= decision->state == DECISION__STATE__COMMIT;
    transaction->aborted |= decision->state == DECISION__STATE__ABORT;
    return transaction;
}

static void judge(const struct protocol_checker *self, const struct transaction *transaction)
{
    const char *contradiction = contradiction_in(transaction);

    if (contradiction != NULL) {
        timeline_fail(self->timeline,
                      "agreement: transaction origin=%" PRIu64 " sequence=%" PRIu64 " %s",
                      transaction->id.origin, transaction->id.sequence, contradiction);
    }
}

/* Whether the key has had only this value so far. */
static bool stays_the_same(struct protocol_checker *self, struct table *table, uint64_t key,
                           uint64_t value)
{
    const uint64_t *first = table_get(table, key);

    if (first == NULL) {
        table_put(table, key, arena_copy(self->arena, &value, sizeof(value)));
    }
    return first == NULL || *first == value;
}

static void watch_append(struct protocol_checker *self, const RaftMessage *append, bool directory)
{
    uint64_t group = directory ? UINT64_MAX : append->group;

    if (!stays_the_same(self, &self->leaders, key_of(group, append->term, 0), append->from)) {
        timeline_fail(self->timeline, "agreement: group %u has two leaders in term %" PRIu64,
                      append->group, append->term);
    }
    for (size_t i = 0; i < append->n_entries; i++) {
        const RaftEntry *entry = append->entries[i];
        uint64_t index = append->index + 1 + i;

        if (!stays_the_same(self, &self->entries, key_of(group, entry->term, index),
                            hash_bytes(entry->data, entry->kind))) {
            timeline_fail(self->timeline,
                          "agreement: group %u has two entries of term %" PRIu64 " at %" PRIu64,
                          append->group, entry->term, index);
        }
    }
}

static void watch_raft(struct protocol_checker *self, const RaftBatch *batch, bool directory)
{
    for (size_t i = 0; i < batch->n_messages; i++) {
        if (batch->messages[i]->kind == RAFT_MESSAGE__KIND__APPEND) {
            watch_append(self, batch->messages[i], directory);
        }
    }
}

static void watch_digest(struct protocol_checker *self, const Digest *digest)
{
    if (digest->state == DIGEST__STATE__TAKEN &&
        !stays_the_same(self, &self->digests, digest->call, digest->chain ^ digest->hash)) {
        timeline_fail(self->timeline, "agreement: two replicas have different digests");
    }
}

uint64_t protocol_checker_time_unsettled_us(const struct protocol_checker *self)
{
    return self->time_unsettled_us;
}

void protocol_checker_watch(struct protocol_checker *self, enum peer_kind sender,
                            enum message_type type, const void *message)
{
    switch (type) {
    case MESSAGE_REQUEST:
        table_put(&self->ages, key_of_age(((const Request *)message)->age), self);
        break;
    case MESSAGE_VOTE_REQ:
        judge(self, note_vote_req(self, message));
        break;
    case MESSAGE_VOTE_COMMIT:
    case MESSAGE_VOTE_ABORT:
        judge(self, note_vote(self, message, type == MESSAGE_VOTE_COMMIT));
        break;
    case MESSAGE_GLOBAL_COMMIT:
    case MESSAGE_GLOBAL_ABORT:
        judge(self, note_outcome(self, message, type == MESSAGE_GLOBAL_COMMIT));
        break;
    case MESSAGE_DECISION:
        judge(self, note_decision(self, message));
        break;
    case MESSAGE_DIGEST:
        watch_digest(self, message);
        break;
    case MESSAGE_CONDEMN:
        timeline_fail(self->timeline, "the scrub condemned a sound replica");
        break;
    case MESSAGE_GOSSIP:
        if (sender == PEER_WORKERD && ((const Gossip *)message)->cluster_us == 0) {
            self->time_unsettled_us = self->timeline->now_us;
        }
        break;
    case MESSAGE_RAFT:
        watch_raft(self, message, sender == PEER_COORDINATORD);
        break;
    default:
        break;
    }
}
