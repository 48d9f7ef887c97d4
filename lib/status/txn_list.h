/* The transactions in a CLUSTER-REPORT, with what each daemon knows of one merged into one row. */
#ifndef STATUS_TXN_LIST_H
#define STATUS_TXN_LIST_H

#include <jansson.h>

#include "proto/message.h"

struct txn_participant {
    uint32_t shard;
    const char *state; /* "INIT" until its vote is known; then "READY", "COMMIT", ... */
};

struct txn_row {
    const char *id;
    const TxnId *txn;
    uint32_t coordinator; /* a node id */
    uint32_t finished_by; /* the node of a worker that took it over, or 0 */
    const char *state;    /* the most that any daemon knows */
    const Vote *cause;    /* the no that best explains an abort; NULL if nobody recalls one */
    bool ended;
    uint64_t age_us;

    struct txn_participant *participants;
    size_t participant_count;
};

struct txn_list {
    struct txn_row *rows; /* the open ones first, and within each kind the oldest first */
    size_t count;
};

/* The report need not have been validated. The list is in the arena, and points into the report. */
struct txn_list txn_list_gather(const ClusterReport *report, struct arena *arena);

/* Whether it was aborted only for now: Ringvote itself makes another attempt at the request, or
 * answers it from an earlier one. */
bool txn_row_is_retry(const struct txn_row *self);

/* Why it was aborted, or who finished it in place of its coordinator. Empty if neither applies. */
const char *txn_row_explain(const struct txn_row *self, const Map *map, struct arena *arena);

/* A new array. */
json_t *txn_list_json(struct txn_list list, const Map *map);

#endif
