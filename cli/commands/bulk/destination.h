/* Where a backup goes: a private file that gets its name only when it is complete and flushed, or
 * else a pipe or a device. */
#ifndef CLI_COMMANDS_BULK_DESTINATION_H
#define CLI_COMMANDS_BULK_DESTINATION_H

#include <stdio.h>

#include "base/arena.h"
#include "base/error.h"
#include "cli/commands/bulk/incremental_sync.h"

struct destination {
    FILE *stream;
    struct incremental_sync syncer;
    const char *name; /* for messages */
    bool is_standard_output;

    const char *path;           /* NULL unless it is to be a regular file */
    const char *directory;      /* of the path */
    const char *temporary_path; /* its name until then */
    bool temporary_exists;      /* most file systems let it go without a name until the end */
    bool is_in_place;           /* it has its name, even if the directory then failed to flush */
};

/* "-" is standard output. What it points to is in the arena. */
bool destination_open(struct destination *self, const char *path, struct arena *arena,
                      struct error *error);

/* Call it right after writing about so many bytes, while errno says why a write failed. After false
 * the file must not be committed. */
bool destination_advance(struct destination *self, size_t size_bytes, struct error *error);

/* Flushes, and puts the file in the place of any that has its name. */
bool destination_commit(struct destination *self, struct error *error);

/* Leaves nothing behind of a file that was not committed. */
void destination_close(struct destination *self);

#endif
