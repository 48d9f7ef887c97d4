/* The subdirectory `diverged`. */
#include "store/diverged.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"

#define DIRECTORY "diverged"
#define UNFINISHED_FILE ".unfinished"

static int open_directory(const struct fatal_handler *store)
{
    return openat(store->directory_fd, DIRECTORY, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

/* A later part makes no new file: if somebody has removed the beginning, the whole must fail. */
static bool write_part(int directory_fd, uint64_t offset, Bytes part)
{
    int flags = O_WRONLY | O_CLOEXEC | (offset == 0 ? O_CREAT | O_TRUNC : 0);
    int fd = openat(directory_fd, UNFINISHED_FILE, flags, S_IRUSR | S_IWUSR);
    if (fd < 0) {
        return false;
    }

    errno = ENOSPC; /* what a short write means */
    bool written =
        (part.len == 0 || pwrite(fd, part.data, part.len, (off_t)offset) == (ssize_t)part.len) &&
        fsync(fd) == 0;
    close(fd);
    return written;
}

bool diverged_save(const struct fatal_handler *store, const char *name, uint64_t offset, Bytes part,
                   bool is_last)
{
    bool is_made = mkdirat(store->directory_fd, DIRECTORY, S_IRWXU) == 0 || errno == EEXIST;
    int fd = is_made ? open_directory(store) : -1;
    bool saved = fd >= 0 && write_part(fd, offset, part) &&
                 (!is_last || (renameat(fd, UNFINISHED_FILE, fd, name) == 0 && fsync(fd) == 0 &&
                               fsync(store->directory_fd) == 0));

    if (!saved) {
        log_error("cannot write %s/" DIRECTORY "/%s: %s. The replica is kept until that works",
                  store->directory, name, strerror(errno));
    } else if (is_last) {
        log_error("set aside a replica with entries that the others lack, as %s/" DIRECTORY "/%s",
                  store->directory, name);
    }
    if (fd >= 0) {
        if (!saved) {
            unlinkat(fd, UNFINISHED_FILE, 0);
        }
        close(fd);
    }
    return saved;
}

uint32_t diverged_count(const struct fatal_handler *store)
{
    int fd = open_directory(store);
    DIR *directory = fd >= 0 ? fdopendir(fd) : NULL;
    uint32_t count = 0;

    if (directory == NULL) {
        if (fd >= 0) {
            close(fd);
        }
        return 0;
    }
    for (const struct dirent *entry; (entry = readdir(directory)) != NULL;) {
        count += entry->d_name[0] != '.';
    }
    closedir(directory);
    return count;
}
