/* What a restart makes of the journal and the checkpoint, whichever of them got further. */
#include "replica/storage.h"
#include "tests/sim/memory_disk.h"
#include "tests/support/fake_host.h"
#include "tests/support/suite.h"

enum {
    GROUP = 3
};

static struct arena *arena;
static struct settings settings;
static struct fake_host host;
static struct memory_disk *disk;
static struct storage *storage;
static struct recovered *recovered;

static void start(void)
{
    storage = storage_open(&settings, &host.host, memory_disk_open(disk), arena, &recovered);
}

static void crash(void)
{
    memory_disk_crash(disk);
    storage_destroy(storage);
}

static void set_up(void)
{
    arena = arena_create();
    settings = settings_default();
    host = fake_host_of(PEER_NONE);
    disk = memory_disk_create(1);
    start();
}

static void tear_down(void)
{
    crash();
    memory_disk_destroy(disk);
    arena_release(arena);
}

/* One entry for each letter. */
static GroupUpdate *entries_from(uint64_t first_index, const char *letters, uint64_t term)
{
    GroupUpdate *update = message_create(&group_update__descriptor, arena);

    update->group = GROUP;
    update->term = term;
    update->first_index = first_index;
    for (const char *letter = letters; *letter != '\0'; letter++) {
        RaftEntry *entry = message_create(&raft_entry__descriptor, arena);
        entry->term = term;
        entry->data = bytes_of(letter, 1);
        ARENA_APPEND(arena, update->entries, update->n_entries, entry);
    }
    return update;
}

static GroupUpdate *whole_group(uint64_t applied_index, const char *letters, uint64_t term)
{
    GroupUpdate *update = entries_from(applied_index + 1, letters, term);

    update->reset = message_create(&group_base__descriptor, arena);
    update->reset->table = 1;
    update->reset->applied = message_create(&applied__descriptor, arena);
    update->reset->applied->index = applied_index;
    return update;
}

static void write_record(const GroupUpdate *update)
{
    journal_add_group(storage_journal(storage), update);
    journal_end_turn(storage_journal(storage), false, host.now_us);
}

static void start_checkpoint(const GroupUpdate *group)
{
    storage_save_group(storage, group);
    storage_start_checkpoint(storage, host.now_us);
}

static void assert_restart_finds(uint64_t applied_index, const char *letters, uint64_t term)
{
    crash();
    start();

    const GroupUpdate *group = recovered->groups[GROUP];
    ck_assert_ptr_nonnull(group);
    ck_assert_uint_eq(group->reset->applied->index, applied_index);
    ck_assert_uint_eq(group->term, term);
    ck_assert_uint_eq(group->n_entries, strlen(letters));
    for (size_t i = 0; i < group->n_entries; i++) {
        ck_assert_int_eq(group->entries[i]->data.data[0], letters[i]);
    }
}

START_TEST(later_records_replace_the_end_of_the_log_and_unflushed_ones_are_lost)
{
    write_record(whole_group(0, "abc", 1));
    write_record(entries_from(2, "X", 2));
    write_record(entries_from(0, "", 3));
    memory_disk_settle(disk);
    write_record(entries_from(3, "Y", 3));

    assert_restart_finds(0, "aX", 3);
}
END_TEST

START_TEST(a_checkpoint_keeps_the_unapplied_entries_of_the_records_that_it_trims)
{
    write_record(whole_group(0, "abc", 1));
    start_checkpoint(whole_group(1, "bc", 1));
    write_record(entries_from(3, "XY", 2));
    memory_disk_settle(disk);

    assert_restart_finds(1, "bXY", 2);
}
END_TEST

START_TEST(the_journal_makes_up_for_a_checkpoint_that_did_not_finish)
{
    write_record(whole_group(0, "abc", 1));
    start_checkpoint(whole_group(2, "c", 1));
    write_record(entries_from(4, "d", 1));
    memory_disk_flush_records(disk, 2);

    assert_restart_finds(0, "abcd", 1);
}
END_TEST

START_TEST(a_checkpoint_that_overtook_the_journal_stands_and_the_journal_goes_on_after_it)
{
    write_record(whole_group(0, "a", 1));
    memory_disk_settle(disk);
    write_record(entries_from(2, "b", 1));
    start_checkpoint(whole_group(1, "b", 1));
    memory_disk_flush_batches(disk, 1);
    assert_restart_finds(1, "b", 1);

    write_record(entries_from(3, "c", 1));
    memory_disk_flush_records(disk, 1);
    assert_restart_finds(1, "bc", 1);
}
END_TEST

