/* Merges the daemons' samples of their transactions. */
#include "status/txn_list.h"

#include <inttypes.h>

#include "base/memory.h"
#include "command/op.h"
#include "ring/map.h"
#include "status/health.h"

/* Gives our own constant for a state that came from outside. */
static const char *known_state(const char *state)
{
    static const char *const states[] = {"INIT", "WAIT", "READY", "COMMIT", "ABORT"};

    for (size_t i = 0; i < COUNT_OF(states); i++) {
        if (strcmp(states[i], state) == 0) {
            return states[i];
        }
    }
    return "UNKNOWN";
}

static const char *vote_name(Decision__State vote)
{
    switch (vote) {
    case DECISION__STATE__INVALID:
        return "INIT";
    case DECISION__STATE__READY:
        return "READY";
    case DECISION__STATE__COMMIT:
        return "COMMIT";
    case DECISION__STATE__ABORT:
        return "ABORT";
    default:
        return "UNKNOWN";
    }
}

static struct txn_row *row_for(struct txn_list *list, const TxnId *txn, struct arena *arena)
{
    for (size_t i = 0; i < list->count; i++) {
        const TxnId *listed = list->rows[i].txn;

        if (listed->origin == txn->origin && listed->sequence == txn->sequence) {
            return &list->rows[i];
        }
    }

    struct txn_row row = {
        .id = arena_print(arena, "%016" PRIx64 "-%" PRIu64, txn->origin, txn->sequence),
        .txn = txn,
        .coordinator = member_node(txn->origin),
        .ended = true,
    };
    ARENA_APPEND(arena, list->rows, list->count, row);
    return &list->rows[list->count - 1];
}

static struct txn_participant *participant_for(struct txn_row *row, uint32_t shard,
                                               struct arena *arena)
{
    for (size_t i = 0; i < row->participant_count; i++) {
        if (row->participants[i].shard == shard) {
            return &row->participants[i];
        }
    }

    struct txn_participant participant = {shard, "INIT"};
    ARENA_APPEND(arena, row->participants, row->participant_count, participant);
    return &row->participants[row->participant_count - 1];
}

static bool is_outcome(const char *state)
{
    return strcmp(state, "COMMIT") == 0 || strcmp(state, "ABORT") == 0;
}

/* A driver that comes late finds the transaction forgotten, while an earlier one has the outcome.
 */
static int knowledge_in(const char *state)
{
    if (is_outcome(state)) {
        return 2;
    }
    return strcmp(state, "UNKNOWN") == 0 ? 1 : 0;
}

static void merge_common(struct txn_row *row, const TxnReport *report, struct arena *arena)
{
    const char *state = known_state(report->state);

    for (size_t i = 0; i < report->n_participants && i < SHARDS_MAX; i++) {
        participant_for(row, report->participants[i], arena);
    }
    if (row->state == NULL || knowledge_in(state) > knowledge_in(row->state)) {
        row->state = state;
    }
    row->ended &= report->ended;
    row->age_us = max_u64(row->age_us, report->age_us);
}

/* One shard's failure ends the request, even if another shard would have had it tried again. */
static int weight_of(const Vote *no)
{
    switch (no->reason) {
    case VOTE__REASON__REFUSED:
        return 0;
    case VOTE__REASON__CONFLICT:
        return 1;
    case VOTE__REASON__REPEATED:
        return 2;
    default:
        return 3;
    }
}

/* A later driver may hear the outcome from a shard in place of its vote, so the first word stays.
 */
static void merge_driver(struct txn_row *row, const TxnReport *report, struct arena *arena)
{
    merge_common(row, report, arena);
    for (size_t i = 0; i < report->n_participants && i < report->n_votes && i < SHARDS_MAX; i++) {
        struct txn_participant *participant = participant_for(row, report->participants[i], arena);
        bool is_unknown =
            strcmp(participant->state, "INIT") == 0 || strcmp(participant->state, "UNKNOWN") == 0;

        if (is_unknown && report->votes[i] != DECISION__STATE__INVALID) {
            participant->state = vote_name(report->votes[i]);
        }
    }
    for (size_t i = 0; i < report->n_noes; i++) {
        if (row->cause == NULL || weight_of(report->noes[i]) > weight_of(row->cause)) {
            row->cause = report->noes[i];
        }
    }
}

static void merge_coordinator(struct txn_list *list, const DaemonReport *daemon,
                              struct arena *arena)
{
    for (size_t i = 0; i < daemon->n_txns; i++) {
        if (daemon->txns[i]->txn != NULL) {
            merge_driver(row_for(list, daemon->txns[i]->txn, arena), daemon->txns[i], arena);
        }
    }
}

static void merge_worker(struct txn_list *list, const DaemonReport *daemon, struct arena *arena)
{
    for (size_t i = 0; i < daemon->n_txns; i++) {
        const TxnReport *report = daemon->txns[i];

        if (report->txn != NULL) {
            struct txn_row *row = row_for(list, report->txn, arena);
            merge_common(row, report, arena);
            participant_for(row, report->shard, arena)->state = known_state(report->state);
        }
    }
    for (size_t i = 0; i < daemon->n_taken_over; i++) {
        const TxnReport *report = daemon->taken_over[i];

        if (report->txn != NULL) {
            struct txn_row *row = row_for(list, report->txn, arena);
            merge_driver(row, report, arena);
            if (row->finished_by == 0 && is_outcome(report->state)) {
                row->finished_by = daemon->node;
            }
        }
    }
}

