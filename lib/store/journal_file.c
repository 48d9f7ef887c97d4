/* The journal's thread: one durable commit for all the records that have queued up. */
#include "store/journal_file.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "store/pages.h"
#include "store/records.h"
#include "store/torn_commit.h"
#include "store/writer.h"

/* A commit trims this much more than twice what it appends, so trimming always catches up. */
#define TRIM_ALONG_BYTES (64 * KIB)

/* A commit that only trims would hold up the next record, so it waits for a lull. */
#define TRIM_ALONE_BYTES (768 * KIB)
#define LULL_US (20 * MILLISECOND_US)

/* A commit of this size takes its time for the bytes, and would gain nothing by growing. */
#define AMPLE_GROUP_BYTES (256 * KIB)

struct queued_record {
    struct queued_record *next;
    uint64_t number;
    struct buffer contents;
};

/* The caller bounds it, by how far it lets appends run ahead of the durable record. */
struct record_queue {
    struct queued_record *first;
    struct queued_record *last;
    uint64_t size_bytes;
};

struct journal_file {
    struct environment *file;
    struct disk_reserve *reserve;
    struct writer writer;
    uint64_t pause_max_us;

    /* The caller's. */
    uint64_t last_appended;
    struct view replay_view;
    struct buffer replayed;

    /* Under the writer's mutex. */
    struct record_queue waiting;
    uint64_t trim_allowed;

    /* The thread's. */
    struct record_queue group;
    uint64_t last_written;
    uint64_t last_written_at_us;
    uint64_t last_took_us;
    uint64_t trim_target;
    uint64_t trimmed;
    uint64_t sum;       /* as in the last seal */
    uint64_t next_sum;  /* with the commit under way */
    bool trim_finishes; /* likewise */

    _Atomic uint64_t durable_record;
    _Atomic uint64_t flush_total_us;
    _Atomic uint64_t flush_buckets[DURATION_BUCKETS];
};

static void queue_move(struct record_queue *to, struct record_queue *from)
{
    if (from->first != NULL) {
        *(to->last != NULL ? &to->last->next : &to->first) = from->first;
        to->last = from->last;
        to->size_bytes += from->size_bytes;
        *from = (struct record_queue){0};
    }
}

static void queue_release(struct record_queue *queue)
{
    while (queue->first != NULL) {
        struct queued_record *record = queue->first;
        queue->first = record->next;
        buffer_release(&record->contents);
        free(record);
    }
    *queue = (struct record_queue){0};
}

static uint64_t last_in_commit(const struct journal_file *self)
{
    return self->group.last != NULL ? self->group.last->number : self->last_written;
}

static bool can_trim(const struct journal_file *self)
{
    return self->trimmed < min_u64(self->trim_target, last_in_commit(self));
}

static void write_group(void *context, MDB_cursor *cursor, uint64_t commit)
{
    struct journal_file *self = context;
    struct records records = {self->file, cursor, &self->next_sum};

    self->next_sum = self->sum;
    for (struct queued_record *each = self->group.first; each != NULL; each = each->next) {
        records_append(records, each->number, buffer_bytes(&each->contents));
    }
    records_seal(records, last_in_commit(self), commit);

    self->trim_finishes = false;
    if (can_trim(self)) {
        uint64_t trim_bytes = self->group.first != NULL
                                  ? TRIM_ALONG_BYTES + 2 * self->group.size_bytes
                                  : TRIM_ALONE_BYTES;

        self->trim_finishes = records_trim(records, self->trim_target, trim_bytes);
        records_seal(records, last_in_commit(self), commit);
    }
}

static void count_flush(struct journal_file *self, uint64_t took_us)
{
    self->flush_buckets[duration_bucket(took_us)]++;
    self->flush_total_us += took_us;
}

static bool commit_group(struct journal_file *self)
{
    uint64_t started_us = writer_now_us();

    bool written =
        writer_commit(&self->writer, self->file, write_group, self, self->group.size_bytes);

    /* A commit that did not end, here or before the start, may have left all its pages behind. The
     * next has the same number, so with its meta page alone they would pass for its own: that one
     * flushes twice. So do those on a full disk, which can then be tried again if a flush fails. */
    self->file->flushing = written && !self->reserve->full ? FLUSH_ONCE : FLUSH_TWICE;
    if (!written) {
        return false;
    }
    self->sum = self->next_sum;

    uint64_t ended_us = writer_now_us();
    count_flush(self, ended_us - started_us);
    if (self->group.first != NULL) {
        self->last_written = last_in_commit(self);
        self->last_written_at_us = ended_us;
        self->last_took_us = ended_us - started_us;
        self->durable_record = self->last_written;
        eventfd_write(self->reserve->wake_fd, 1);
    }

    /* The rest happens while the event loop is already at work on the news. */
    pages_witness(self->file);
    pages_write_ahead(self->file);
    queue_release(&self->group);
    if (self->trim_finishes) {
        self->trimmed = min_u64(self->trim_target, self->last_written);
    }
    self->reserve->journal.live_bytes = pages_live_bytes(self->file);
    return true;
}

/* A commit cannot use the pages that it frees itself, so the records wait while others do that. */
static void trim_to_make_room(struct journal_file *self)
{
    struct record_queue group = self->group;
    bool written = true;

    self->group = (struct record_queue){0};
    while (written && can_trim(self)) {
        written = commit_group(self);
    }
    self->group = group;
}

static uint64_t trim_due_us(const struct journal_file *self)
{
    return can_trim(self) ? self->last_written_at_us + LULL_US : NEVER;
}

