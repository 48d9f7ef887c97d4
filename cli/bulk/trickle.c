/* Sends a long output to its disk in small steps. */
#include "cli/bulk/trickle.h"

#include <errno.h>
#include <unistd.h>

bool trickle_flush(int descriptor)
{
    return fsync(descriptor) == 0 || errno == EINVAL;
}

bool trickle_add(struct trickle *self, FILE *stream, size_t size_bytes)
{
    self->unflushed_bytes += size_bytes;
    if (self->unflushed_bytes < TRICKLE_STEP_BYTES) {
        return true;
    }
    self->unflushed_bytes = 0;
    return fflush(stream) == 0 && trickle_flush(fileno(stream));
}
