/* Reports a broken invariant and stops. */
#include "base/invariant.h"

#include <stdlib.h>

#include "base/log.h"

void invariant_broken(const char *condition, const char *file, int line)
{
    log_error("%s:%d: broken invariant: %s", file, line, condition);
    abort();
}
