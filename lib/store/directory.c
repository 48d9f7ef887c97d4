/* The store's directory: its lock, its small files, and the marker that damage leaves. */
#include "store/directory.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/durable.h"
#include "base/log.h"
#include "base/memory.h"
#include "store/store.h"

#define MARKER_FILE "damage.txt"
#define ASIDE_DIRECTORY "damaged"
#define FIRST_ASIDE ASIDE_DIRECTORY "/first"
#define LATEST_ASIDE ASIDE_DIRECTORY "/latest"

/* The marker comes last, so that a move that is cut short is taken up again. */
static const char *const store_files[] = {
    JOURNAL_FILE,  (JOURNAL_FILE WITNESS_SUFFIX),
    DATA_FILE,     (DATA_FILE WITNESS_SUFFIX),
    IDENTITY_FILE, MARKER_FILE,
};

static int open_directory(int parent_fd, const char *path)
{
    return openat(parent_fd, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

static int make_and_open(int base_fd, const char *path)
{
    char *partial = memory_copy_text(path);
    size_t length = strlen(path);
    bool made = true;

    for (size_t end = 1; made && end <= length; end++) {
        if (path[end] == '/' || end == length) {
            partial[end] = '\0';
            made = mkdirat(base_fd, partial, end == length ? S_IRWXU : ACCESSPERMS) == 0
                       ? durable_flush_parent(base_fd, partial)
                       : errno == EEXIST;
            partial[end] = path[end];
        }
    }
    free(partial);
    return made ? open_directory(base_fd, path) : -1;
}

int directory_lock(const char *path, struct error *error)
{
    int fd = make_and_open(AT_FDCWD, path);

    if (fd < 0) {
        error_set(error, "cannot use %s as a data directory: %s", path, strerror(errno));
        return -1;
    }
    if (flock(fd, LOCK_EX | LOCK_NB) == 0) {
        return fd;
    }

    if (errno == EWOULDBLOCK) {
        error_set(error,
                  "the data directory %s is locked by another process. Stop that one, or give "
                  "this daemon a directory of its own.",
                  path);
    } else {
        error_set(error, "cannot lock the data directory %s: %s", path, strerror(errno));
    }
    close(fd);
    return -1;
}

bool directory_has(int directory_fd, const char *name)
{
    return faccessat(directory_fd, name, F_OK, 0) == 0 || errno != ENOENT;
}

bool directory_read(int directory_fd, const char *name, char *text, size_t capacity)
{
    int fd = openat(directory_fd, name, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        return false;
    }

    ssize_t size = read(fd, text, capacity - 1);
    close(fd);
    text[size > 0 ? size : 0] = '\0';
    return size >= 0;
}

bool directory_write_durably(int directory_fd, const char *name, Bytes contents)
{
    return durable_write(directory_fd, name, contents, S_IRUSR | S_IWUSR) &&
           durable_flush_parent(directory_fd, name);
}

void directory_clear(int directory_fd)
{
    for (size_t i = 0; i < COUNT_OF(store_files); i++) {
        unlinkat(directory_fd, store_files[i], 0);
    }
}

void directory_mark_damaged(int directory_fd, const char *reason)
{
    /* If this fails too, the damage is found again when it is next read. */
    if (!directory_has(directory_fd, MARKER_FILE)) {
        directory_write_durably(directory_fd, MARKER_FILE, bytes_of_text(reason));
    }
}

bool directory_is_marked(int directory_fd, struct error *reason)
{
    if (!directory_read(directory_fd, MARKER_FILE, reason->text, sizeof(reason->text))) {
        return false;
    }
    if (reason->text[0] == '\0') {
        error_set(reason, "an earlier run found damage and left " MARKER_FILE);
    }
    return true;
}

static bool move_files(int from_fd, int to_fd)
{
    for (size_t i = 0; i < COUNT_OF(store_files); i++) {
        if (renameat(from_fd, store_files[i], to_fd, store_files[i]) != 0 && errno != ENOENT) {
            return false;
        }
        if (fsync(to_fd) != 0 || fsync(from_fd) != 0) {
            return false;
        }
    }
    return true;
}

static bool set_aside(int fd, const char *path, struct error *error)
{
    if (!directory_has(fd, MARKER_FILE)) {
        return error_set(error, "%s is not marked as damaged, so it stays as it is", path);
    }

    const char *aside = directory_has(fd, FIRST_ASIDE "/" MARKER_FILE) ? LATEST_ASIDE : FIRST_ASIDE;
    int aside_fd = make_and_open(fd, aside);
    if (aside_fd < 0) {
        return error_set(error, "cannot make %s/%s: %s", path, aside, strerror(errno));
    }
    if (directory_has(aside_fd, MARKER_FILE)) {
        log_warning("deleting the damaged store in %s/%s to keep a later one there", path, aside);
        directory_clear(aside_fd);
    }

    bool moved = move_files(fd, aside_fd);
    if (moved) {
        log_warning("moved the damaged store to %s/%s; delete it when it is no longer needed", path,
                    aside);
    } else {
        error_set(error, "cannot move the store to %s/%s: %s", path, aside, strerror(errno));
    }
    close(aside_fd);
    return moved;
}

bool store_set_aside(const char *directory, struct error *error)
{
    int fd = directory_lock(directory, error);
    if (fd < 0) {
        return false;
    }

    bool done = set_aside(fd, directory, error);
    close(fd);
    return done;
}
