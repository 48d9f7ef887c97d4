/* The journal, as the event loop sees it. */
#include "replica/journal.h"

#include <sys/queue.h>

#include "base/memory.h"

/* Local rows are off the commit path, so they share few flushes and leave the disk to the rest. */
#define LOCAL_ROW_DELAY_US (20 * MILLISECOND_US)

struct unflushed {
    STAILQ_ENTRY(unflushed) link;
    uint64_t number;
    uint64_t since_us;
    size_t size_bytes;
    unsigned steps;
    bool has_groups;
};

struct journal {
    struct host *host;
    struct disk *disk;

    uint64_t next_record;
    struct buffer record;
    unsigned steps;
    bool has_groups;
    uint64_t due_us;

    uint64_t durable_record;
    uint64_t durable_group_record;
    STAILQ_HEAD(, unflushed) unflushed;
    size_t unflushed_bytes;
    size_t bytes_since_checkpoint;
};

struct journal *journal_create(struct host *host, struct disk *disk, uint64_t last_record,
                               size_t replayed_bytes)
{
    struct journal *self = memory_allocate(sizeof(*self));

    *self = (struct journal){
        .host = host,
        .disk = disk,
        .next_record = last_record + 1,
        .due_us = NEVER,
        .durable_record = last_record,
        .durable_group_record = last_record,
        .bytes_since_checkpoint = replayed_bytes,
    };
    STAILQ_INIT(&self->unflushed);
    return self;
}

void journal_destroy(struct journal *self)
{
    for (struct unflushed *each = STAILQ_FIRST(&self->unflushed), *next; each; each = next) {
        next = STAILQ_NEXT(each, link);
        free(each);
    }
    buffer_release(&self->record);
    free(self);
}

uint64_t journal_next_record(const struct journal *self)
{
    return self->next_record;
}

uint64_t journal_durable_record(const struct journal *self)
{
    return self->durable_record;
}

uint64_t journal_durable_group_record(const struct journal *self)
{
    return self->durable_group_record;
}

/* Packed messages that are laid end to end read as one, with their repeated fields joined. */
void journal_add_group(struct journal *self, const GroupUpdate *update)
{
    JournalRecord part = JOURNAL_RECORD__INIT;

    part.groups = (GroupUpdate **)&update;
    part.n_groups = 1;
    message_append(&part, &self->record);
    self->has_groups = true;
    self->due_us = 0;
}

void journal_add_local_row(struct journal *self, const Row *row)
{
    JournalRecord part = JOURNAL_RECORD__INIT;

    part.local_rows = (Row **)&row;
    part.n_local_rows = 1;
    message_append(&part, &self->record);
    if (self->due_us == NEVER) {
        self->due_us = self->host->now_us(self->host) + LOCAL_ROW_DELAY_US;
    }
}

void journal_hurry(struct journal *self)
{
    self->due_us = 0;
}

void journal_note_step(struct journal *self, enum step step)
{
    self->steps |= 1U << step;
}

static void reach_steps(struct journal *self, unsigned steps, enum moment moment)
{
    for (enum step step = 0; steps >> step != 0; step++) {
        if ((steps >> step & 1) != 0) {
            self->host->reach(self->host, step, moment);
        }
    }
}

uint64_t journal_end_turn(struct journal *self, bool force, uint64_t now_us)
{
    if (self->record.size == 0 || (now_us < self->due_us && !force)) {
        return self->due_us;
    }

    struct unflushed *unflushed = memory_allocate(sizeof(*unflushed));
    *unflushed = (struct unflushed){
        .number = self->next_record++,
        .since_us = now_us,
        .size_bytes = self->record.size,
        .steps = self->steps,
        .has_groups = self->has_groups,
    };
    STAILQ_INSERT_TAIL(&self->unflushed, unflushed, link);
    self->unflushed_bytes += unflushed->size_bytes;
    self->bytes_since_checkpoint += unflushed->size_bytes;
    self->steps = 0;
    self->has_groups = false;
    self->due_us = NEVER;

    reach_steps(self, unflushed->steps, MOMENT_BEFORE);
    self->disk->append(self->disk, unflushed->number, &self->record);
    return NEVER;
}

bool journal_on_durable(struct journal *self, uint64_t record)
{
    if (record <= self->durable_record) {
        return false;
    }
    self->durable_record = record;

    struct unflushed *oldest;
    while ((oldest = STAILQ_FIRST(&self->unflushed)) != NULL && oldest->number <= record) {
        STAILQ_REMOVE_HEAD(&self->unflushed, link);
        self->unflushed_bytes -= oldest->size_bytes;
        if (oldest->has_groups) {
            self->durable_group_record = oldest->number;
        }
        reach_steps(self, oldest->steps, MOMENT_AFTER);
        free(oldest);
    }
    return true;
}

size_t journal_unflushed_bytes(const struct journal *self)
{
    return self->unflushed_bytes;
}

uint64_t journal_waiting_since_us(const struct journal *self)
{
    return STAILQ_EMPTY(&self->unflushed) ? NEVER : STAILQ_FIRST(&self->unflushed)->since_us;
}

size_t journal_bytes_since_checkpoint(const struct journal *self)
{
    return self->bytes_since_checkpoint;
}

void journal_on_checkpoint(struct journal *self)
{
    self->bytes_since_checkpoint = 0;
}
