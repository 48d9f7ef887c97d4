/* The coordinator's side of two-phase commit. */
#include "commit/coordinator.h"

#include <sys/queue.h>

#include "base/backoff.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "commit/forgetting.h"
#include "commit/statement.h"
#include "commit/trace.h"
#include "commit/txn_id.h"

enum {
    OPEN_TXNS_MAX = 65536,
    ENDED_TXNS_KEPT = 32,
    REPORTED_TXNS_MAX = 256
};

#define RESEND_FIRST_US (250 * MILLISECOND_US)
#define RESEND_MAX_US SECOND_US
#define SCAN_INTERVAL_US (50 * MILLISECOND_US)

/* The journal only saves the workers a takeover, which is not worth a flush for a transaction that
 * ends within milliseconds. So one transaction in each interval is journaled at once, and the
 * others only when they have been open for that long. */
#define JOURNAL_INTERVAL_US (100 * MILLISECOND_US)
#define STUCK_US (500 * MILLISECOND_US)

/* One participant. */
struct part {
    Decision__State vote; /* INVALID until it has answered */
    bool acknowledged;
    struct route route; /* by which the latest message went */
};

struct txn {
    TAILQ_ENTRY(txn) link;
    struct arena *arena;
    TxnId id;
    Decision__State decision; /* INVALID in WAIT */
    struct txn_observer observer;
    bool is_journaled;

    uint32_t *participants;
    struct part *parts;
    size_t count;
    size_t awaited; /* votes in WAIT, and then ACKs */
    Vote **noes;    /* for `ringvote txns` only */
    size_t no_count;

    VoteReq *requests; /* NULL once it asks with DECISION-REQ instead */
    struct arena *request_arena;

    uint64_t begun_us;
    uint64_t ended_us;
    uint64_t resend_at_us;
    uint64_t resend_after_us;
};

TAILQ_HEAD(txn_list, txn);

struct coordinator {
    struct host *host;
    struct cluster_view *cluster;
    struct coordinator_journal journal;

    struct table by_id;
    struct txn_list open;
    struct txn_list ended; /* for `ringvote txns` only */
    size_t ended_count;
    struct forgetting forgetting;

    uint64_t routes_version;
    uint64_t scan_at_us;
    uint64_t journal_at_once_us; /* from when the next new transaction is */
};

struct coordinator *coordinator_create(struct host *host, struct cluster_view *cluster,
                                       struct coordinator_journal journal)
{
    struct coordinator *self = memory_allocate(sizeof(*self));

    *self = (struct coordinator){.host = host, .cluster = cluster, .journal = journal};
    TAILQ_INIT(&self->open);
    TAILQ_INIT(&self->ended);
    return self;
}

static void release_requests(struct txn *txn)
{
    arena_release(txn->request_arena);
    txn->request_arena = NULL;
    txn->requests = NULL;
}

static void release_all(struct txn_list *list)
{
    for (struct txn *txn = TAILQ_FIRST(list), *next; txn != NULL; txn = next) {
        next = TAILQ_NEXT(txn, link);
        release_requests(txn);
        arena_release(txn->arena);
    }
}

void coordinator_destroy(struct coordinator *self)
{
    release_all(&self->open);
    release_all(&self->ended);
    table_release(&self->by_id);
    forgetting_release(&self->forgetting);
    free(self);
}

bool coordinator_is_full(const struct coordinator *self)
{
    return self->by_id.count >= OPEN_TXNS_MAX;
}

bool coordinator_is_drained(const struct coordinator *self)
{
    const struct txn *newest = TAILQ_LAST(&self->open, txn_list);

    return newest == NULL || self->host->now_us(self->host) - newest->begun_us >= STUCK_US;
}

void txn_detach(struct txn *self)
{
    self->observer = (struct txn_observer){0};
}

static void write_journal(struct coordinator *self, const struct txn *txn, enum step step)
{
    OpenTxn open = OPEN_TXN__INIT;

    open.participants = txn->participants;
    open.n_participants = txn->count;
    open.decision = txn->decision;
    if (self->journal.write != NULL && txn->is_journaled) {
        self->journal.write(self->journal.context, step, &txn->id, &open);
    }
}

