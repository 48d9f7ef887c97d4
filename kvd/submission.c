/* A request on its way through kvd. */
#include "kvd/submission.h"

#include "command/budgets.h"

/* A sender that has read large values is likely to read more, and is spared the round trip that
 * would find that out. */
uint64_t submission_expect(uint64_t expected_bytes, const Reply *reply, size_t op_count)
{
    uint64_t returned_bytes = budgets_sum(reply->costs, reply->n_costs).of[COST_RETURNED];

    return max_u64(returned_bytes / max_u64(op_count, 1), expected_bytes / 2);
}
