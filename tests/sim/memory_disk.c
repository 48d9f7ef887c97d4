/* A disk in memory that checks its caller. */
#include "tests/sim/memory_disk.h"

#include "base/checksum.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "tests/sim/memory_tree.h"

struct record {
    uint64_t number;
    struct buffer contents;
};

struct queued_batch {
    const struct disk_batch *batch;
    uint64_t digest;
};

struct disk_reader {
    struct memory_tree tree;
    Bytes lent;
};

struct memory_disk {
    struct disk interface;
    struct arena *arena;
    bool running;
    struct disk_progress progress;

    /* Trimmed up to `first_record`, durable up to `first_queued_record`, and then queued. */
    struct record *records;
    size_t first_record;
    size_t first_queued_record;
    size_t record_count;
    uint64_t last_appended; /* since the start */
    Bytes lent;

    struct memory_tree tree;
    struct queued_batch *batches; /* since the start */
    size_t batch_count;
    size_t open_readers;

    struct buffer diverged; /* all such files, end to end */
    uint32_t diverged_count;

    /* What may disappear. */
    uint64_t trim_through;
    uint32_t *dropped_tables;
    size_t dropped_table_count;
};

static void take_back(Bytes *lent)
{
    if (lent->data != NULL) {
        explicit_bzero(lent->data, lent->len);
        free(lent->data);
    }
    *lent = (Bytes){0};
}

/* Returns fresh memory, so that a caller who still uses the previous loan finds it wiped. */
static uint8_t *lend(Bytes *lent, size_t size)
{
    uint8_t *memory = memory_allocate(size);

    take_back(lent);
    *lent = bytes_of(memory, size);
    return memory;
}

static uint64_t last_record_number(const struct memory_disk *self)
{
    bool empty = self->record_count == self->first_record;

    return empty ? 0 : self->records[self->record_count - 1].number;
}

static void append(struct disk *disk, uint64_t number, struct buffer *contents)
{
    struct memory_disk *self = (struct memory_disk *)disk;

    take_back(&self->lent);
    if (!self->running) {
        buffer_release(contents);
        return;
    }
    INVARIANT(number > last_record_number(self));
    INVARIANT(self->last_appended == 0 || number == self->last_appended + 1);

    struct record record = {number, *contents};
    ARENA_APPEND(self->arena, self->records, self->record_count, record);
    self->last_appended = number;
    *contents = (struct buffer){0};
}

static bool replay(struct disk *disk, uint64_t number, Bytes *record)
{
    struct memory_disk *self = (struct memory_disk *)disk;

    INVARIANT(self->last_appended == 0);
    for (size_t i = self->first_record; i < self->record_count; i++) {
        if (self->records[i].number == number) {
            Bytes contents = buffer_bytes(&self->records[i].contents);
            bytes_write(lend(&self->lent, contents.len), contents);
            *record = self->lent;
            return true;
        }
    }
    take_back(&self->lent);
    INVARIANT(number > last_record_number(self));
    return false;
}

static uint64_t digest_of(const struct disk_batch *batch)
{
    uint64_t digest = batch->trim_through + batch->dropped_table_count;

    for (size_t i = 0; i < batch->part_count; i++) {
        const struct disk_part *part = &batch->parts[i];

        digest += part->place.table + part->place.space;
        for (const struct rowset_row *range = rowset_first_range(part->rows); range != NULL;
             range = rowset_next(range)) {
            INVARIANT(max_u64(range->key.len, range->value.len) <= DISK_BOUND_MAX_BYTES);
            digest = hash_bytes(range->value, hash_bytes(range->key, digest));
        }
        for (const struct rowset_row *row = rowset_first(part->rows); row != NULL;
             row = rowset_next(row)) {
            INVARIANT(row->key.len <= DISK_KEY_MAX_BYTES);
            digest = hash_bytes(row->value, hash_bytes(row->key, digest));
        }
    }
    return digest;
}

static void write_batch(struct disk *disk, const struct disk_batch *batch)
{
    struct memory_disk *self = (struct memory_disk *)disk;

    if (self->running) {
        struct queued_batch queued = {batch, digest_of(batch)};
        ARENA_APPEND(self->arena, self->batches, self->batch_count, queued);
    }
}

