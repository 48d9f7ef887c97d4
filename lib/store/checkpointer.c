/* The data file's thread: it writes batches and, between them, erases deleted rows and scrubs. */
#include "store/checkpointer.h"

#include <errno.h>
#include <sys/eventfd.h>

#include "base/memory.h"
#include "store/batch_writer.h"
#include "store/pages.h"
#include "store/savepoint.h"
#include "store/writer.h"

/* A flush of the journal waits behind at most this much of a batch. */
#define PIECE_BYTES (2 * MIB)

#define DROP_STEP_BYTES (2 * MIB)
#define RELEASE_THRESHOLD_BYTES (256 * KIB)
#define STARVED_RETRY_US SECOND_US

/* A file up to this size is verified whole before anything is served from it. */
#define VERIFIED_AT_OPEN_BYTES (32 * MIB)

#define SCRUB_STEP_BYTES (256 * KIB)
#define SCRUB_REST_US (60 * SECOND_US) /* between passes */

struct queued_batch {
    struct queued_batch *next;
    const struct disk_batch *batch;
    uint64_t journaled_bytes; /* when it was queued */
};

struct doomed_table {
    struct doomed_table *next;
    uint32_t table;
};

struct checkpointer {
    struct environment *file;
    struct disk_reserve *reserve;
    struct journal_file *journal;
    struct writer writer;

    /* Under the writer's mutex. The caller bounds the queue: it holds each batch's rows. */
    struct queued_batch *queue;
    uint64_t scrub_bytes_per_s;
    uint64_t scrub_due_us;

    /* The thread's. */
    struct batch_writer writing;
    struct savepoint savepoint;
    uint64_t batch_first_commit;
    uint64_t batch_last_commit;
    struct doomed_table *doomed;
    bool drop_finishes; /* with the commit under way */
    struct tombstones tombstones;
    uint64_t last_commit;
    uint64_t pinned_bytes;
    struct scrub scrub;

    _Atomic uint64_t durable_batches;
    _Atomic uint64_t written_pieces;
    _Atomic uint64_t reclaims;
    _Atomic uint64_t scrubbed_bytes;
    _Atomic uint64_t scrub_passes;
};

static struct rows begin_change(struct checkpointer *self, MDB_cursor *cursor, uint64_t commit)
{
    struct rows rows = {self->file, cursor, &self->scrub, .commit = commit};

    if (commit == 1) {
        rows_create(&rows);
    } else {
        rows_read_seal(&rows, commit - 1);
    }
    self->last_commit = commit;
    return rows;
}

static void change_nothing(void *context, MDB_cursor *cursor, uint64_t commit)
{
    struct rows rows = begin_change(context, cursor, commit);

    rows_seal(&rows);
}

static void change_by_piece(void *context, MDB_cursor *cursor, uint64_t commit)
{
    struct checkpointer *self = context;
    struct rows rows = begin_change(self, cursor, commit);
    uint64_t limit_bytes = savepoint_is_set(&self->savepoint) ? PIECE_BYTES : UINT64_MAX;

    batch_writer_write_piece(&self->writing, &self->tombstones, &rows, limit_bytes);
    rows_seal(&rows);
}

static void change_by_drop(void *context, MDB_cursor *cursor, uint64_t commit)
{
    struct checkpointer *self = context;
    struct rows rows = begin_change(self, cursor, commit);

    self->drop_finishes = tree_drop(&rows, self->doomed->table, DROP_STEP_BYTES);
    rows_seal(&rows);
}

static void change_by_reclaim(void *context, MDB_cursor *cursor, uint64_t commit)
{
    struct checkpointer *self = context;
    struct rows rows = begin_change(self, cursor, commit);

    tombstones_reclaim(&self->tombstones, &rows, DROP_STEP_BYTES);
    rows_seal(&rows);
}

