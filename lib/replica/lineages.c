/* The latest known position of each store. */
#include "replica/lineages.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/table.h"
#include "cluster/peers.h"
#include "replica/lineage.h"
#include "replica/numbered_rows.h"
#include "ring/map.h"

#define ASK_AGAIN_US (100 * MILLISECOND_US)
#define SAVE_MARKS_US (100 * MILLISECOND_US)

/* One other daemon. */
struct remembered {
    peer_id daemon;
    struct arena *arena;
    Lineage *lineage; /* NULL if none is known */
    bool mark_is_unsaved;

    bool agrees;
    uint64_t call; /* of the question that awaits its answer; 0 if none does */
    uint64_t ask_at_us;
    uint64_t unanswered_call; /* of its question; 0 if there is none */
    peer_id disputed;         /* whose store the two of us remember differently, or PEER_NONE */
};

struct lineages {
    const struct replica_services *services;
    struct storage *storage;
    struct lineages_hooks hooks;

    struct arena *arena;
    Lineage *own;
    uint64_t run_record; /* holds the latest run; NEVER before that has begun */

    struct table others;
    bool were_compared;
    uint64_t started_us;
    uint64_t ask_at_us;

    bool has_unsaved_marks;
    uint64_t save_at_us;
    uint64_t announced_record;
    uint64_t announce_at_us;
};

static struct remembered *remembered_of(struct lineages *self, peer_id daemon)
{
    struct remembered *other = table_get(&self->others, daemon);

    if (other == NULL) {
        other = memory_zeroed(1, sizeof(*other));
        other->daemon = daemon;
        table_put(&self->others, daemon, other);
    }
    return other;
}

static void set_lineage(struct remembered *other, const Lineage *lineage)
{
    arena_release(other->arena);
    other->arena = arena_create();
    other->lineage = message_copy(lineage, other->arena);
}

/* Returns whether the mark is of the latest run that is known. */
static bool advance_mark(struct remembered *other, const StoreMark *mark)
{
    StoreRun *run = other->lineage != NULL ? lineage_latest(other->lineage) : NULL;

    if (run == NULL || run->id != mark->run) {
        return false;
    }
    other->mark_is_unsaved |= mark->record > run->last_record;
    run->last_record = max_u64(run->last_record, mark->record);
    return true;
}

static void load(struct lineages *self)
{
    struct view view = storage_local_view(self->storage);
    struct view_cursor cursor = {.space = ROW__SPACE__SETTINGS};
    struct arena *arena = arena_create();
    uint64_t daemon;
    Row row;

    while (view_next_in_space(&view, &cursor, &row)) {
        if (numbered_row_has_key(row.key, LINEAGE_PREFIX, &daemon)) {
            const Lineage *lineage = message_unpack_stored(&lineage__descriptor, row.value, arena);
            if (daemon == PEER_NONE) {
                self->own = message_copy(lineage, self->arena);
            } else {
                set_lineage(remembered_of(self, daemon), lineage);
            }
        } else if (numbered_row_has_key(row.key, MARK_PREFIX, &daemon)) {
            struct remembered *other = remembered_of(self, daemon);
            advance_mark(other, message_unpack_stored(&store_mark__descriptor, row.value, arena));
            other->mark_is_unsaved = false;
        }
    }
    buffer_release(&cursor.key);
    arena_release(arena);
}

struct lineages *lineages_create(const struct replica_services *services, struct storage *storage,
                                 uint64_t store_id, struct lineages_hooks hooks)
{
    struct lineages *self = memory_allocate(sizeof(*self));

    *self = (struct lineages){
        .services = services,
        .storage = storage,
        .hooks = hooks,
        .arena = arena_create(),
        .run_record = NEVER,
        .started_us = services->host->now_us(services->host),
    };
    self->own = message_create(&lineage__descriptor, self->arena);
    load(self);
    self->own->store = store_id;
    return self;
}