static struct disk_progress progress(struct disk *disk)
{
    return ((struct memory_disk *)disk)->progress;
}

static struct disk_reader *open_reader(struct disk *disk)
{
    struct memory_disk *self = (struct memory_disk *)disk;
    struct disk_reader *reader = memory_zeroed(1, sizeof(*reader));

    reader->tree = self->tree;
    arena_retain(reader->tree.arena);
    self->open_readers++;
    return reader;
}

static void close_reader(struct disk *disk, struct disk_reader *reader)
{
    ((struct memory_disk *)disk)->open_readers--;
    take_back(&reader->lent);
    arena_release(reader->tree.arena);
    free(reader);
}

static bool hand_out(struct disk_reader *reader, const struct memory_row *row, Bytes *key,
                     Bytes *value)
{
    if (row == NULL) {
        take_back(&reader->lent);
        return false;
    }

    *key = bytes_of(lend(&reader->lent, row->key.len + row->value.len), row->key.len);
    *value = bytes_of(bytes_write(key->data, row->key), row->value.len);
    bytes_write(value->data, row->value);
    return true;
}

static const struct memory_row *seek_in_place(const struct disk_reader *reader,
                                              struct disk_place place, Bytes key)
{
    const struct memory_row *row = memory_tree_seek(&reader->tree, place, key);

    return row != NULL && disk_places_equal(row->place, place) ? row : NULL;
}

static bool get(struct disk_reader *reader, struct disk_place place, Bytes key, Bytes *value)
{
    const struct memory_row *row = seek_in_place(reader, place, key);

    return hand_out(reader, row != NULL && bytes_equal(row->key, key) ? row : NULL, &key, value);
}

static bool seek(struct disk_reader *reader, struct disk_place place, Bytes at_or_after, Bytes *key,
                 Bytes *value)
{
    return hand_out(reader, seek_in_place(reader, place, at_or_after), key, value);
}

static bool seek_back(struct disk_reader *reader, struct disk_place place, const Bytes *before,
                      Bytes *key, Bytes *value)
{
    return hand_out(reader, memory_tree_seek_back(&reader->tree, place, before), key, value);
}

static uint32_t next_table(struct disk_reader *reader, uint32_t after)
{
    const struct memory_row *row =
        memory_tree_seek(&reader->tree, (struct disk_place){.table = after + 1}, (Bytes){0});

    take_back(&reader->lent);
    return row != NULL && after != UINT32_MAX ? row->place.table : 0;
}

static bool save_diverged(struct disk *disk, const char *name, uint64_t offset, Bytes part,
                          bool is_last)
{
    struct memory_disk *self = (struct memory_disk *)disk;

    (void)name;
    (void)offset;
    if (self->progress.full) {
        return false;
    }
    buffer_append(&self->diverged, part);
    self->diverged_count += is_last;
    return true;
}

static uint32_t count_diverged(struct disk *disk)
{
    return ((struct memory_disk *)disk)->diverged_count;
}

Bytes memory_disk_diverged(const struct memory_disk *self)
{
    return buffer_bytes(&self->diverged);
}

struct memory_disk *memory_disk_create(uint64_t store_id)
{
    struct memory_disk *self = memory_zeroed(1, sizeof(*self));

    self->interface = (struct disk){
        .store_id = store_id,
        .page_bytes = 4 * KIB,
        .append = append,
        .replay = replay,
        .write = write_batch,
        .progress = progress,
        .open_reader = open_reader,
        .close_reader = close_reader,
        .get = get,
        .seek = seek,
        .seek_back = seek_back,
        .next_table = next_table,
        .save_diverged = save_diverged,
        .count_diverged = count_diverged,
    };
    self->arena = arena_create();
    self->tree.arena = arena_create();
    return self;
}

struct memory_disk *memory_disk_copy(const struct memory_disk *self)
{
    struct memory_disk *copy = memory_disk_create(self->interface.store_id);

    for (size_t i = self->first_record; i < self->first_queued_record; i++) {
        struct record record = {.number = self->records[i].number};
        buffer_append(&record.contents, buffer_bytes(&self->records[i].contents));
        ARENA_APPEND(copy->arena, copy->records, copy->record_count, record);
    }
    copy->first_queued_record = copy->record_count;

