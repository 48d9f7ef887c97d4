/* The transactions in a CLUSTER-REPORT, with what each daemon knows of one merged into one row. */
#ifndef CLUSTER_TXN_LIST_H
#define CLUSTER_TXN_LIST_H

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
    const char *state;    /* the coordinator's, or else the furthest that a worker has come */
    bool coordinator_heard;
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

/* A new array. */
json_t *txn_list_json(struct txn_list list, const Map *map);

#endif
