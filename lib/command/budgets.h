/* Divides the limit of one request among its shards.
 *
 * Each shard gets a budget, and the budgets together never pass the limit, so whatever commits is
 * within it. They start small. A shard that needs more does nothing and says how much it needs at
 * least; the request is sent again with more if the sum fits, and refused if not. */
#ifndef COMMAND_BUDGETS_H
#define COMMAND_BUDGETS_H

#include "command/split.h"
#include "types/cost.h"

/* A reply within this needs no room set aside for it. */
#define BUDGET_SMALL_BYTES (16 * KIB)

/* A first budget has work enough to look at one value. More than this is meant to be used. */
#define BUDGET_SMALL_WORK (2 * VALUE_MAX_BYTES)

struct budgets {
    const struct split *split;
    struct cost limit;
    struct cost *granted; /* by part, as Request.budgets */
    struct cost *least;   /* by part; NULL until the first revision */
};

/* `expected_bytes` is what each operation is likely to return, or 0. They live in the arena. */
struct budgets budgets_plan(const struct split *split, struct cost limit, uint64_t expected_bytes,
                            struct arena *arena);

/* Takes a reply with the status OVER_BUDGET. Returns false if the request is past its limit. */
bool budgets_revise(struct budgets *self, const Reply *reply, struct arena *arena);

/* The sum of the costs in a message's field. */
struct cost budgets_sum(const uint64_t *field, size_t length);

/* Sets Reply.costs of a reply that is DONE, unless the cost is small. */
void budgets_report(Reply *reply, struct cost cost, struct arena *arena);

#endif