START_TEST(the_switch_to_a_snapshot_replaces_the_whole_log)
{
    write_record(whole_group(0, "abc", 1));
    write_record(whole_group(90, "", 4));
    write_record(entries_from(91, "z", 4));
    memory_disk_settle(disk);

    assert_restart_finds(90, "z", 4);
}
END_TEST

START_TEST(a_local_row_causes_a_record_only_after_a_while_and_then_survives)
{
    Row row = row_of(ROW__SPACE__SETTINGS, bytes_of_text("name"), bytes_of_text("value"));
    uint64_t record = storage_put_local(storage, &row);
    uint64_t due_us = journal_end_turn(storage_journal(storage), false, host.now_us);

    ck_assert_uint_eq(memory_disk_queued_records(disk), 0);
    journal_end_turn(storage_journal(storage), false, due_us);
    memory_disk_settle(disk);
    ck_assert(storage_poll(storage, due_us));
    ck_assert_uint_eq(journal_durable_record(storage_journal(storage)), record);

    crash();
    start();
    struct view view = storage_local_view(storage);
    Bytes value;
    ck_assert(view_get(&view, row.space, row.key, &value));
    ck_assert(bytes_equal(value, row.value));
}
END_TEST

START_TEST(a_slow_flush_is_no_stuck_disk_but_one_that_never_ends_is)
{
    write_record(whole_group(0, "a", 1));
    ck_assert(!storage_is_stuck(storage, host.now_us + SECOND_US));
    ck_assert(storage_is_stuck(storage, host.now_us + 3 * SECOND_US));

    memory_disk_settle(disk);
    storage_poll(storage, host.now_us);
    ck_assert(!storage_is_stuck(storage, host.now_us + 3 * SECOND_US));
}
END_TEST

static void put_rows(uint32_t count, size_t value_bytes)
{
    static uint32_t serial;
    uint8_t key[sizeof(serial)];
    Bytes value = bytes_of(arena_zeroed(arena, value_bytes, 1), value_bytes);

    for (uint32_t i = 0; i < count; i++) {
        bytes_write_u32(key, ++serial);
        Row row = row_of(ROW__SPACE__KEYS, bytes_of(key, sizeof(key)), value);
        storage_put_local(storage, &row);
    }
}

START_TEST(small_rows_are_checkpointed_sooner_in_a_large_tree_where_each_costs_a_page)
{
    settings.checkpoint_bytes = MIB;
    put_rows(2000, 1);
    ck_assert(!storage_checkpoint_is_due(storage, host.now_us));

    memory_disk_set_tree_bytes(disk, 100 * MIB);
    storage_poll(storage, host.now_us);
    ck_assert(storage_checkpoint_is_due(storage, host.now_us));
}
END_TEST

START_TEST(during_a_checkpoint_writers_get_room_as_fast_as_the_last_one_was_written)
{
    uint64_t now_us = host.now_us + SECOND_US;

    settings.checkpoint_bytes = MIB;
    storage_start_checkpoint(storage, host.now_us);
    memory_disk_settle(disk);
    storage_poll(storage, now_us);

    storage_start_checkpoint(storage, now_us);
    put_rows(1, MIB / 2);
    storage_poll(storage, now_us + SECOND_US / 4);
    ck_assert_int_eq(storage_pressure(storage), PRESSURE_HIGH);
    ck_assert_uint_le(storage_deadline_us(storage, now_us), now_us + SECOND_US / 100);

    storage_poll(storage, now_us + SECOND_US / 2);
    ck_assert_int_eq(storage_pressure(storage), PRESSURE_NONE);
    ck_assert_uint_eq(storage_deadline_us(storage, now_us), NEVER);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, later_records_replace_the_end_of_the_log_and_unflushed_ones_are_lost);
    tcase_add_test(tests, a_checkpoint_keeps_the_unapplied_entries_of_the_records_that_it_trims);
    tcase_add_test(tests, the_journal_makes_up_for_a_checkpoint_that_did_not_finish);
    tcase_add_test(tests,
                   a_checkpoint_that_overtook_the_journal_stands_and_the_journal_goes_on_after_it);
    tcase_add_test(tests, the_switch_to_a_snapshot_replaces_the_whole_log);
    tcase_add_test(tests, a_local_row_causes_a_record_only_after_a_while_and_then_survives);
    tcase_add_test(tests, a_slow_flush_is_no_stuck_disk_but_one_that_never_ends_is);
    tcase_add_test(tests,
                   small_rows_are_checkpointed_sooner_in_a_large_tree_where_each_costs_a_page);
    tcase_add_test(tests, during_a_checkpoint_writers_get_room_as_fast_as_the_last_one_was_written);
}
