/* Makes a series of commits durable together or not at all.
 *
 * A savepoint is a copy of the last flushed meta page, in the second sector of the witness's file.
 * It is flushed before the series begins, and is erased only when all of the series is flushed. */
#include "store/savepoint.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "store/pages.h"

enum {
    SAVEPOINT_AT = 512
};

struct stored_savepoint {
    struct meta_page meta;
    size_t checksum;
};

static uint32_t checksum_of_meta(const struct environment *file, const struct meta_page *meta)
{
    return environment_checksum(file, bytes_of_text(file->name), bytes_of(meta, sizeof(*meta)));
}

/* Returns 0 or an errno. */
static int store(const struct environment *file, const struct stored_savepoint *stored)
{
    errno = ENOSPC;
    if (pwrite(file->witness_fd, stored, sizeof(*stored), SAVEPOINT_AT) != sizeof(*stored)) {
        return errno;
    }
    environment_require(file, fdatasync(file->witness_fd) == 0 ? 0 : errno, "flush its savepoint");
    return 0;
}

static void erase(const struct environment *file)
{
    environment_require(file, store(file, &(struct stored_savepoint){0}), "erase its savepoint");
}

void savepoint_set(struct savepoint *self, struct environment *file)
{
    struct stored_savepoint stored = {.meta = pages_read_metas(file).newest};

    stored.checksum = checksum_of_meta(file, &stored.meta);
    int failure = store(file, &stored);
    if (failure == ENOSPC || failure == EDQUOT) {
        return;
    }
    environment_require(file, failure, "write its savepoint");

    environment_open_view(file, &self->view);
    file->flushing = FLUSH_LATER;
}

bool savepoint_is_set(const struct savepoint *self)
{
    return self->view.cursor != NULL;
}

void savepoint_write_out(const struct environment *file)
{
    int status = sync_file_range(file->fd, 0, 0, SYNC_FILE_RANGE_WRITE_AND_WAIT);

    environment_require(file, status == 0 || errno == ENOSYS ? 0 : errno, "write");
}

void savepoint_release(struct savepoint *self, struct environment *file)
{
    environment_flush(file);
    erase(file);
    environment_close_view(file, &self->view);
    file->flushing = FLUSH_TWICE;
}

void savepoint_abandon(struct savepoint *self, struct environment *file)
{
    environment_close_view(file, &self->view);
}

void savepoint_recover(struct environment *file)
{
    struct stored_savepoint stored;
    ssize_t size = pread(file->witness_fd, &stored, sizeof(stored), SAVEPOINT_AT);

    environment_require(file, size < 0 ? errno : 0, "read its savepoint");
    if (size != sizeof(stored)) {
        return;
    }

    if (stored.meta.commit > 0 && stored.checksum == checksum_of_meta(file, &stored.meta)) {
        pages_go_back_to(file, &stored.meta);
    }

    /* Even if it looks erased: after a flush that failed, only the cache may say so. */
    erase(file);
}
