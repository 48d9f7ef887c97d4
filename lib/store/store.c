/* Opens a data directory, and presents its parts as one `struct disk`. */
#include "store/store.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/memory.h"
#include "proto/version.h"
#include "store/checkpointer.h"
#include "store/copy_on_write.h"
#include "store/directory.h"
#include "store/diverged.h"
#include "store/identity.h"
#include "store/map_sizes.h"
#include "store/migration.h"
#include "store/pages.h"
#include "store/tombstones.h"

struct store {
    struct disk disk; /* first, so that it converts back */
    struct fatal_handler fatal;
    struct environment journal_file;
    struct environment data_file;
    struct disk_reserve reserve;
    struct journal_file *journal;
    struct checkpointer *checkpointer;
    int wake_fd;

    uint32_t format;
    struct migration migration;
    bool may_have_diverged; /* spares the event loop a look at a disk that may hang */
};

struct disk_reader {
    struct view view;
    struct environment *file;
    struct tombstones tombstones;
};

static struct store *store_of(struct disk *disk)
{
    return (struct store *)disk;
}

static void append(struct disk *disk, uint64_t number, struct buffer *record)
{
    journal_file_append(store_of(disk)->journal, number, record);
}

static bool replay(struct disk *disk, uint64_t number, Bytes *record)
{
    return journal_file_replay(store_of(disk)->journal, number, record);
}

static void write_batch(struct disk *disk, const struct disk_batch *batch)
{
    checkpointer_write(store_of(disk)->checkpointer, batch);
}

static struct disk_progress progress(struct disk *disk)
{
    struct store *self = store_of(disk);

    return (struct disk_progress){
        .durable_record = journal_file_durable_record(self->journal),
        .durable_batches = checkpointer_durable_batches(self->checkpointer),
        .written_pieces = checkpointer_written_pieces(self->checkpointer),
        .reclaims = checkpointer_reclaims(self->checkpointer),
        .tree_bytes = self->reserve.data.live_bytes,
        .full = self->reserve.full,
    };
}

static bool is_nearly_full(struct disk *disk)
{
    return !disk_reserve_can_grow(&store_of(disk)->reserve);
}

static struct rows rows_of(const struct disk_reader *reader)
{
    return (struct rows){.file = reader->file, .cursor = reader->view.cursor};
}

static struct disk_reader *open_reader(struct disk *disk)
{
    struct environment *file = &store_of(disk)->data_file;
    struct disk_reader *reader = memory_allocate(sizeof(*reader));

    environment_open_view(file, &reader->view);
    reader->file = file;

    struct rows rows = rows_of(reader);
    tombstones_init(&reader->tombstones);
    tombstones_look(&reader->tombstones, &rows);
    return reader;
}

static void close_reader(struct disk *disk, struct disk_reader *reader)
{
    environment_close_view(&store_of(disk)->data_file, &reader->view);
    tombstones_release(&reader->tombstones);
    free(reader);
}

static bool get(struct disk_reader *reader, struct disk_place place, Bytes key, Bytes *value)
{
    struct rows rows = rows_of(reader);

    return tombstones_get(&reader->tombstones, &rows, place, key, value);
}

static bool seek(struct disk_reader *reader, struct disk_place place, Bytes at_or_after, Bytes *key,
                 Bytes *value)
{
    struct rows rows = rows_of(reader);

    return tombstones_seek(&reader->tombstones, &rows, place, at_or_after, key, value);
}

static bool seek_back(struct disk_reader *reader, struct disk_place place, const Bytes *before,
                      Bytes *key, Bytes *value)
{
    struct rows rows = rows_of(reader);

    return tombstones_seek_back(&reader->tombstones, &rows, place, before, key, value);
}

static uint32_t next_table(struct disk_reader *reader, uint32_t after)
{
    struct rows rows = rows_of(reader);

    return tree_next_table(&rows, after);
}