void lineages_destroy(struct lineages *self)
{
    size_t position = 0;

    for (struct remembered *other; (other = table_next(&self->others, &position)) != NULL;) {
        arena_release(other->arena);
        free(other);
    }
    table_release(&self->others);
    arena_release(self->arena);
    free(self);
}

/* Our own store */

/* Never 0. */
static uint64_t draw_id(const struct lineages *self)
{
    return self->services->host->random(self->services->host) | 1;
}

static void begin_run(struct lineages *self, uint64_t id)
{
    lineage_add_run(self->own, journal_durable_record(self->services->journal), id, self->arena);
    self->run_record = numbered_row_put(self->storage, LINEAGE_PREFIX, PEER_NONE, self->own);
    journal_hurry(self->services->journal);
}

static void forget_departed(struct lineages *self)
{
    const Map *map = cluster_view_map(self->services->cluster);
    size_t position = 0;

    for (struct remembered *other; (other = table_next(&self->others, &position)) != NULL;) {
        uint32_t node = peer_node(other->daemon);

        if (other->lineage != NULL && node <= map->last_node_id && map_node(map, node) == NULL) {
            numbered_row_put(self->storage, LINEAGE_PREFIX, other->daemon, NULL);
            numbered_row_put(self->storage, MARK_PREFIX, other->daemon, NULL);
            other->lineage = NULL;
            other->mark_is_unsaved = false;
        }
    }
}

void lineages_begin(struct lineages *self)
{
    if (self->run_record == NEVER) {
        begin_run(self, draw_id(self));
        forget_departed(self);
    }
}

const Lineage *lineages_own(const struct lineages *self)
{
    return self->own;
}

StoreMark lineages_own_mark(const struct lineages *self)
{
    const struct journal *journal = self->services->journal;
    StoreMark mark = STORE_MARK__INIT;

    if (journal_durable_record(journal) >= self->run_record) {
        mark.run = lineage_latest(self->own)->id;
        mark.record = journal_durable_group_record(journal);
    }
    return mark;
}

static void ask_afresh(struct lineages *self, struct remembered *other)
{
    other->agrees = false;
    other->disputed = PEER_NONE;
    other->call = 0;
    other->ask_at_us = 0;
    self->ask_at_us = 0;
}

static void judge_own(struct lineages *self, peer_id witness, const Lineage *remembered)
{
    uint64_t first_run = lineage_first_run_after_rollback(
        self->own, journal_durable_record(self->services->journal), remembered);
    size_t position = 0;

    if (first_run == 0) {
        return;
    }
    log_warning(
        "this store has gone back to an earlier image: %s.%s remembers writes of it that are "
        "not here. Its replicas stop voting until they are rebuilt or have caught up",
        map_node_name(cluster_view_map(self->services->cluster), peer_node(witness)),
        peer_kind_name(peer_kind(witness)));
    self->services->host->counters[COUNTER_ROLLBACKS]++;

    uint64_t id = draw_id(self);
    self->hooks.went_back(self->hooks.context, first_run, id, self->own, self->arena);
    self->own->rollbacks = remembered->rollbacks + 1;
    self->own->rollback_id = id;
    begin_run(self, id);

    for (struct remembered *other; (other = table_next(&self->others, &position)) != NULL;) {
        ask_afresh(self, other);
    }
}

/* The other stores */

static bool is_in_map(const struct lineages *self, const Lineage *lineage)
{
    const Node *node =
        map_node(cluster_view_map(self->services->cluster), peer_node(lineage->daemon));

    if (node == NULL || lineage->store == 0) {
        return false;
    }
    return lineage->daemon == peer_of(PEER_WORKERD, node->id)
               ? lineage->store == node->worker_store
               : lineage->daemon == peer_of(PEER_COORDINATORD, node->id) &&
                     lineage->store == node->coordinator_store;
}

