/* What a bulk command reads: a file, or standard input. */
#ifndef CLI_COMMANDS_BULK_SOURCE_H
#define CLI_COMMANDS_BULK_SOURCE_H

#include "cli/commands/bulk/archive.h"

struct source {
    FILE *stream;
    const char *name; /* for messages */

    bool can_rewind; /* it is a regular file */
    int64_t start;
    uint64_t size_bytes; /* 0 if unknown */
};

/* "-" is standard input. */
bool source_open(struct source *self, const char *path, struct error *error);
void source_close(struct source *self);

bool source_rewind(struct source *self, struct error *error);

/* Reads a backup to its end, showing progress. With `keeps`, one that cannot be rewound is copied
 * to a temporary file, which then takes its place. An error names the source. */
bool source_check_backup(struct source *self, bool keeps, struct archive_summary *summary,
                         struct error *error);

#endif
