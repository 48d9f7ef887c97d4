/* Where a backup goes. */
#include "cli/commands/bulk/destination.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/durable.h"
#include "client/driver.h"

#define PRIVATE_MODE (S_IRUSR | S_IWUSR)
#define DESCRIPTORS "/proc/self/fd"

static bool fail(const struct destination *self, struct error *error)
{
    return error_set(error, "cannot write %s: %s", self->name, strerror(errno));
}

/* A file with no name goes away by itself, however this process ends. */
static int open_temporary(struct destination *self, struct arena *arena)
{
    char resolved[PATH_MAX];

    self->path = arena_print(arena, "%s", realpath(self->name, resolved) ? resolved : self->name);
    self->directory = dirname(arena_print(arena, "%s", self->path));
    self->temporary_path =
        arena_print(arena, "%s/.ringvote-%016" PRIx64 ".part", self->directory, driver_random());

    int descriptor = access(DESCRIPTORS, X_OK) == 0
                         ? open(self->directory, O_TMPFILE | O_WRONLY | O_CLOEXEC, PRIVATE_MODE)
                         : -1;
    if (descriptor < 0) {
        descriptor =
            open(self->temporary_path, O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, PRIVATE_MODE);
        self->temporary_exists = descriptor >= 0;
    }
    return descriptor;
}

bool destination_open(struct destination *self, const char *path, struct arena *arena,
                      struct error *error)
{
    struct stat status;
    int descriptor = -1;

    *self = (struct destination){.name = path};
    if (strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0) {
        self->is_standard_output = true;
        self->name = "to standard output";
        descriptor = dup(STDOUT_FILENO);
    } else if (path[0] == '\0' || (stat(path, &status) == 0 && !S_ISREG(status.st_mode))) {
        descriptor = open(path, O_WRONLY | O_NOCTTY | O_CLOEXEC);
    } else {
        descriptor = open_temporary(self, arena);
    }
    if (descriptor < 0) {
        return fail(self, error);
    }

    self->stream = fdopen(descriptor, "wb");
    if (self->stream == NULL) {
        fail(self, error);
        close(descriptor);
        return false;
    }
    return !isatty(descriptor) ||
           error_set(error, "a backup is not for a terminal: name a file, or pipe it on");
}

bool destination_advance(struct destination *self, size_t size_bytes, struct error *error)
{
    return (!ferror(self->stream) &&
            incremental_sync_add(&self->syncer, self->stream, size_bytes)) ||
           fail(self, error);
}

static bool give_name(struct destination *self)
{
    char link[sizeof(DESCRIPTORS "/2147483647")];

    snprintf(link, sizeof(link), DESCRIPTORS "/%d", fileno(self->stream));
    if (!self->temporary_exists &&
        linkat(AT_FDCWD, link, AT_FDCWD, self->temporary_path, AT_SYMLINK_FOLLOW) != 0) {
        return false;
    }
    self->is_in_place = rename(self->temporary_path, self->path) == 0;
    self->temporary_exists = !self->is_in_place;
    return self->is_in_place;
}

bool destination_commit(struct destination *self, struct error *error)
{
    if (ferror(self->stream) || fflush(self->stream) != 0 ||
        !incremental_sync_flush(fileno(self->stream)) || (self->path != NULL && !give_name(self))) {
        return fail(self, error);
    }

    /* EINVAL: the file system has no flush for a directory. */
    if (self->path == NULL || durable_flush_parent(AT_FDCWD, self->path) || errno == EINVAL) {
        return true;
    }

    /* A directory that may be written but not read cannot be flushed by itself. */
    bool cannot_open = errno == EACCES || errno == EPERM || errno == EMFILE || errno == ENFILE;
    return (cannot_open && syncfs(fileno(self->stream)) == 0) || fail(self, error);
}

void destination_close(struct destination *self)
{
    if (self->stream != NULL) {
        fclose(self->stream);
    }
    if (self->temporary_exists) {
        unlink(self->temporary_path);
    }
}
