/* A disk's timing. The journal and the tree are flushed independently, as by two threads. */
#include "tests/sim/drive.h"

#include "base/memory.h"

enum {
    TREE_SLOWDOWN = 8
};

struct flusher {
    struct drive *drive;
    size_t (*queued)(const struct memory_disk *disk);
    void (*flush)(struct memory_disk *disk, size_t count);
    uint64_t longest_us;

    size_t count;    /* of the writes in the flush under way; 0 if there is none */
    uint64_t serial; /* of the one event that may end it */
};

struct drive {
    struct timeline *timeline;
    struct memory_disk *disk;
    drive_listener *listener;
    void *context;

    struct flusher journal;
    struct flusher tree;

    uint64_t slow_flush_odds;
    uint64_t stuck_until_us;
    bool failing;
    uint64_t last_flush_us; /* of the journal; 0 before the first */
};

static void end_flush(void *context, uint64_t serial)
{
    struct flusher *flusher = context;
    struct drive *self = flusher->drive;
    struct timeline *timeline = self->timeline;

    if (serial != flusher->serial || flusher->count == 0) {
        return;
    }
    if (timeline->now_us < self->stuck_until_us) {
        timeline_after(timeline, self->stuck_until_us - timeline->now_us, end_flush, flusher,
                       serial);
        return;
    }
    if (self->failing) {
        self->failing = false;
        self->listener(self->context, true);
        return;
    }

    flusher->flush(self->disk, flusher->count);
    if (flusher == &self->journal) {
        self->last_flush_us = timeline->now_us;
    }
    flusher->count = 0;
    memory_disk_tidy(self->disk, timeline_one_in(timeline, 2) ? &timeline->prng : NULL);
    drive_work(self);
    self->listener(self->context, false);
}

static void schedule_end(struct flusher *flusher)
{
    struct timeline *timeline = flusher->drive->timeline;
    uint64_t duration_us =
        timeline_one_in(timeline, flusher->drive->slow_flush_odds)
            ? timeline_spread(timeline, flusher->longest_us, SECOND_US)
            : timeline_between(timeline, flusher->longest_us / 8, flusher->longest_us);

    timeline_after(timeline, duration_us, end_flush, flusher, ++flusher->serial);
}

static void begin_flush(struct flusher *flusher)
{
    if (flusher->count == 0) {
        flusher->count = flusher->queued(flusher->drive->disk);
        if (flusher->count > 0) {
            schedule_end(flusher);
        }
    }
}

void drive_work(struct drive *self)
{
    begin_flush(&self->journal);
    begin_flush(&self->tree);
}

static struct memory_disk *new_disk(struct timeline *timeline)
{
    return memory_disk_create(timeline_between(timeline, 1, UINT64_MAX));
}

struct drive *drive_create(struct timeline *timeline, const struct shape *shape,
                           drive_listener *listener, void *context)
{
    struct drive *self = memory_allocate(sizeof(*self));

    *self = (struct drive){
        .timeline = timeline,
        .disk = new_disk(timeline),
        .listener = listener,
        .context = context,
        .journal = {self, memory_disk_queued_records, memory_disk_flush_records, shape->flush_us, 0,
                    0},
        .tree = {self, memory_disk_queued_batches, memory_disk_flush_batches,
                 TREE_SLOWDOWN * shape->flush_us, 0, 0},
        .slow_flush_odds = shape->slow_flush_odds,
    };
    return self;
}

void drive_destroy(struct drive *self)
{
    memory_disk_destroy(self->disk);
    free(self);
}

struct memory_disk *drive_disk(struct drive *self)
{
    return self->disk;
}

bool drive_has_flushed(const struct drive *self)
{
    return self->last_flush_us > 0;
}

uint64_t drive_last_flush_us(const struct drive *self)
{
    return self->last_flush_us;
}

static void cut_short(struct flusher *flusher)
{
    struct drive *self = flusher->drive;

    if (timeline_one_in(self->timeline, 2)) {
        flusher->flush(self->disk, timeline_pick(self->timeline, flusher->queued(self->disk) + 1));
    }
    flusher->count = 0;
}

void drive_crash(struct drive *self)
{
    cut_short(&self->journal);
    cut_short(&self->tree);
    memory_disk_tidy(self->disk, &self->timeline->prng);
    memory_disk_crash(self->disk);
}

void drive_replace(struct drive *self)
{
    memory_disk_destroy(self->disk);
    self->disk = new_disk(self->timeline);
}

void drive_stick(struct drive *self, uint64_t duration_us)
{
    self->stuck_until_us = self->timeline->now_us + duration_us;
}

static void set_full(void *context, uint64_t full)
{
    struct drive *self = context;

    memory_disk_set_full(self->disk, full != 0);
    self->listener(self->context, false);
}

void drive_fill(struct drive *self, uint64_t duration_us)
{
    set_full(self, true);
    timeline_after(self->timeline, duration_us, set_full, self, false);
}

void drive_fail_next_flush(struct drive *self)
{
    self->failing = true;
}

void drive_heal(struct drive *self)
{
    self->slow_flush_odds = 0;
    self->stuck_until_us = 0;
    self->failing = false;
    schedule_end(&self->journal);
    schedule_end(&self->tree);
    set_full(self, false);
}