/* Returns false if the sender has yet to learn of a rollback, or the store itself has. */
static bool merge(struct lineages *self, const Lineage *theirs)
{
    struct remembered *other = remembered_of(self, theirs->daemon);
    const Lineage *ours = other->lineage;

    if (ours != NULL && ours->store == theirs->store) {
        bool forks = lineage_fork(ours, theirs) != 0;

        if (theirs->rollbacks > ours->rollbacks) {
            if (forks || !lineage_overlaps(ours, theirs)) {
                self->hooks.saw_lost_part(self->hooks.context, theirs);
            }
        } else if (theirs->rollbacks < ours->rollbacks || forks) {
            return false;
        } else if (!lineage_is_ahead(theirs, ours)) {
            return true;
        }
    }
    set_lineage(other, theirs);
    numbered_row_put(self->storage, LINEAGE_PREFIX, theirs->daemon, theirs);
    return true;
}

/* With our own goes what we know of all stores of the peer's kind: the one that went back may be
 * down by the time that a daemon which saw its lost part returns. */
static void send_lineages(struct lineages *self, peer_id to, uint64_t call, bool is_answer)
{
    struct arena *arena = arena_create();
    Lineages message = LINEAGES__INIT;
    size_t position = 0;

    self->own->daemon = cluster_view_self(self->services->cluster);
    lineage_latest(self->own)->last_record = lineages_own_mark(self).record;
    message.call = call;
    message.is_answer = is_answer;
    ARENA_APPEND(arena, message.known, message.n_known, self->own);
    for (struct remembered *other; (other = table_next(&self->others, &position)) != NULL;) {
        if (peer_kind(other->daemon) == peer_kind(to) && other->lineage != NULL) {
            ARENA_APPEND(arena, message.known, message.n_known, other->lineage);
        }
    }
    self->services->host->send(self->services->host, to, MESSAGE_LINEAGES, &message);
    arena_release(arena);
}

/* Returns a daemon about whose store the two disagree, or PEER_NONE. */
static peer_id compare(struct lineages *self, peer_id from, const Lineages *message)
{
    peer_id disputed = PEER_NONE;

    for (size_t i = 0; i < message->n_known; i++) {
        const Lineage *theirs = message->known[i];

        if (!lineage_is_valid(theirs)) {
            continue;
        }
        if (theirs->daemon != cluster_view_self(self->services->cluster)) {
            disputed = is_in_map(self, theirs) && !merge(self, theirs) ? theirs->daemon : disputed;
        } else if (theirs->store == self->own->store) {
            judge_own(self, from, theirs);
            disputed = lineage_fork(self->own, theirs) != 0 ? theirs->daemon : disputed;
        }
    }
    return disputed;
}

void lineages_receive(struct lineages *self, peer_id from, const Lineages *message)
{
    if (self->run_record == NEVER || message->n_known == 0 || message->known[0]->daemon != from) {
        return;
    }

    peer_id disputed = compare(self, from, message);
    struct remembered *other = remembered_of(self, from);

    if (!message->is_answer) {
        other->unanswered_call = message->call;
        self->ask_at_us = 0;
    } else if (message->call == other->call && other->call != 0) {
        other->disputed = disputed;
        if (disputed == PEER_NONE && is_in_map(self, message->known[0])) {
            other->agrees = true;
            other->call = 0;
            self->were_compared = true;
        }
    }
}

void lineages_link_changed(struct lineages *self, peer_id peer)
{
    if (peer_kind(peer) == PEER_WORKERD || peer_kind(peer) == PEER_COORDINATORD) {
        ask_afresh(self, remembered_of(self, peer));
    }
}

bool lineages_hear_mark(struct lineages *self, peer_id from, const StoreMark *mark)
{
    struct remembered *other = table_get(&self->others, from);

    if (other == NULL || mark == NULL || !advance_mark(other, mark)) {
        return false;
    }
    self->has_unsaved_marks |= other->mark_is_unsaved;
    return other->agrees;
}

