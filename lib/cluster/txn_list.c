/* Merges the daemons' samples of their transactions. */
#include "cluster/txn_list.h"

#include <inttypes.h>

#include "base/memory.h"
#include "cluster/health.h"
#include "ring/map.h"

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

static void merge(struct txn_row *row, const TxnReport *report, Hello__Role role,
                  struct arena *arena)
{
    const char *state = known_state(report->state);
    bool decided = strcmp(state, "COMMIT") == 0 || strcmp(state, "ABORT") == 0;

    for (size_t i = 0; i < report->n_participants && i < SHARDS_MAX; i++) {
        struct txn_participant *participant = participant_for(row, report->participants[i], arena);

        if (i < report->n_votes) {
            participant->state = vote_name(report->votes[i]);
        }
    }

    if (role == HELLO__ROLE__WORKERD) {
        participant_for(row, report->shard, arena)->state = state;
    } else {
        row->coordinator_heard = true;
    }
    if (row->state == NULL || (decided && !row->coordinator_heard)) {
        row->state = state;
    }
    row->ended &= report->ended;
    row->age_us = max_u64(row->age_us, report->age_us);
}

static void merge_all_from(struct txn_list *list, const ClusterReport *report, Hello__Role role,
                           struct arena *arena)
{
    for (size_t i = 0; i < report->n_daemons; i++) {
        const DaemonReport *daemon = report->daemons[i];

        for (size_t j = 0; daemon->role == role && j < daemon->n_txns; j++) {
            if (daemon->txns[j]->txn != NULL) {
                merge(row_for(list, daemon->txns[j]->txn, arena), daemon->txns[j], role, arena);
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
    merge_all_from(&list, report, HELLO__ROLE__COORDINATORD, arena);
    merge_all_from(&list, report, HELLO__ROLE__WORKERD, arena);

    if (list.count > 0) {
        qsort(list.rows, list.count, sizeof(*list.rows), compare_rows);
    }
    return list;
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
    }
    return rows;
}