static int compare_rows(const void *left, const void *right)
{
    const struct txn_row *a = left;
    const struct txn_row *b = right;

    if (a->ended != b->ended) {
        return a->ended ? 1 : -1;
    }
    return (a->age_us < b->age_us) - (a->age_us > b->age_us);
}

struct txn_list txn_list_gather(const ClusterReport *report, struct arena *arena)
{
    struct txn_list list = {0};

    /* The workers come second: a shard knows its own state better than the coordinator does. */
    for (size_t i = 0; i < report->n_daemons; i++) {
        if (report->daemons[i]->role == HELLO__ROLE__COORDINATORD) {
            merge_coordinator(&list, report->daemons[i], arena);
        }
    }
    for (size_t i = 0; i < report->n_daemons; i++) {
        if (report->daemons[i]->role == HELLO__ROLE__WORKERD) {
            merge_worker(&list, report->daemons[i], arena);
        }
    }

    if (list.count > 0) {
        qsort(list.rows, list.count, sizeof(*list.rows), compare_rows);
    }
    return list;
}

struct abort_reason {
    const char *name; /* as in the metrics */
    const char *text;
    bool is_retry;
};

static struct abort_reason reason_of(const struct txn_row *row)
{
    const Vote *no = row->cause;

    if (strcmp(row->state, "ABORT") != 0) {
        return (struct abort_reason){0};
    }
    switch (no != NULL ? no->reason : VOTE__REASON__NONE) {
    case VOTE__REASON__NONE:
        return (struct abort_reason){"unknown", "the daemon that knew why has restarted", false};
    case VOTE__REASON__CONFLICT:
        return (struct abort_reason){"conflict", "a key was locked, so the request is tried again",
                                     true};
    case VOTE__REASON__REFUSED:
        return (struct abort_reason){
            "refused",
            "it had not voted yes when asked for the outcome, so the request is tried again", true};
    case VOTE__REASON__REPEATED:
        return (struct abort_reason){
            "repeated", "an earlier attempt had committed, and the client gets that reply", true};
    case VOTE__REASON__OVER_BUDGET:
        return (struct abort_reason){
            "adjusted", "it needed a larger budget, so the request is tried again if that fits",
            true};
    case VOTE__REASON__LATE:
        return (struct abort_reason){
            "adjusted", "a key had expired meanwhile, so the request is tried again", true};
    case VOTE__REASON__EXCLUDED:
        return (struct abort_reason){
            "adjusted", "some of the combined requests must be tried by themselves", true};
    case VOTE__REASON__SUPERSEDED:
        return (struct abort_reason){"repeated", "its client had gone on to a later request", true};
    default:
        return (struct abort_reason){
            "failed", no->failure != NULL ? failure_text(no->failure->reason) : "it voted no",
            false};
    }
}

bool txn_row_is_retry(const struct txn_row *self)
{
    return reason_of(self).is_retry;
}

const char *txn_row_explain(const struct txn_row *self, const Map *map, struct arena *arena)
{
    const char *reason = reason_of(self).text;

    if (reason != NULL && self->cause != NULL) {
        return arena_print(arena, "shard %u: %s", self->cause->shard, reason);
    }
    if (reason == NULL && self->finished_by != 0) {
        return arena_print(arena, "%s.workerd took over from the coordinator",
                           map_node_name(map, self->finished_by));
    }
    return reason != NULL ? reason : "";
}

static void add_explanation(json_t *object, const struct txn_row *row, const Map *map)
{
    struct arena *scratch = arena_create();
    struct abort_reason reason = reason_of(row);
    const char *explanation = txn_row_explain(row, map, scratch);

    if (reason.name != NULL) {
        json_object_set_new(object, "reason", json_string(reason.name));
        json_object_set_new(object, "retry", json_boolean(reason.is_retry));
    }
    if (row->finished_by != 0) {
        json_object_set_new(object, "finished_by", health_json_node_name(map, row->finished_by));
    }
    if (*explanation != '\0') {
        json_object_set_new(object, "explanation", json_string(explanation));
    }
    arena_release(scratch);
}

json_t *txn_list_json(struct txn_list list, const Map *map)
{
    json_t *rows = json_array();

    for (size_t i = 0; i < list.count; i++) {
        const struct txn_row *row = &list.rows[i];
        json_t *shards = json_array();

        for (size_t j = 0; j < row->participant_count; j++) {
            const struct txn_participant *each = &row->participants[j];
            json_array_append_new(
                shards, json_pack("{sI ss}", "id", (json_int_t)each->shard, "state", each->state));
        }
        json_array_append_new(rows, json_pack("{ss so* ss sb sI so}", "id", row->id, "coordinator",
                                              health_json_node_name(map, row->coordinator), "state",
                                              row->state, "ended", row->ended, "age_ms",
                                              (json_int_t)(row->age_us / MILLISECOND_US), "shards",
                                              shards));
        add_explanation(json_array_get(rows, i), row, map);
    }
    return rows;
}
