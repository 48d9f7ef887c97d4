/* Writing and renaming files so that they survive a power cut. */
#include "base/durable.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

static bool close_keeping_errno(int fd, bool result)
{
    int cause = errno;

    close(fd);
    errno = cause;
    return result;
}

static bool join(char joined[PATH_MAX], const char *path, const char *suffix)
{
    if (snprintf(joined, PATH_MAX, "%s%s", path, suffix) >= PATH_MAX) {
        errno = ENAMETOOLONG;
        return false;
    }
    return true;
}

bool durable_flush_parent(int base_fd, const char *path)
{
    char copy[PATH_MAX];
    int fd = join(copy, path, "")
                 ? openat(base_fd, dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                 : -1;

    return fd >= 0 && close_keeping_errno(fd, fsync(fd) == 0);
}

static bool write_all(int fd, Bytes contents)
{
    for (size_t written = 0; written < contents.len;) {
        errno = ENOSPC; /* for a write that takes nothing */
        ssize_t size = write(fd, contents.data + written, contents.len - written);

        if (size > 0) {
            written += (size_t)size;
        } else if (errno != EINTR) {
            return false;
        }
    }
    return true;
}

/* An older file would keep its mode, and a link would lead elsewhere. */
bool durable_write(int base_fd, const char *path, Bytes contents, mode_t mode)
{
    unlinkat(base_fd, path, 0);
    int fd = openat(base_fd, path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);

    return fd >= 0 && close_keeping_errno(fd, write_all(fd, contents) && fsync(fd) == 0);
}

bool durable_rename(int base_fd, const char *temporary, const char *path)
{
    return renameat(base_fd, temporary, base_fd, path) == 0 && durable_flush_parent(base_fd, path);
}

bool durable_replace(int base_fd, const char *path, Bytes contents, mode_t mode)
{
    char temporary[PATH_MAX];

    if (!join(temporary, path, ".new")) {
        return false;
    }
    if (durable_write(base_fd, temporary, contents, mode) &&
        durable_rename(base_fd, temporary, path)) {
        return true;
    }

    int cause = errno;
    unlinkat(base_fd, temporary, 0);
    errno = cause;
    return false;
}
