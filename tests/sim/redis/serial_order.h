/* Searches for an order of steps in which the model gives the replies that the clients got.
 *
 * The order must keep each step after its `after`, and after every step that completed before it
 * was invoked. It has every step with a reply, and any of those without. */
#ifndef SIM_REDIS_SERIAL_ORDER_H
#define SIM_REDIS_SERIAL_ORDER_H

#include "tests/sim/redis/model_step.h"

enum serial_order_verdict {
    SERIAL_ORDER_FOUND,
    SERIAL_ORDER_NONE,
    SERIAL_ORDER_UNDECIDED, /* too many steps have no reply to try all their subsets */
};

/* With NONE, appends to `why` where the longest attempt ended. If nearly all steps have replies, a
 * search that outgrows its memory counts as NONE, and says so. */
enum serial_order_verdict serial_order_search(const struct model_rules *rules,
                                              struct model_step *const *steps, size_t step_count,
                                              struct buffer *why);

#endif