static bool commit(struct checkpointer *self, environment_change *change, uint64_t dirty_bytes)
{
    bool had_tombstones = self->tombstones.any;
    bool written = writer_commit(&self->writer, self->file, change, self, dirty_bytes);

    if (written && !savepoint_is_set(&self->savepoint)) {
        pages_witness(self->file);
    } else if (!written) {
        self->scrub = (struct scrub){0}; /* its sum has followed changes that were undone */
        self->tombstones.any = had_tombstones;
        self->last_commit--;
    }
    self->reserve->data.starved = !written;
    return written;
}

/* Pages that an old reader keeps from being used again count as live. Those of the last two
 * commits do not, nor those of a batch among them: any reader holds them for a moment. */
static void review_room(struct checkpointer *self)
{
    uint64_t recent = self->last_commit - 1;

    if (recent <= self->batch_last_commit) {
        recent = min_u64(recent, self->batch_first_commit);
    }
    self->pinned_bytes = pages_freed_bytes(self->file, environment_oldest_view(self->file), recent);
    self->reserve->data.live_bytes = pages_live_bytes(self->file) + self->pinned_bytes;
    disk_reserve_review(self->reserve);
}

static bool has_garbage(const struct checkpointer *self)
{
    return self->doomed != NULL || self->tombstones.any;
}

static void erase_some_garbage(struct checkpointer *self)
{
    struct doomed_table *doomed = self->doomed;

    if (!commit(self, doomed != NULL ? change_by_drop : change_by_reclaim, 0)) {
        return;
    }
    if (doomed != NULL && self->drop_finishes) {
        self->doomed = doomed->next;
        free(doomed);
    }
    review_room(self);
    self->reclaims++;
    eventfd_write(self->reserve->wake_fd, 1);
}

static bool writes_to_doomed_table(const struct checkpointer *self, const struct disk_batch *batch)
{
    for (const struct doomed_table *each = self->doomed; each != NULL; each = each->next) {
        for (size_t i = 0; i < batch->part_count; i++) {
            if (batch->parts[i].place.table == each->table) {
                return true;
            }
        }
    }
    return false;
}

static void doom_tables(struct checkpointer *self, const struct disk_batch *batch)
{
    for (size_t i = 0; i < batch->dropped_table_count; i++) {
        struct doomed_table *doomed = memory_allocate(sizeof(*doomed));

        *doomed = (struct doomed_table){self->doomed, batch->dropped_tables[i]};
        self->doomed = doomed;
    }
}

/* A savepoint keeps all freed pages from being used again, which a full disk cannot afford. */
static void start_batch(struct checkpointer *self, const struct disk_batch *batch)
{
    batch_writer_release(&self->writing);
    batch_writer_start(&self->writing, batch, self->file);
    self->batch_first_commit = self->last_commit + 1;

    if (self->writing.dirty_bytes > PIECE_BYTES && !self->reserve->full) {
        writer_wait_for_disk(&self->writer);
        savepoint_set(&self->savepoint, self->file);
    }
}

/* False if the disk had no room. Under a savepoint, the next call goes on from there. */
static bool write_pieces(struct checkpointer *self)
{
    for (;;) {
        if (savepoint_is_set(&self->savepoint)) {
            pages_cache_ahead(self->file, 2 * PIECE_BYTES);
        }
        if (!commit(self, change_by_piece, self->writing.dirty_bytes)) {
            return false;
        }

        self->batch_last_commit = self->last_commit;
        if (batch_writer_confirm_piece(&self->writing)) {
            return true;
        }

        writer_wait_for_disk(&self->writer);
        savepoint_write_out(self->file);
        self->written_pieces++;
    }
}

