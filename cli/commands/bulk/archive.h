/* A backup's file: a chain of checksummed blocks. docs/internals/formats.md has the layout. */
#ifndef CLI_COMMANDS_BULK_ARCHIVE_H
#define CLI_COMMANDS_BULK_ARCHIVE_H

#include <stdio.h>

#include "base/error.h"
#include "cli/commands/bulk/entry.h"
#include "proto/message.h"

/* What the file says of itself. The counts are of what has been written or read so far. */
struct archive_summary {
    uint64_t cluster_id;
    int64_t taken_ms;
    uint64_t highest_version;

    uint64_t keys;
    uint64_t users;
    uint64_t size_bytes;
};

/* Writing. The stream stays the caller's, who learns of failures from ferror(). */

struct archive_writer;

/* Takes the first three members of `instant`. */
struct archive_writer *archive_writer_create(FILE *stream, const struct archive_summary *instant,
                                             const Access *users);

/* The entry is within the limits, and its expiry is absolute. */
void archive_write_key(struct archive_writer *self, const struct entry *entry);

/* Frees the writer. Unless it `is_complete`, the file gets no end, and no reader accepts it. */
struct archive_summary archive_writer_finish(struct archive_writer *self, bool is_complete);

/* Reading */

struct archive_reader;

enum archive_part {
    ARCHIVE_KEY,
    ARCHIVE_END, /* the file is whole */
    ARCHIVE_BAD,
};

/* The streams stay the caller's. All that is read is also written to `copy`, unless that is NULL.
 */
struct archive_reader *archive_reader_create(FILE *stream, FILE *copy);
void archive_reader_destroy(struct archive_reader *self);

/* The entry has passed its checksum, and is valid until the next call. An error is a phrase that
 * starts with "it". Not to be called after END or BAD. */
enum archive_part archive_read(struct archive_reader *self, struct entry *entry,
                               struct error *error);

const struct archive_summary *archive_reader_summary(const struct archive_reader *self);

/* Once anything has been read. They live as long as the reader, and have not been validated. */
Access *archive_reader_users(const struct archive_reader *self);

#endif
