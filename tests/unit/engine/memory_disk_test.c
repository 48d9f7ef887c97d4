/* The simulator's disk loses what a real one may lose, and nothing else. */
#include "tests/sim/memory_disk.h"
#include "tests/support/suite.h"

static const struct disk_place place = {.table = 1, .space = 2};

static void append_text(struct disk *disk, uint64_t number, const char *text)
{
    struct buffer record = {0};

    buffer_append(&record, bytes_of_text(text));
    disk->append(disk, number, &record);
}

static void write_row(struct memory_disk *memory, struct disk *disk, const char *value)
{
    struct rowset rows = {0};
    struct disk_part part = {place, &rows};
    struct disk_batch batch = {.parts = &part, .part_count = 1};

    rowset_put(&rows, bytes_of_text("key"), bytes_of_text(value));
    disk->write(disk, &batch);
    memory_disk_settle(memory);
    rowset_release(&rows);
}

START_TEST(a_crash_keeps_flushed_records_and_loses_the_rest)
{
    struct memory_disk *memory = memory_disk_create(1);
    struct disk *disk = memory_disk_open(memory);
    Bytes record;

    append_text(disk, 1, "kept");
    append_text(disk, 2, "lost");
    memory_disk_flush_records(memory, 1);
    ck_assert_uint_eq(disk->progress(disk).durable_record, 1);

    memory_disk_crash(memory);
    disk = memory_disk_open(memory);
    ck_assert(disk->replay(disk, 1, &record) && bytes_equal(record, bytes_of_text("kept")));
    ck_assert(!disk->replay(disk, 2, &record));
    memory_disk_destroy(memory);
}
END_TEST

START_TEST(a_reader_does_not_see_later_batches)
{
    struct memory_disk *memory = memory_disk_create(1);
    struct disk *disk = memory_disk_open(memory);
    Bytes value;

    write_row(memory, disk, "old");
    struct disk_reader *early = disk->open_reader(disk);
    write_row(memory, disk, "");
    struct disk_reader *late = disk->open_reader(disk);

    ck_assert(disk->get(early, place, bytes_of_text("key"), &value));
    ck_assert(bytes_equal(value, bytes_of_text("old")));
    ck_assert(!disk->get(late, place, bytes_of_text("key"), &value));
    disk->close_reader(disk, early);
    disk->close_reader(disk, late);
    memory_disk_destroy(memory);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_crash_keeps_flushed_records_and_loses_the_rest);
    tcase_add_test(tests, a_reader_does_not_see_later_batches);
}