    /* Neither rows nor versions of the tree ever change. */
    arena_depend_on(copy->arena, self->arena);
    arena_release(copy->tree.arena);
    copy->tree = self->tree;
    arena_retain(copy->tree.arena);
    return copy;
}

void memory_disk_swap(struct memory_disk *self, struct memory_disk *other)
{
    struct memory_disk was = *self;

    INVARIANT(self->open_readers == 0 && other->open_readers == 0);
    *self = *other;
    *other = was;
}

void memory_disk_destroy(struct memory_disk *self)
{
    INVARIANT(self->open_readers == 0);
    buffer_release(&self->diverged);
    for (size_t i = self->first_record; i < self->record_count; i++) {
        buffer_release(&self->records[i].contents);
    }
    take_back(&self->lent);
    arena_release(self->tree.arena);
    arena_release(self->arena);
    free(self);
}

uint64_t memory_disk_store_id(const struct memory_disk *self)
{
    return self->interface.store_id;
}

struct disk *memory_disk_open(struct memory_disk *self)
{
    INVARIANT(self->open_readers == 0);
    memory_disk_crash(self);

    self->running = true;
    self->last_appended = 0;
    self->batch_count = 0;
    self->progress = (struct disk_progress){.full = self->progress.full};
    return &self->interface;
}

size_t memory_disk_queued_records(const struct memory_disk *self)
{
    return self->record_count - self->first_queued_record;
}

size_t memory_disk_queued_batches(const struct memory_disk *self)
{
    return self->batch_count - self->progress.durable_batches;
}

void memory_disk_flush_records(struct memory_disk *self, size_t count)
{
    INVARIANT(count <= memory_disk_queued_records(self));
    if (count > 0) {
        self->first_queued_record += count;
        self->progress.durable_record = self->records[self->first_queued_record - 1].number;
    }
}

static void flush_batch(struct memory_disk *self, struct queued_batch queued)
{
    const struct disk_batch *batch = queued.batch;

    INVARIANT(digest_of(batch) == queued.digest);
    for (size_t i = 0; i < batch->part_count; i++) {
        memory_tree_apply(&self->tree, &batch->parts[i], self->arena);
    }
    for (size_t i = 0; i < batch->dropped_table_count; i++) {
        ARENA_APPEND(self->arena, self->dropped_tables, self->dropped_table_count,
                     batch->dropped_tables[i]);
    }
    self->trim_through = max_u64(self->trim_through, batch->trim_through);
}

void memory_disk_flush_batches(struct memory_disk *self, size_t count)
{
    INVARIANT(count <= memory_disk_queued_batches(self));
    for (size_t i = 0; i < count; i++) {
        flush_batch(self, self->batches[self->progress.durable_batches++]);
    }
}

void memory_disk_tidy(struct memory_disk *self, struct prng *prng)
{
    while (self->first_record < self->first_queued_record &&
           self->records[self->first_record].number <= self->trim_through &&
           (prng == NULL || prng_below(prng, 4) != 0)) {
        buffer_release(&self->records[self->first_record++].contents);
    }

    for (size_t i = 0; i < self->dropped_table_count; i++) {
        memory_tree_drop(&self->tree, self->dropped_tables[i], prng);
    }
    if (prng == NULL) {
        self->dropped_table_count = 0;
    }
}

void memory_disk_settle(struct memory_disk *self)
{
    memory_disk_flush_records(self, memory_disk_queued_records(self));
    memory_disk_flush_batches(self, memory_disk_queued_batches(self));
    memory_disk_tidy(self, NULL);
}

void memory_disk_set_tree_bytes(struct memory_disk *self, uint64_t tree_bytes)
{
    self->progress.tree_bytes = tree_bytes;
}

void memory_disk_set_full(struct memory_disk *self, bool full)
{
    self->progress.full = full;
}

void memory_disk_crash(struct memory_disk *self)
{
    while (self->record_count > self->first_queued_record) {
        buffer_release(&self->records[--self->record_count].contents);
    }
    self->batch_count = self->progress.durable_batches;
    self->trim_through = 0;
    self->dropped_table_count = 0;
    self->running = false;
}
