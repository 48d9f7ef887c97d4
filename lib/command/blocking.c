/* What the commands that may wait have in common. */
#include "command/blocking.h"

#include <math.h>

#include "types/number.h"

bool call_read_timeout(struct call *call, size_t position, int64_t *timeout_ms)
{
    long double seconds = 0;

    if (!number_parse_float(call->args.at[position], &seconds)) {
        return call_fail(call, "ERR timeout is not a float or out of range");
    }

    /* Redis has the same words for one that is too large. */
    long double rounded_ms = ceill(seconds * (SECOND_US / MILLISECOND_US));
    if (rounded_ms < 0 || rounded_ms > (long double)INT64_MAX) {
        return call_fail(call, "ERR timeout is negative");
    }
    *timeout_ms = (int64_t)rounded_ms;
    return true;
}
