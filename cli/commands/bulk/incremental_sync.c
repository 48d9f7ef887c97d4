/* Sends a long output to its disk in small steps. */
#include "cli/commands/bulk/incremental_sync.h"

#include <errno.h>
#include <unistd.h>

bool incremental_sync_flush(int descriptor)
{
    return fsync(descriptor) == 0 || errno == EINVAL;
}

bool incremental_sync_add(struct incremental_sync *self, FILE *stream, size_t size_bytes)
{
    self->unflushed_bytes += size_bytes;
    if (self->unflushed_bytes < INCREMENTAL_SYNC_STEP_BYTES) {
        return true;
    }
    self->unflushed_bytes = 0;
    return fflush(stream) == 0 && incremental_sync_flush(fileno(stream));
}
