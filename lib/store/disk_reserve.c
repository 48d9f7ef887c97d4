/* Keeps disk space in reserve, and reports when the disk is full. */
#include "store/disk_reserve.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "base/limits.h"
#include "store/pages.h"

/* Another program can fill the disk unnoticed, so the journal's reserve should hold the largest
 * value, and then deletes. */
#define JOURNAL_RESERVE_MAX_BYTES (VALUE_MAX_BYTES + 8 * MIB)
#define JOURNAL_RESERVE_MIN_BYTES (4 * MIB)
#define DATA_RESERVE_BYTES (2 * MIB)

/* A delete copies a whole page before it frees anything. This much is kept for such copies. */
#define DELETE_RESERVE_BYTES (32 * MIB)

/* Left unallocated: for a record larger than the reserve, and for the machine's other files. */
#define HEADROOM_MAX_BYTES (4 * TRANSACTION_MAX_BYTES)
#define STEP_BYTES MIB

enum {
    HEADROOM_SHARE = 8, /* of a small file system */
    JOURNAL_RESERVE_SHARE = 16,
    STAT_BLOCK_BYTES = 512,
    NEW_ROW_FACTOR = 2, /* pages may be half empty */
    ROW_BYTES = 256,    /* about: a page is copied for each changed row */
};

void disk_reserve_init(struct disk_reserve *self, const struct environment *journal,
                       const struct environment *data, int wake_fd)
{
    struct statvfs file_system = {0};

    fstatvfs(journal->fd, &file_system);
    uint64_t share_bytes =
        min_u64(file_system.f_blocks * file_system.f_frsize, journal->map_bytes) /
        JOURNAL_RESERVE_SHARE;
    self->journal_reserve_bytes =
        min_u64(max_u64(share_bytes, JOURNAL_RESERVE_MIN_BYTES), JOURNAL_RESERVE_MAX_BYTES);

    self->journal.fd = journal->fd;
    self->journal.map_bytes = journal->map_bytes;
    self->data.fd = data->fd;
    self->data.map_bytes = data->map_bytes;
    self->data_page_bytes = pages_size_bytes(data);
    pthread_mutex_init(&self->mutex, NULL);
    self->wake_fd = wake_fd;
}

static uint64_t headroom_bytes(uint64_t size_bytes)
{
    return min_u64(size_bytes / HEADROOM_SHARE, HEADROOM_MAX_BYTES);
}

static uint64_t spare_bytes(int fd)
{
    struct statvfs file_system;

    if (fstatvfs(fd, &file_system) != 0) {
        return 0;
    }
    if (file_system.f_blocks == 0) {
        return UINT64_MAX; /* it does not tell its size, so only a write can find it full */
    }

    uint64_t free_bytes = file_system.f_bavail * file_system.f_frsize;
    return free_bytes -
           min_u64(free_bytes, headroom_bytes(file_system.f_blocks * file_system.f_frsize));
}

bool disk_reserve_can_grow(const struct disk_reserve *self)
{
    return spare_bytes(self->data.fd) >= STEP_BYTES;
}

static bool top_up(struct reserved_file *file, uint64_t reserve_bytes)
{
    uint64_t wanted_bytes = file->live_bytes + reserve_bytes;
    struct stat status;

    if (wanted_bytes > file->map_bytes - headroom_bytes(file->map_bytes)) {
        return false;
    }

    /* An earlier run, or a write that outgrew the reserve, may have allocated more than we know. */
    if (wanted_bytes > file->allocated_bytes && fstat(file->fd, &status) == 0) {
        uint64_t steps = (uint64_t)status.st_blocks * STAT_BLOCK_BYTES / STEP_BYTES;
        file->allocated_bytes = max_u64(file->allocated_bytes, steps * STEP_BYTES);
    }
    if (wanted_bytes <= file->allocated_bytes) {
        return true;
    }

    uint64_t growth_bytes = ((wanted_bytes - file->allocated_bytes) / STEP_BYTES + 1) * STEP_BYTES;
    if (growth_bytes > spare_bytes(file->fd)) {
        return false;
    }
    if (fallocate(file->fd, FALLOC_FL_KEEP_SIZE, (off_t)file->allocated_bytes,
                  (off_t)growth_bytes) != 0) {
        /* Where nothing can be allocated ahead, the headroom is the only reserve. */
        return errno == EOPNOTSUPP || errno == ENOSYS || errno == EINVAL;
    }
    file->allocated_bytes += growth_bytes;
    return true;
}

static uint64_t data_reserve_bytes(const struct disk_reserve *self)
{
    uint64_t checkpointed_bytes = self->checkpointed_bytes;
    uint64_t pending_bytes = self->journaled_bytes - checkpointed_bytes;
    uint64_t copied_bytes =
        min_u64(self->data.live_bytes,
                DELETE_RESERVE_BYTES + self->data_page_bytes / ROW_BYTES * pending_bytes);

    return DATA_RESERVE_BYTES + NEW_ROW_FACTOR * pending_bytes + copied_bytes;
}

static void review(struct disk_reserve *self)
{
    /* Without a margin, every record and every checkpoint would flip the answer at the edge. */
    uint64_t margin_bytes = self->full ? STEP_BYTES / 2 : 0;
    bool journal_has_room = top_up(&self->journal, self->journal_reserve_bytes + margin_bytes) &&
                            !self->journal.starved;
    bool data_has_room =
        top_up(&self->data, data_reserve_bytes(self) + margin_bytes) && !self->data.starved;
    bool full = !journal_has_room || !data_has_room;

    if (atomic_exchange(&self->full, full) != full) {
        eventfd_write(self->wake_fd, 1);
    }
}

void disk_reserve_review(struct disk_reserve *self)
{
    /* The journal's thread must not wait for the other: whoever has the mutex reviews for both. */
    self->review_wanted = true;
    while (self->review_wanted && pthread_mutex_trylock(&self->mutex) == 0) {
        self->review_wanted = false;
        review(self);
        pthread_mutex_unlock(&self->mutex);
    }
}