/* Returns false when it is time to stop. */
static bool await_work(struct journal_file *self)
{
    struct writer *writer = &self->writer;
    bool starved = self->reserve->journal.starved;
    uint64_t poll_us = self->reserve->full || starved ? writer_now_us() + RESERVE_POLL_US : NEVER;

    pthread_mutex_lock(&writer->mutex);
    for (;;) {
        self->trim_target = self->trim_allowed;
        queue_move(&self->group, &self->waiting);

        uint64_t work_us = self->group.first != NULL ? 0 : trim_due_us(self);
        uint64_t due_us =
            starved ? poll_us : min_u64(work_us, min_u64(poll_us, writer->shed_at_us));
        if (writer->stopping || due_us <= writer_now_us()) {
            break;
        }
        writer_sleep(writer, due_us);
    }
    bool stop = writer->stopping && (self->group.first == NULL || starved);
    pthread_mutex_unlock(&writer->mutex);
    return !stop;
}

/* Flushes that follow each other without a break are small, and each costs as much as a large one.
 * A record that finds the journal idle never waits. */
static void pause_if_busy(struct journal_file *self)
{
    pthread_mutex_lock(&self->writer.mutex);
    bool is_busy = self->waiting.first != NULL && self->waiting.size_bytes < AMPLE_GROUP_BYTES;
    pthread_mutex_unlock(&self->writer.mutex);

    uint64_t pause_us = min_u64(self->last_took_us, self->pause_max_us);
    if (is_busy && pause_us > 0) {
        usleep((useconds_t)pause_us);
    }
    self->last_took_us = 0;
}

static void *run(void *context)
{
    struct journal_file *self = context;

    while (await_work(self)) {
        if (self->reserve->journal.starved) {
            trim_to_make_room(self);
        }
        if (self->group.first != NULL || trim_due_us(self) <= writer_now_us()) {
            self->reserve->journal.starved = !commit_group(self);
        }
        disk_reserve_review(self->reserve);
        writer_ask_to_shed_if_due(&self->writer, self->reserve->wake_fd);
        pause_if_busy(self);
    }
    return NULL;
}

struct journal_file *journal_file_create(struct environment *file, struct disk_reserve *reserve,
                                         uint64_t pause_max_us)
{
    struct journal_file *self = memory_zeroed(1, sizeof(*self));

    file->recover = torn_commit_recover;
    self->file = file;
    self->reserve = reserve;
    self->pause_max_us = pause_max_us;
    writer_init(&self->writer);
    return self;
}

static struct records replayed_records(struct journal_file *self)
{
    return (struct records){self->file, self->replay_view.cursor, &self->sum};
}

static void end_replay(struct journal_file *self)
{
    environment_close_view(self->file, &self->replay_view);
    buffer_release(&self->replayed);
}

void journal_file_load(struct journal_file *self, bool blank)
{
    if (blank) {
        bool written = environment_write(self->file, write_group, self);
        environment_require(self->file, written ? 0 : ENOSPC, "write");
    }

    environment_open_view(self->file, &self->replay_view);
    self->last_written = records_read_seal(replayed_records(self), self->replay_view.commit);
    end_replay(self);

    self->last_appended = self->last_written;
    self->reserve->journal.live_bytes = pages_live_bytes(self->file);
    pages_witness(self->file);
}

void journal_file_start(struct journal_file *self)
{
    writer_start(&self->writer, "journal", run, self);
}

void journal_file_destroy(struct journal_file *self)
{
    writer_stop(&self->writer);
    writer_release(&self->writer);
    pages_flush_witness(self->file);
    end_replay(self);
    queue_release(&self->group);
    queue_release(&self->waiting);
    free(self);
}

void journal_file_append(struct journal_file *self, uint64_t number, struct buffer *record)
{
    struct queued_record *queued = memory_allocate(sizeof(*queued));
    struct record_queue one = {queued, queued, record->size};

    INVARIANT(number > self->last_appended);
    self->last_appended = number;
    end_replay(self);

    *queued = (struct queued_record){.number = number, .contents = *record};
    *record = (struct buffer){0};
    self->reserve->journaled_bytes += one.size_bytes;

    pthread_mutex_lock(&self->writer.mutex);
    queue_move(&self->waiting, &one);
    writer_unlock_and_wake(&self->writer);
}

bool journal_file_replay(struct journal_file *self, uint64_t number, Bytes *record)
{
    if (number > self->last_appended) {
        end_replay(self);
        return false;
    }
    if (self->replay_view.cursor == NULL) {
        environment_open_view(self->file, &self->replay_view);
    }

    records_read(replayed_records(self), number, &self->replayed);
    self->reserve->journaled_bytes += self->replayed.size;
    *record = buffer_bytes(&self->replayed);
    return true;
}

uint64_t journal_file_durable_record(const struct journal_file *self)
{
    return self->durable_record;
}

void journal_file_trim(struct journal_file *self, uint64_t through)
{
    pthread_mutex_lock(&self->writer.mutex);
    self->trim_allowed = max_u64(self->trim_allowed, through);
    writer_unlock_and_wake(&self->writer);
}

void journal_file_shed_if_asked(struct journal_file *self)
{
    writer_shed_if_asked(&self->writer, self->file);
}

bool journal_file_is_stuck(const struct journal_file *self, uint64_t limit_us)
{
    return writer_is_stuck(&self->writer, limit_us);
}

void journal_file_add_stats(const struct journal_file *self, struct store_stats *stats)
{
    stats->flushes.total_us = self->flush_total_us;
    for (size_t i = 0; i < DURATION_BUCKETS; i++) {
        stats->flushes.buckets[i] = self->flush_buckets[i];
    }
}