static void write_batch(struct checkpointer *self, struct queued_batch *queued)
{
    if (!savepoint_is_set(&self->savepoint)) {
        start_batch(self, queued->batch);
    }
    if (!write_pieces(self)) {
        return;
    }
    batch_writer_release(&self->writing);

    if (savepoint_is_set(&self->savepoint)) {
        writer_wait_for_disk(&self->writer);
        savepoint_release(&self->savepoint, self->file);
        pages_witness(self->file);
        writer_end_wait(&self->writer);
    }

    /* LMDB uses a commit's freed pages again only in the commit after next. With an empty one in
     * between, the file needs room for two copies of what a batch changes, not three. */
    if (pages_freed_bytes(self->file, self->batch_first_commit, UINT64_MAX) >
        RELEASE_THRESHOLD_BYTES) {
        commit(self, change_nothing, 0);
        self->reserve->data.starved = false;
    }

    doom_tables(self, queued->batch);
    journal_file_trim(self->journal, queued->batch->trim_through);
    self->reserve->checkpointed_bytes = queued->journaled_bytes;
    review_room(self);

    pthread_mutex_lock(&self->writer.mutex);
    self->queue = queued->next;
    pthread_mutex_unlock(&self->writer.mutex);
    free(queued);

    self->durable_batches++;
    eventfd_write(self->reserve->wake_fd, 1);
}

static uint64_t verify(struct checkpointer *self, uint64_t limit_bytes)
{
    environment_open_view(self->file, &self->file->own_view);

    struct rows rows = {self->file, self->file->own_view.cursor, .scrub = &self->scrub};
    self->last_commit = self->file->own_view.commit;
    rows_read_seal(&rows, self->last_commit);
    uint64_t verified_bytes = rows_scrub(&rows, limit_bytes);

    environment_close_view(self->file, &self->file->own_view);
    return verified_bytes;
}

static void look_for_tombstones(struct checkpointer *self)
{
    environment_open_view(self->file, &self->file->own_view);

    struct rows rows = {.file = self->file, .cursor = self->file->own_view.cursor};
    tombstones_look(&self->tombstones, &rows);
    environment_close_view(self->file, &self->file->own_view);
}

static void scrub_if_due(struct checkpointer *self)
{
    uint64_t now_us = writer_now_us();

    pthread_mutex_lock(&self->writer.mutex);
    bool due = self->scrub_due_us <= now_us;
    if (due) {
        self->scrub_due_us = now_us + SCRUB_STEP_BYTES * SECOND_US / self->scrub_bytes_per_s;
    }
    pthread_mutex_unlock(&self->writer.mutex);
    if (!due) {
        return;
    }

    self->scrubbed_bytes += verify(self, SCRUB_STEP_BYTES);
    if (self->scrub.next.size == 0) {
        pthread_mutex_lock(&self->writer.mutex);
        self->scrub_due_us = max_u64(self->scrub_due_us, now_us + SCRUB_REST_US);
        pthread_mutex_unlock(&self->writer.mutex);
        self->scrub_passes++;
    }
}

/* Returns false when it is time to stop. */
static bool await_work(struct checkpointer *self, struct queued_batch **next)
{
    struct writer *writer = &self->writer;
    bool starved = self->reserve->data.starved;
    uint64_t poll_us = NEVER;

    if (starved || self->reserve->full || self->pinned_bytes > 0) {
        poll_us = writer_now_us() + (starved ? STARVED_RETRY_US : RESERVE_POLL_US);
    }

    pthread_mutex_lock(&writer->mutex);
    for (;;) {
        uint64_t work_us = self->queue != NULL || has_garbage(self) ? 0 : self->scrub_due_us;
        uint64_t due_us =
            starved ? poll_us : min_u64(work_us, min_u64(poll_us, writer->shed_at_us));
        if (writer->stopping || due_us <= writer_now_us()) {
            break;
        }
        writer_sleep(writer, due_us);
    }
    *next = self->queue;
    bool stop = writer->stopping && (self->queue == NULL || starved);
    pthread_mutex_unlock(&writer->mutex);
    return !stop;
}