static void start_journaling(struct coordinator *self, struct txn *txn)
{
    txn->is_journaled = true;
    write_journal(self, txn,
                  txn->decision == DECISION__STATE__INVALID ? STEP_JOURNAL_START
                                                            : STEP_JOURNAL_DECISION);
}

static void observe(struct txn *txn, enum message_type type, size_t position, peer_id worker,
                    const struct envelope *received)
{
    if (txn->observer.on_message != NULL) {
        txn->observer.on_message(txn->observer.context, type, position, worker, received);
    }
}

static enum message_type next_message(const struct txn *txn)
{
    if (txn->decision == DECISION__STATE__INVALID) {
        return txn->requests != NULL ? MESSAGE_VOTE_REQ : MESSAGE_DECISION_REQ;
    }
    return txn->decision == DECISION__STATE__COMMIT ? MESSAGE_GLOBAL_COMMIT : MESSAGE_GLOBAL_ABORT;
}

static void send_to(struct coordinator *self, struct txn *txn, size_t position)
{
    enum message_type type = next_message(txn);
    peer_id leader = txn->parts[position].route.peer;
    TxnNote note = TXN_NOTE__INIT;

    note.txn = &txn->id;
    note.shard = txn->participants[position];
    note.awaited = txn->observer.awaits_end;
    note.too_old = txn->decision == DECISION__STATE__TOO_OLD;
    if (type != MESSAGE_GLOBAL_COMMIT) {
        note.participants = txn->participants;
        note.n_participants = txn->count;
    }

    const void *message = type == MESSAGE_VOTE_REQ ? (void *)&txn->requests[position] : &note;
    self->host->send(self->host, leader, type, message);
    observe(txn, type, position, leader, NULL);
}

/* To each participant that has yet to answer: to all of them, or to those with a new leader. */
static void send_awaited(struct coordinator *self, struct txn *txn, bool to_all)
{
    for (size_t i = 0; i < txn->count; i++) {
        struct part *part = &txn->parts[i];
        if (txn->decision == DECISION__STATE__INVALID ? part->vote != DECISION__STATE__INVALID
                                                      : part->acknowledged) {
            continue;
        }

        struct route route = cluster_view_shard_leader(self->cluster, txn->participants[i]);
        bool is_due = to_all || !route_equal(route, part->route);
        part->route = route;
        if (is_due && route.peer != PEER_NONE) {
            send_to(self, txn, i);
        }
    }
}

static void start_phase(struct coordinator *self, struct txn *txn, uint64_t resend_after_us)
{
    txn->awaited = txn->count;
    txn->resend_after_us = resend_after_us;
    txn->resend_at_us = self->host->now_us(self->host) + resend_after_us;
    send_awaited(self, txn, true);
}

static struct txn *open_txn(struct coordinator *self, const TxnId *id, const uint32_t *participants,
                            size_t count)
{
    struct arena *arena = arena_create();
    struct txn *txn = arena_allocate(arena, sizeof(*txn));

    *txn = (struct txn){
        .arena = arena,
        .id = TXN_ID__INIT,
        .participants = arena_copy(arena, participants, count * sizeof(*participants)),
        .parts = arena_zeroed(arena, count, sizeof(*txn->parts)),
        .count = count,
        .begun_us = self->host->now_us(self->host),
    };
    INVARIANT(count > 0 && !coordinator_is_full(self));
    txn->id.origin = id->origin;
    txn->id.sequence = id->sequence;
    table_put(&self->by_id, txn_id_hash(id), txn);
    TAILQ_INSERT_TAIL(&self->open, txn, link);
    return txn;
}

struct txn *coordinator_begin(struct coordinator *self, VoteReq *requests, struct arena *arena,
                              struct txn_observer observer)
{
    struct txn *txn =
        open_txn(self, requests->txn, requests->participants, requests->n_participants);