bool lineages_agree_with(const struct lineages *self, peer_id peer)
{
    const struct remembered *other = table_get(&self->others, peer);

    return other != NULL && other->agrees;
}

bool lineages_were_compared(const struct lineages *self)
{
    return self->were_compared;
}

bool lineages_awaits_peers(const struct lineages *self, uint64_t now_us)
{
    const struct peers *peers = cluster_view_peers(self->services->cluster);

    if (self->own->n_runs <= 1 || now_us >= self->started_us + self->services->settings->lease_us) {
        return false;
    }
    for (size_t i = 0; i < peers->count; i++) {
        if (peer_kind(peers->all[i]->id) != PEER_KVD &&
            !lineages_agree_with(self, peers->all[i]->id)) {
            return true;
        }
    }
    return false;
}

static void ask_and_answer(struct lineages *self, uint64_t now_us)
{
    size_t position = 0;

    self->ask_at_us = NEVER;
    for (struct remembered *other; (other = table_next(&self->others, &position)) != NULL;) {
        if (other->unanswered_call != 0) {
            send_lineages(self, other->daemon, other->unanswered_call, true);
            other->unanswered_call = 0;
        }
        if (other->agrees || !cluster_view_is_linked(self->services->cluster, other->daemon)) {
            continue;
        }
        if (now_us >= other->ask_at_us) {
            other->call = other->call != 0 ? other->call : draw_id(self);
            other->ask_at_us = now_us + ASK_AGAIN_US;
            send_lineages(self, other->daemon, other->call, false);
        }
        self->ask_at_us = min_u64(self->ask_at_us, other->ask_at_us);
    }
}

static void save_marks(struct lineages *self)
{
    size_t position = 0;

    for (struct remembered *other; (other = table_next(&self->others, &position)) != NULL;) {
        if (other->mark_is_unsaved) {
            StoreMark mark = STORE_MARK__INIT;
            mark.run = lineage_latest(other->lineage)->id;
            mark.record = lineage_latest(other->lineage)->last_record;
            numbered_row_put(self->storage, MARK_PREFIX, other->daemon, &mark);
            other->mark_is_unsaved = false;
        }
    }
    self->has_unsaved_marks = false;
}

/* Raft's messages carry the mark too, but only to the daemons that share a group with this one. */
static void announce(struct lineages *self, const StoreMark *mark)
{
    size_t position = 0;

    for (struct remembered *other; (other = table_next(&self->others, &position)) != NULL;) {
        if (other->agrees) {
            self->services->host->send(self->services->host, other->daemon, MESSAGE_STORE_MARK,
                                       mark);
        }
    }
    self->announced_record = mark->record;
}

/* A record of marks alone does not move our own mark, so an idle cluster comes to rest. */
uint64_t lineages_end_turn(struct lineages *self, uint64_t now_us)
{
    StoreMark mark = lineages_own_mark(self);

    if (mark.run == 0 || cluster_view_self(self->services->cluster) == PEER_NONE) {
        return NEVER;
    }
    if (now_us >= self->ask_at_us) {
        ask_and_answer(self, now_us);
    }
    if (self->has_unsaved_marks && now_us >= self->save_at_us) {
        self->save_at_us = now_us + SAVE_MARKS_US;
        save_marks(self);
    }
    if (mark.record > self->announced_record && now_us >= self->announce_at_us) {
        self->announce_at_us = now_us + GOSSIP_INTERVAL_US;
        announce(self, &mark);
    }
    return min_u64(self->ask_at_us, self->has_unsaved_marks ? self->save_at_us : NEVER);
}

void lineages_report(const struct lineages *self, DaemonReport *report, struct arena *arena)
{
    size_t position = 0;

    for (struct remembered *other; (other = table_next(&self->others, &position)) != NULL;) {
        if (other->disputed != PEER_NONE &&
            !members_contain(report->disputed, report->n_disputed, other->disputed)) {
            ARENA_APPEND(arena, report->disputed, report->n_disputed, other->disputed);
        }
    }
}
