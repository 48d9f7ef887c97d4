/* What a bulk command reads. */
#include "cli/commands/bulk/source.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/commands/bulk/progress.h"

/* Not /tmp, which is often held in memory. */
#define DEFAULT_TEMPORARY_DIRECTORY "/var/tmp"

static bool fail(const struct source *self, struct error *error)
{
    return error_set(error, "cannot read %s: %s", self->name, strerror(errno));
}

bool source_open(struct source *self, const char *path, struct error *error)
{
    bool is_standard_input = strcmp(path, "-") == 0;
    struct stat status;

    *self = (struct source){
        .stream = is_standard_input ? stdin : fopen(path, "rbe"),
        .name = is_standard_input ? "standard input" : path,
    };
    if (self->stream == NULL || fstat(fileno(self->stream), &status) != 0) {
        return fail(self, error);
    }
    if (S_ISDIR(status.st_mode)) {
        errno = EISDIR;
        return fail(self, error);
    }

    self->start = S_ISREG(status.st_mode) ? lseek(fileno(self->stream), 0, SEEK_CUR) : -1;
    self->can_rewind = self->start >= 0 && self->start <= status.st_size;
    self->size_bytes = self->can_rewind ? (uint64_t)(status.st_size - self->start) : 0;
    return true;
}

void source_close(struct source *self)
{
    if (self->stream != NULL && self->stream != stdin) {
        fclose(self->stream);
    }
    self->stream = NULL;
}

bool source_rewind(struct source *self, struct error *error)
{
    return fseeko(self->stream, self->start, SEEK_SET) == 0 || fail(self, error);
}

static FILE *open_temporary(struct error *error)
{
    const char *chosen = getenv("TMPDIR");
    const char *directory =
        chosen != NULL && chosen[0] != '\0' ? chosen : DEFAULT_TEMPORARY_DIRECTORY;
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/ringvote-XXXXXX", directory);
    int descriptor = mkostemp(path, O_CLOEXEC);
    if (descriptor < 0) {
        error_set(error, "cannot make a temporary file in %s: %s; set TMPDIR to another directory",
                  directory, strerror(errno));
        return NULL;
    }

    unlink(path);
    FILE *stream = fdopen(descriptor, "w+b");
    if (stream == NULL) {
        error_set(error, "cannot open a temporary file: %s", strerror(errno));
        close(descriptor);
    }
    return stream;
}

static bool read_through(const struct source *self, FILE *copy, struct archive_summary *summary,
                         struct error *error)
{
    struct archive_reader *reader = archive_reader_create(self->stream, copy);
    struct progress progress = progress_start("Checking");
    struct entry entry;
    enum archive_part part;

    progress.total = self->size_bytes;
    do {
        part = archive_read(reader, &entry, error);
        *summary = *archive_reader_summary(reader);
        progress.keys = summary->keys;
        progress.done = summary->size_bytes;
        progress_show(&progress);
    } while (part != ARCHIVE_END && part != ARCHIVE_BAD);

    progress_end(&progress);
    archive_reader_destroy(reader);
    if (part == ARCHIVE_END && copy != NULL && fflush(copy) != 0) {
        return error_set(error, "it cannot be copied to a temporary file: %s", strerror(errno));
    }
    return part == ARCHIVE_END;
}

bool source_check_backup(struct source *self, bool keeps, struct archive_summary *summary,
                         struct error *error)
{
    bool needs_copy = keeps && !self->can_rewind;
    FILE *copy = needs_copy ? open_temporary(error) : NULL;

    if (needs_copy && copy == NULL) {
        return false;
    }

    bool is_whole = read_through(self, copy, summary, error) || error_wrap(error, "%s", self->name);
    if (copy != NULL) {
        source_close(self);
        *self = (struct source){copy, self->name, true, 0, summary->size_bytes};
    }
    return is_whole;
}