static void *run(void *context)
{
    struct checkpointer *self = context;
    struct queued_batch *next = NULL;

    while (await_work(self, &next)) {
        /* Dropping goes first when the batch would be caught up in it, or needs the room. */
        bool must_drop = self->reserve->data.starved ||
                         (next != NULL && writes_to_doomed_table(self, next->batch));

        if (has_garbage(self) && (next == NULL || must_drop)) {
            erase_some_garbage(self);
        } else if (next != NULL) {
            write_batch(self, next);
        }

        review_room(self);
        scrub_if_due(self);
        writer_ask_to_shed_if_due(&self->writer, self->reserve->wake_fd);
    }
    return NULL;
}

struct checkpointer *checkpointer_create(struct environment *file, struct disk_reserve *reserve,
                                         struct journal_file *journal)
{
    struct checkpointer *self = memory_zeroed(1, sizeof(*self));

    file->recover = savepoint_recover;
    self->file = file;
    self->reserve = reserve;
    self->journal = journal;
    self->scrub_due_us = NEVER;
    tombstones_init(&self->tombstones);
    writer_init(&self->writer);
    return self;
}

void checkpointer_load(struct checkpointer *self, bool blank)
{
    if (blank) {
        bool written = environment_write(self->file, change_nothing, self);
        environment_require(self->file, written ? 0 : ENOSPC, "write");
    }

    uint64_t live_bytes = pages_live_bytes(self->file);
    verify(self, live_bytes <= VERIFIED_AT_OPEN_BYTES ? UINT64_MAX : 0);
    look_for_tombstones(self);
    self->reserve->data.live_bytes = live_bytes;
    pages_witness(self->file);
}

void checkpointer_start(struct checkpointer *self)
{
    writer_start(&self->writer, "checkpoint", run, self);
}

void checkpointer_destroy(struct checkpointer *self)
{
    writer_stop(&self->writer);
    writer_release(&self->writer);

    while (self->queue != NULL) {
        struct queued_batch *queued = self->queue;
        self->queue = queued->next;
        free(queued);
    }
    while (self->doomed != NULL) {
        struct doomed_table *doomed = self->doomed;
        self->doomed = doomed->next;
        free(doomed);
    }
    tombstones_release(&self->tombstones);
    batch_writer_release(&self->writing);
    savepoint_abandon(&self->savepoint, self->file);
    free(self);
}

void checkpointer_write(struct checkpointer *self, const struct disk_batch *batch)
{
    struct queued_batch *queued = memory_allocate(sizeof(*queued));
    struct queued_batch **end = &self->queue;

    *queued =
        (struct queued_batch){.batch = batch, .journaled_bytes = self->reserve->journaled_bytes};

    pthread_mutex_lock(&self->writer.mutex);
    while (*end != NULL) {
        end = &(*end)->next;
    }
    *end = queued;
    writer_unlock_and_wake(&self->writer);
}

uint64_t checkpointer_durable_batches(const struct checkpointer *self)
{
    return self->durable_batches;
}

uint64_t checkpointer_written_pieces(const struct checkpointer *self)
{
    return self->written_pieces;
}

uint64_t checkpointer_reclaims(const struct checkpointer *self)
{
    return self->reclaims;
}

void checkpointer_scrub(struct checkpointer *self, uint64_t bytes_per_second)
{
    pthread_mutex_lock(&self->writer.mutex);
    self->scrub_bytes_per_s = bytes_per_second;
    self->scrub_due_us = bytes_per_second > 0 ? 0 : NEVER;
    writer_unlock_and_wake(&self->writer);
}

void checkpointer_shed_if_asked(struct checkpointer *self)
{
    writer_shed_if_asked(&self->writer, self->file);
}

bool checkpointer_is_stuck(const struct checkpointer *self, uint64_t limit_us)
{
    return writer_is_stuck(&self->writer, limit_us);
}

void checkpointer_add_stats(const struct checkpointer *self, struct store_stats *stats)
{
    stats->scrubbed_bytes = self->scrubbed_bytes;
    stats->scrub_passes = self->scrub_passes;
}