    txn->requests = requests;
    txn->request_arena = arena_retain(arena);
    txn->observer = observer;
    if (txn->begun_us >= self->journal_at_once_us) {
        self->journal_at_once_us = txn->begun_us + JOURNAL_INTERVAL_US;
        start_journaling(self, txn);
    }
    start_phase(self, txn, requests->patience_ms * MILLISECOND_US / 2);
    return txn;
}

bool coordinator_adopt(struct coordinator *self, const TxnId *id, const uint32_t *participants,
                       size_t count, Decision__State decision)
{
    if (coordinator_is_full(self) || table_get(&self->by_id, txn_id_hash(id)) != NULL) {
        return false;
    }

    struct txn *txn = open_txn(self, id, participants, count);
    txn->decision = decision;
    txn->is_journaled = true;
    start_phase(self, txn, RESEND_FIRST_US);
    return true;
}

static bool have_all_voted_yes(const struct txn *txn)
{
    for (size_t i = 0; i < txn->count; i++) {
        if (txn->parts[i].vote != DECISION__STATE__READY) {
            return false;
        }
    }
    return true;
}

static void decide(struct coordinator *self, struct txn *txn, Decision__State decision)
{
    INVARIANT(txn->decision == DECISION__STATE__INVALID && decision != DECISION__STATE__READY);
    txn->decision = decision;
    release_requests(txn);
    self->host->counters[COUNTER_COMMITS] += decision == DECISION__STATE__COMMIT;
    durations_add(&self->host->latencies[LATENCY_DECISION],
                  self->host->now_us(self->host) - txn->begun_us);
    write_journal(self, txn, STEP_JOURNAL_DECISION);
    start_phase(self, txn, RESEND_FIRST_US);

    if (txn->observer.on_decided != NULL) {
        txn->observer.on_decided(txn->observer.context, decision);
    }
}

/* Any state but READY settles it. READY does so only once every participant has said it. */
static void on_vote(struct coordinator *self, struct txn *txn, struct part *part,
                    Decision__State vote)
{
    bool is_news = part->vote == DECISION__STATE__INVALID;

    if (is_news) {
        part->vote = vote;
    }
    if (txn->decision != DECISION__STATE__INVALID) {
        return;
    }

    INVARIANT(vote != DECISION__STATE__INVALID && txn->awaited > 0);
    if (vote != DECISION__STATE__READY) {
        decide(self, txn, vote);
    } else if (is_news && --txn->awaited == 0) {
        INVARIANT(have_all_voted_yes(txn));
        decide(self, txn, DECISION__STATE__COMMIT);
    }
}

static void keep_for_report(struct coordinator *self, struct txn *txn)
{
    TAILQ_INSERT_HEAD(&self->ended, txn, link);
    if (self->ended_count < ENDED_TXNS_KEPT) {
        self->ended_count++;
        return;
    }

    struct txn *oldest = TAILQ_LAST(&self->ended, txn_list);
    TAILQ_REMOVE(&self->ended, oldest, link);
    arena_release(oldest->arena);
}

/* Only when every participant has the outcome may any of them forget it. */
static void on_ack(struct coordinator *self, struct txn *txn, struct part *part)
{
    if (txn->decision == DECISION__STATE__INVALID || part->acknowledged) {
        return;
    }
    INVARIANT(txn->awaited > 0 && txn->requests == NULL);
    part->acknowledged = true;
    if (--txn->awaited > 0) {
        return;
    }

    txn->ended_us = self->host->now_us(self->host);
    write_journal(self, txn, STEP_JOURNAL_END);
    forgetting_add(&self->forgetting, &txn->id, txn->participants, txn->count, txn->ended_us);
    table_remove(&self->by_id, txn_id_hash(&txn->id));
    TAILQ_REMOVE(&self->open, txn, link);
    keep_for_report(self, txn);

    if (txn->observer.on_ended != NULL) {
        txn->observer.on_ended(txn->observer.context);
    }
}

