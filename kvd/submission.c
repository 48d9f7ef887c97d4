/* A request on its way through kvd. */
#include "kvd/submission.h"

#include "command/budgets.h"
#include "command/op.h"

/* A sender that has read large values is likely to read more, and is spared the round trip that
 * would find that out. One that has had much looked at queues with it. */
uint64_t submission_expect(uint64_t expected_bytes, const Reply *reply, size_t op_count)
{
    struct cost cost = budgets_sum(reply->costs, reply->n_costs);
    uint64_t examined_bytes =
        cost.of[COST_WORK] - min_u64(cost.of[COST_WRITTEN], cost.of[COST_WORK]);
    uint64_t size_bytes = max_u64(cost.of[COST_RETURNED], min_u64(examined_bytes, VALUE_MAX_BYTES));

    return max_u64(size_bytes / max_u64(op_count, 1), expected_bytes / 2);
}

const char *submission_error(const Reply *reply, struct arena *arena)
{
    if (reply->status == REPLY__STATUS__FAILED) {
        return arena_print(arena, "ERR %s; nothing was written",
                           failure_describe(reply->failure, arena));
    }
    if (reply->status == REPLY__STATUS__BAD_REQUEST) {
        return arena_print(arena, "ERR %s", reply->message);
    }
    if (reply->status == REPLY__STATUS__UNAVAILABLE) {
        return arena_print(arena, "UNAVAILABLE nothing was written: %s", reply->message);
    }
    if (reply->applied) {
        return "UNKNOWN the command took effect, but its reply was too large to keep";
    }
    return arena_print(arena, "UNKNOWN the command may or may not take effect: %s", reply->message);
}