static bool save_diverged(struct disk *disk, const char *name, uint64_t offset, Bytes part,
                          bool is_last)
{
    store_of(disk)->may_have_diverged = true;
    return diverged_save(&store_of(disk)->fatal, name, offset, part, is_last);
}

static uint32_t count_diverged(struct disk *disk)
{
    struct store *self = store_of(disk);
    uint32_t count = self->may_have_diverged ? diverged_count(&self->fatal) : 0;

    self->may_have_diverged = count > 0;
    return count;
}

static struct store *create(const struct store_options *options, int directory_fd)
{
    struct store *self = memory_zeroed(1, sizeof(*self));

    self->disk = (struct disk){
        .append = append,
        .replay = replay,
        .write = write_batch,
        .progress = progress,
        .is_nearly_full = is_nearly_full,
        .open_reader = open_reader,
        .close_reader = close_reader,
        .get = get,
        .seek = seek,
        .seek_back = seek_back,
        .next_table = next_table,
        .save_diverged = save_diverged,
        .count_diverged = count_diverged,
    };
    self->fatal = (struct fatal_handler){
        .directory_fd = directory_fd,
        .directory = memory_copy_text(options->directory),
        .on_fatal = options->on_fatal,
        .context = options->context,
    };
    self->wake_fd = -1;
    self->migration = (struct migration){
        .fatal = &self->fatal,
        .journal_file = &self->journal_file,
        .data_file = &self->data_file,
        .reach = options->reach,
        .reach_context = options->context,
    };
    self->may_have_diverged = diverged_count(&self->fatal) > 0;

    environment_init(&self->journal_file, &self->fatal, JOURNAL_FILE);
    environment_init(&self->data_file, &self->fatal, DATA_FILE);
    self->data_file.is_read_at_random = true;
    self->journal =
        journal_file_create(&self->journal_file, &self->reserve, options->flush_pause_us);
    self->checkpointer = checkpointer_create(&self->data_file, &self->reserve, self->journal);
    return self;
}

static void size_maps(struct store *self)
{
    struct map_sizes sizes = map_sizes_choose(self->fatal.directory_fd, self->fatal.directory);

    self->journal_file.map_bytes = sizes.journal_bytes;
    self->data_file.map_bytes = sizes.data_bytes;
}

void store_follow_version(struct store *self, uint32_t version)
{
    if (version > self->format) {
        migration_run(&self->migration, self->format, version);
        self->format = version;
    }
}

/* No view would show such rows, so they would be missing from snapshots and digests. */
static void check_spaces(struct store *self, uint8_t known_spaces)
{
    struct environment *file = &self->data_file;
    struct disk_place place;

    environment_open_view(file, &file->own_view);
    struct rows rows = {.file = file, .cursor = file->own_view.cursor};
    bool found = tree_find_space_from(&rows, known_spaces, &place);
    environment_close_view(file, &file->own_view);

    if (found) {
        fatal_handler_raise(
            &self->fatal, STORE_MISUSED, DATA_FILE,
            "table %u has a row with the unknown space %u, which a later release wrote. "
            "Nothing was changed. Run a newer version.",
            place.table, place.space);
    }
}

static bool load(struct store *self, const struct store_options *options, struct store_error *error)
{
    struct identity identity = identity_check(&self->fatal, options);
    bool blank = identity.id == 0;

    if (directory_is_marked(self->fatal.directory_fd, &error->reason)) {
        error->failure = STORE_DAMAGED;
        return false;
    }

    self->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    environment_require(&self->journal_file, self->wake_fd < 0 ? errno : 0, "make an eventfd");

    self->disk.store_id = blank ? identity_draft(&self->fatal, options) : identity.id;
    copy_on_write_convert(&self->fatal, JOURNAL_FILE); /* the data would take too long */
    size_maps(self);
    environment_open(&self->journal_file, self->disk.store_id, blank);
    environment_open(&self->data_file, self->disk.store_id, blank);
    self->disk.page_bytes = pages_size_bytes(&self->data_file);
    journal_file_load(self->journal, blank);
    checkpointer_load(self->checkpointer, blank);
    if (blank) {
        identity_confirm(&self->fatal);
    }

    if (options->known_spaces != 0) {
        check_spaces(self, options->known_spaces);
    }
    identity_flush(&self->fatal);
    self->format = identity.format;
    store_follow_version(self, VERSION_OLDEST);
    return true;
}