void coordinator_receive(struct coordinator *self, const struct envelope *envelope)
{
    struct statement said = statement_in(envelope);
    struct txn *txn = said.id != NULL ? table_get(&self->by_id, txn_id_hash(said.id)) : NULL;

    if (txn == NULL || !txn_id_equal(&txn->id, said.id)) {
        return;
    }

    size_t position = 0;
    while (position < txn->count && txn->participants[position] != said.shard) {
        position++;
    }
    if (position == txn->count) {
        return;
    }

    if (said.vote == DECISION__STATE__ABORT && txn->decision == DECISION__STATE__INVALID) {
        self->host->counters[statement_abort_counter(envelope)]++;
    }
    if (said.vote == DECISION__STATE__ABORT &&
        txn->parts[position].vote == DECISION__STATE__INVALID) {
        ARENA_APPEND(txn->arena, txn->noes, txn->no_count,
                     trace_keep_no(envelope->type, envelope->body, txn->arena));
    }
    observe(txn, envelope->type, position, envelope->from, envelope);
    if (envelope->type == MESSAGE_ACK) {
        on_ack(self, txn, &txn->parts[position]);
    } else {
        on_vote(self, txn, &txn->parts[position], said.vote);
    }
}

/* A timeout alone never aborts: the missing vote may be a yes that others will see. DECISION-REQ
 * gets that yes, or else a replicated no. */
static void resend(struct coordinator *self, struct txn *txn, uint64_t now_us)
{
    if (txn->requests != NULL &&
        now_us - txn->begun_us >= txn->requests->patience_ms * MILLISECOND_US) {
        release_requests(txn);
    }
    send_awaited(self, txn, true);
    txn->resend_at_us = now_us + txn->resend_after_us;
    txn->resend_after_us = backoff_us(txn->resend_after_us, RESEND_MAX_US, 1);
}

uint64_t coordinator_end_turn(struct coordinator *self)
{
    if (TAILQ_EMPTY(&self->open) && self->forgetting.arena == NULL) {
        return NEVER;
    }

    uint64_t now_us = self->host->now_us(self->host);
    bool rerouted = self->routes_version != cluster_view_routes_version(self->cluster);
    if (rerouted || now_us >= self->scan_at_us) {
        struct txn *txn;
        TAILQ_FOREACH (txn, &self->open, link) {
            if (!txn->is_journaled && now_us >= txn->begun_us + JOURNAL_INTERVAL_US) {
                start_journaling(self, txn);
            }
            if (now_us >= txn->resend_at_us) {
                resend(self, txn, now_us);
            } else if (rerouted) {
                send_awaited(self, txn, false);
            }
        }
        self->routes_version = cluster_view_routes_version(self->cluster);
        self->scan_at_us = now_us + SCAN_INTERVAL_US;
    }
    return min_u64(self->scan_at_us,
                   forgetting_end_turn(&self->forgetting, self->host, self->cluster, now_us));
}

static TxnReport *report_txn(const struct txn *txn, uint64_t now_us, struct arena *arena)
{
    static const char *const states[] = {
        [DECISION__STATE__INVALID] = "WAIT",
        [DECISION__STATE__COMMIT] = "COMMIT",
        [DECISION__STATE__ABORT] = "ABORT",
        [DECISION__STATE__TOO_OLD] = "UNKNOWN",
    };
    TxnReport *report = message_create(&txn_report__descriptor, arena);

    report->txn = (TxnId *)&txn->id;
    report->state = (char *)states[txn->decision];
    report->participants = txn->participants;
    report->n_participants = txn->count;
    report->age_us = now_us - txn->begun_us;
    report->ended = txn->ended_us != 0;
    report->noes = txn->noes;
    report->n_noes = txn->no_count;
    for (size_t i = 0; i < txn->count; i++) {
        ARENA_APPEND(arena, report->votes, report->n_votes, txn->parts[i].vote);
    }
    return report;
}

void coordinator_report(const struct coordinator *self, DaemonReport *report, struct arena *arena)
{
    const struct txn_list *lists[] = {&self->ended, &self->open};
    uint64_t now_us = self->host->now_us(self->host);
    const struct txn *txn;

    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        TAILQ_FOREACH (txn, lists[i], link) {
            if (report->n_txns < REPORTED_TXNS_MAX) {
                ARENA_APPEND(arena, report->txns, report->n_txns, report_txn(txn, now_us, arena));
            }
        }
    }
}
