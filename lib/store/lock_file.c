/* Keeps LMDB's lock file off the store's disk.
 *
 * Every reader writes to that file, so an idle store would keep the disk busy, and making it takes
 * room that a full disk lacks. No other process needs it. LMDB derives its name from the data
 * file's, so it is given a link to that one, in a directory that exists only for the moment. */
#include "store/lock_file.h"

#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"

#define FILE_MODE (S_IRUSR | S_IWUSR)

/* False if nothing can be made under `parent`. */
static bool open_through(const char *parent, MDB_env *lmdb, const char *path, unsigned flags,
                         int *status)
{
    char directory[NAME_MAX];
    char data_link[PATH_MAX];
    char lock_link[PATH_MAX];
    char memory_path[NAME_MAX];

    snprintf(directory, sizeof(directory), "%s/ringvote-XXXXXX", parent);
    if (mkdtemp(directory) == NULL) {
        return false;
    }

    int memory_fd = memfd_create("lmdb-locks", MFD_CLOEXEC);
    snprintf(data_link, sizeof(data_link), "%s/store", directory);
    snprintf(lock_link, sizeof(lock_link), "%s/store-lock", directory);
    snprintf(memory_path, sizeof(memory_path), "/proc/self/fd/%d", memory_fd);

    /* Without /proc, LMDB makes a real file there. */
    bool linked = symlink(path, data_link) == 0 &&
                  (access(memory_path, W_OK) != 0 || symlink(memory_path, lock_link) == 0);
    if (linked) {
        *status = mdb_env_open(lmdb, data_link, flags, FILE_MODE);
    }

    unlink(lock_link);
    unlink(data_link);
    rmdir(directory);
    if (memory_fd >= 0) {
        close(memory_fd);
    }
    return linked;
}

int lock_file_open_lmdb(MDB_env *lmdb, const char *path, unsigned flags)
{
    static const char *const parents[] = {"/dev/shm", "/tmp"};
    char absolute[PATH_MAX];
    char lock_path[PATH_MAX];
    int status = 0;

    if (realpath(path, absolute) != NULL) {
        for (size_t i = 0; i < COUNT_OF(parents); i++) {
            if (open_through(parents[i], lmdb, absolute, flags, &status)) {
                return status;
            }
        }
    }

    /* Beside the data, then. Version 1.0.0 may have left a link of that name to a descriptor. */
    struct stat lock;
    snprintf(lock_path, sizeof(lock_path), "%s-lock", path);
    if (lstat(lock_path, &lock) == 0 && S_ISLNK(lock.st_mode)) {
        unlink(lock_path);
    }
    return mdb_env_open(lmdb, path, flags, FILE_MODE);
}