/* Turns an alarm into an error, so that the daemon can still choose what to do about it. */
static bool try_load(struct store *self, const struct store_options *options,
                     struct store_error *error)
{
    sigjmp_buf way_back;

    self->fatal.error = error;
    self->fatal.way_back = &way_back;
    if (sigsetjmp(way_back, true) != 0) {
        self->fatal.way_back = NULL;
        return false;
    }

    bool loaded = load(self, options, error);
    self->fatal.way_back = NULL;
    return loaded;
}

struct store *store_open(const struct store_options *options, struct store_error *error)
{
    int directory_fd = directory_lock(options->directory, &error->reason);
    if (directory_fd < 0) {
        error->failure = STORE_MISUSED;
        return NULL;
    }

    struct store *self = create(options, directory_fd);
    fatal_handler_install();
    if (!try_load(self, options, error)) {
        store_close(self);
        return NULL;
    }

    disk_reserve_init(&self->reserve, &self->journal_file, &self->data_file, self->wake_fd);
    disk_reserve_review(&self->reserve);
    journal_file_start(self->journal);
    checkpointer_start(self->checkpointer);
    return self;
}

struct disk *store_disk(struct store *self)
{
    return &self->disk;
}

int store_wake_fd(const struct store *self)
{
    return self->wake_fd;
}

void store_clear_wake(struct store *self)
{
    eventfd_t count = 0;

    eventfd_read(self->wake_fd, &count);
    journal_file_shed_if_asked(self->journal);
    checkpointer_shed_if_asked(self->checkpointer);
}

bool store_is_stuck(const struct store *self, uint64_t limit_us)
{
    return journal_file_is_stuck(self->journal, limit_us) ||
           checkpointer_is_stuck(self->checkpointer, limit_us);
}

static uint64_t size_of(const struct environment *file)
{
    struct stat status;

    return fstat(file->fd, &status) == 0 ? (uint64_t)status.st_size : 0;
}

struct store_stats store_stats(const struct store *self)
{
    struct statvfs file_system;
    struct store_stats stats = {
        .journal_bytes = size_of(&self->journal_file),
        .data_bytes = size_of(&self->data_file),
    };

    if (fstatvfs(self->fatal.directory_fd, &file_system) == 0) {
        stats.free_bytes = file_system.f_bavail * file_system.f_frsize;
        stats.size_bytes = file_system.f_blocks * file_system.f_frsize;
    }

    uint64_t map_bytes = self->data_file.map_bytes;
    if (map_bytes < stats.size_bytes) {
        uint64_t live_bytes = min_u64(self->reserve.data.live_bytes, map_bytes);

        stats.free_bytes = min_u64(stats.free_bytes, map_bytes - live_bytes);
        stats.size_bytes = map_bytes;
    }
    journal_file_add_stats(self->journal, &stats);
    checkpointer_add_stats(self->checkpointer, &stats);
    return stats;
}

void store_scrub(struct store *self, uint64_t bytes_per_second)
{
    checkpointer_scrub(self->checkpointer, bytes_per_second);
}

void store_close(struct store *self)
{
    if (self == NULL) {
        return;
    }

    checkpointer_destroy(self->checkpointer);
    journal_file_destroy(self->journal);
    environment_close(&self->data_file);
    environment_close(&self->journal_file);

    if (self->wake_fd >= 0) {
        close(self->wake_fd);
    }
    close(self->fatal.directory_fd);
    free(self->fatal.directory);
    free(self);
}
