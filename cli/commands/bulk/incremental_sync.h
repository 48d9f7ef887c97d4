/* Sends a long output to its disk in small steps. Left to the kernel or to one last flush, it would
 * go all at once, and a journal on the same disk would wait behind it. A zeroed struct is ready. */
#ifndef CLI_COMMANDS_BULK_INCREMENTAL_SYNC_H
#define CLI_COMMANDS_BULK_INCREMENTAL_SYNC_H

#include <stdbool.h>
#include <stdio.h>

#include "base/units.h"

#define INCREMENTAL_SYNC_STEP_BYTES (4 * MIB)

struct incremental_sync {
    size_t unflushed_bytes;
};

/* Notes that about so much more was written, and flushes if that completes a step. On false, errno
 * says why, and the output must be given up: a later flush would not report the loss again. */
bool incremental_sync_add(struct incremental_sync *self, FILE *stream, size_t size_bytes);

/* Succeeds where there is nothing to flush: pipes, and the directories of some file systems. */
bool incremental_sync_flush(int descriptor);

#endif
