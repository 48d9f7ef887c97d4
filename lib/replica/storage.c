/* A daemon's journal and tree together. */
#include "replica/storage.h"

#include "base/log.h"
#include "base/memory.h"

#define UNFLUSHED_HIGH_BYTES (16 * MIB)

/* Far beyond a slow flush, which must cause no change of leader. */
#define FLUSH_STUCK_US (2 * SECOND_US)
#define SLOWEST_FLUSH_BYTES_PER_US 8
#define CHECKPOINT_STUCK_US (20 * SECOND_US)

/* Once writes stop, an overlay of this size is written out to free its memory. A full disk gets its
 * journal trimmed as early. */
#define SMALL_CHECKPOINT_BYTES MIB
#define QUIET_US SECOND_US
#define FULL_CHECKPOINT_US (250 * MILLISECOND_US)

/* In a large tree each row of a checkpoint changes a page of its own. A row counts as three: a leaf
 * and at times a branch, and a follower takes up to twice as many rows. A full disk holds those
 * pages in memory, and with the two overlays they may take so many times `checkpoint_bytes`.
 * Otherwise there may be several times as many: rows then share more branches, but the file needs
 * room for a second copy of each page. */
enum {
    ROW_PAGES = 3,
    CHECKPOINT_MEMORY_TIMES = 3,
    UNHELD_PAGES_TIMES = 8,
};

/* While a checkpoint runs, the next overlay opens in so many steps. */
enum {
    PACE_STEPS = 256,
    PACE_FIRST_STEPS = 16
};

/* A disk at its edge may change many times a second. */
#define REPORT_INTERVAL_US SECOND_US

struct storage {
    const struct settings *settings;
    struct host *host;
    struct disk *disk;
    struct tree *tree;
    struct overlay *local;
    struct journal *journal;

    bool full;
    bool reported_full; /* as the log last had it */
    bool reported_stuck;
    uint64_t report_at_us;

    uint64_t flushed_us;
    uint64_t tree_bytes;
    uint64_t reclaims;
    uint64_t row_pages_bytes;
    uint64_t rewritten_bytes; /* by the checkpoints that have started */
    uint64_t checkpoint_started_us;
    uint64_t checkpoint_advanced_us;
    uint64_t written_pieces;
    uint64_t pace_step_us; /* by the time that the last checkpoint took */
    uint64_t open_steps;
};

struct storage *storage_open(const struct settings *settings, struct host *host, struct disk *disk,
                             struct arena *arena, struct recovered **recovered)
{
    struct storage *self = memory_allocate(sizeof(*self));

    *self = (struct storage){
        .settings = settings,
        .row_pages_bytes = (uint64_t)ROW_PAGES * disk->page_bytes,
        .host = host,
        .disk = disk,
        .tree = tree_create(disk),
        .flushed_us = host->now_us(host),
        .pace_step_us = 1,
    };
    self->local = tree_open_table(self->tree, LOCAL_TABLE);
    *recovered = recovery_run(disk, self->local, arena);
    self->journal =
        journal_create(host, disk, (*recovered)->last_record, (*recovered)->replayed_bytes);
    return self;
}

void storage_destroy(struct storage *self)
{
    journal_destroy(self->journal);
    tree_destroy(self->tree);
    free(self);
}

struct journal *storage_journal(const struct storage *self)
{
    return self->journal;
}

struct tree *storage_tree(const struct storage *self)
{
    return self->tree;
}

struct view storage_local_view(const struct storage *self)
{
    return overlay_view(self->local, NULL);
}

uint64_t storage_put_local(struct storage *self, const Row *row)
{
    overlay_put(self->local, row);
    journal_add_local_row(self->journal, row);
    return journal_next_record(self->journal);
}

static void report_condition(struct storage *self, uint64_t now_us)
{
    bool stuck = storage_is_stuck(self, now_us);

    if (now_us < self->report_at_us ||
        (self->full == self->reported_full && stuck == self->reported_stuck)) {
        return;
    }

    if (self->full) {
        log_warning("the disk is full, so %s: free some space",
                    stuck ? "nothing can be written, not even a delete" : "nothing may grow");
    } else if (stuck) {
        log_warning("the disk hangs: others will lead until it answers again");
    } else {
        log_info("the disk takes writes again");
    }
    self->reported_full = self->full;
    self->reported_stuck = stuck;
    self->report_at_us = now_us + REPORT_INTERVAL_US;
}

bool storage_poll(struct storage *self, uint64_t now_us)
{
    struct disk_progress progress = self->disk->progress(self->disk);

    self->full = progress.full;
    self->tree_bytes = progress.tree_bytes;
    if (progress.reclaims != self->reclaims) {
        self->reclaims = progress.reclaims;
        tree_renew_reader(self->tree);
    }

    if (progress.written_pieces != self->written_pieces) {
        self->written_pieces = progress.written_pieces;
        self->checkpoint_advanced_us = now_us;
    }

    uint64_t running_us = now_us - self->checkpoint_started_us;
    self->open_steps = min_u64(PACE_FIRST_STEPS + running_us / self->pace_step_us, PACE_STEPS);
    if (progress.durable_batches > tree_checkpoints(self->tree)) {
        self->pace_step_us = 1 + running_us / (PACE_STEPS - PACE_FIRST_STEPS);
        tree_finish_checkpoint(self->tree);
        self->host->counters[COUNTER_CHECKPOINTS]++;
        self->host->reach(self->host, STEP_CHECKPOINT, MOMENT_AFTER);
    }

    bool flushed = journal_on_durable(self->journal, progress.durable_record);
    if (flushed) {
        self->flushed_us = now_us;
    }
    report_condition(self, now_us);
    return flushed;
}

