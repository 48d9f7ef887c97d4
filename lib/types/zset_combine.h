/* Unions, intersections and differences of sorted sets. A plain set counts as one whose scores are
 * all 1. */
#ifndef TYPES_ZSET_COMBINE_H
#define TYPES_ZSET_COMBINE_H

#include "types/zset.h"

enum zset_operation {
    ZSET_UNION,
    ZSET_INTERSECTION,
    ZSET_DIFFERENCE,
};

enum zset_aggregate {
    AGGREGATE_SUM,
    AGGREGATE_MIN,
    AGGREGATE_MAX,
};

struct zset_input {
    struct kv_key *key; /* absent, a set or a sorted set */
    double weight;
};

struct zset_combination {
    enum zset_operation operation;
    enum zset_aggregate aggregate;
    struct zset_input *inputs; /* at least one */
    size_t input_count;
    uint64_t limit; /* an intersection stops at so many members, unless it is 0 */
};

/* How many members it reads at least. */
uint64_t zset_combination_reads(const struct zset_combination *self);

/* The members, in no order. It finishes the inputs. */
struct scored_list zset_combine(struct kv_txn *txn, const struct zset_combination *self);

#endif