static size_t next_page_bytes(const struct storage *self)
{
    return min_u64(tree_row_count(self->tree) * self->row_pages_bytes, self->tree_bytes);
}

uint64_t storage_rewritten_bytes(const struct storage *self)
{
    return self->rewritten_bytes + tree_size_bytes(self->tree) + next_page_bytes(self);
}

/* Rewrites of the same keys lengthen the journal but not the overlay, so both are watched.
 * Replaying a byte of journal costs less than holding one in the overlay. */
static size_t unsaved_bytes(const struct storage *self)
{
    size_t overlay_bytes = tree_size_bytes(self->tree);
    size_t page_bytes = next_page_bytes(self) / (self->full ? 1 : UNHELD_PAGES_TIMES);
    size_t memory_share_bytes = (2 * overlay_bytes + page_bytes) / CHECKPOINT_MEMORY_TIMES;

    return max_u64(max_u64(overlay_bytes, memory_share_bytes),
                   journal_bytes_since_checkpoint(self->journal) / 2);
}

bool storage_checkpoint_is_due(const struct storage *self, uint64_t now_us)
{
    size_t threshold_bytes = self->settings->checkpoint_bytes;

    if (self->full || now_us - self->flushed_us >= QUIET_US) {
        threshold_bytes = min_u64(threshold_bytes, SMALL_CHECKPOINT_BYTES);
    }

    /* Deletes are small, but free their room only in a checkpoint. */
    if (self->full && now_us - self->checkpoint_started_us >= FULL_CHECKPOINT_US) {
        threshold_bytes = 1;
    }
    return !tree_checkpoint_is_running(self->tree) &&
           (tree_checkpoint_is_requested(self->tree) || unsaved_bytes(self) >= threshold_bytes);
}

void storage_save_group(struct storage *self, const GroupUpdate *group)
{
    recovery_save_group(self->local, group);
}

void storage_start_checkpoint(struct storage *self, uint64_t now_us)
{
    journal_end_turn(self->journal, true, now_us);
    uint64_t last_record = journal_next_record(self->journal) - 1;

    recovery_save_position(self->local, last_record);
    journal_on_checkpoint(self->journal);
    self->rewritten_bytes = storage_rewritten_bytes(self);
    self->checkpoint_started_us = now_us;
    self->checkpoint_advanced_us = now_us;
    self->open_steps = PACE_FIRST_STEPS;
    self->host->reach(self->host, STEP_CHECKPOINT, MOMENT_BEFORE);
    tree_start_checkpoint(self->tree, last_record);
}

/* Writers that are faster than the tree would fill the overlay at once, and then stand still until
 * the checkpoint ends. So they get the room bit by bit, as fast as the last one was written. */
static bool is_pacing(const struct storage *self)
{
    return tree_checkpoint_is_running(self->tree) && !self->full && self->open_steps < PACE_STEPS &&
           unsaved_bytes(self) > self->settings->checkpoint_bytes * self->open_steps / PACE_STEPS;
}

uint64_t storage_deadline_us(const struct storage *self, uint64_t now_us)
{
    return is_pacing(self) ? now_us + max_u64(self->pace_step_us, MILLISECOND_US) : NEVER;
}

enum pressure storage_pressure(const struct storage *self)
{
    size_t level = journal_unflushed_bytes(self->journal) / UNFLUSHED_HIGH_BYTES;

    /* A checkpoint may wait long for room, and what came in before the disk was found full must not
     * keep deletes out meanwhile. */
    size_t step_bytes = self->settings->checkpoint_bytes + (self->full ? TRANSACTION_MAX_BYTES : 0);
    if (tree_checkpoint_is_running(self->tree)) {
        level = max_u64(level, unsaved_bytes(self) / step_bytes);
    }
    return (enum pressure)min_u64(max_u64(level, is_pacing(self)), PRESSURE_CRITICAL);
}

bool storage_is_full(const struct storage *self)
{
    return self->full;
}

bool storage_is_stuck(const struct storage *self, uint64_t now_us)
{
    uint64_t waiting_since_us = journal_waiting_since_us(self->journal);
    uint64_t allowed_us =
        FLUSH_STUCK_US + journal_unflushed_bytes(self->journal) / SLOWEST_FLUSH_BYTES_PER_US;

    if (waiting_since_us != NEVER && now_us > waiting_since_us + allowed_us) {
        return true;
    }
    return storage_pressure(self) != PRESSURE_NONE && tree_checkpoint_is_running(self->tree) &&
           now_us > self->checkpoint_advanced_us + CHECKPOINT_STUCK_US;
}
