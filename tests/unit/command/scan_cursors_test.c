/* The numbers that stand for where a SCAN has got to. */
#include "base/limits.h"
#include "command/scan_cursors.h"
#include "tests/support/suite.h"

static struct scan_cursors cursors = {.salt = 1};

static void release(void)
{
    scan_cursors_release(&cursors);
}

static uint64_t save(uint64_t previous, const char *key)
{
    return scan_cursors_save(&cursors, previous, SHARDS_MAX - 1, bytes_of_text(key));
}

static bool leads_to(uint64_t cursor, const char *key)
{
    return bytes_equal(scan_cursors_find(&cursors, cursor), bytes_of_text(key));
}

START_TEST(a_cursor_names_its_shard_and_its_key_and_is_exact_as_a_double)
{
    uint64_t cursor = save(0, "a");

    ck_assert_uint_eq(scan_cursor_shard(cursor), SHARDS_MAX - 1);
    ck_assert(leads_to(cursor, "a"));
    ck_assert(cursor >= SHARDS_MAX && cursor < (uint64_t)1 << 53);
    ck_assert(leads_to(SHARDS_MAX - 1, ""));
}
END_TEST

START_TEST(a_step_can_be_repeated_and_an_older_cursor_starts_the_shard_again)
{
    uint64_t first = save(0, "a");
    uint64_t second = save(first, "b");

    ck_assert_uint_eq(save(first, "b"), second);
    ck_assert(leads_to(first, "a") && leads_to(second, "b"));

    uint64_t third = save(second, "c");
    ck_assert(leads_to(first, "") && leads_to(second, "b") && leads_to(third, "c"));
}
END_TEST

START_TEST(a_cursor_of_an_earlier_leader_never_leads_to_the_key_of_another_scan)
{
    uint64_t old = save(0, "a");

    release();
    cursors.salt++;
    ck_assert(leads_to(old, ""));
    save(0, "z");
    ck_assert(leads_to(old, ""));
}
END_TEST

/* First the slots run out, and with long keys the bytes. */
START_TEST(abandoned_scans_make_room_before_one_that_goes_on)
{
    char key[KEY_MAX_BYTES] = {0};
    uint64_t abandoned = save(0, "abandoned");
    uint64_t live = save(0, "live");

    memset(key, 'k', _i == 0 ? 1 : sizeof(key) - 1);
    for (int i = 1; i <= 2000; i++) {
        save(0, key);
        if (i % 100 == 0) {
            ck_assert(leads_to(live, "live"));
            ck_assert_uint_le(cursors.key_bytes, MIB);
            live = save(live, "live");
        }
    }
    ck_assert(leads_to(abandoned, ""));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, release);
    tcase_add_test(tests, a_cursor_names_its_shard_and_its_key_and_is_exact_as_a_double);
    tcase_add_test(tests, a_step_can_be_repeated_and_an_older_cursor_starts_the_shard_again);
    tcase_add_test(tests, a_cursor_of_an_earlier_leader_never_leads_to_the_key_of_another_scan);
    tcase_add_loop_test(tests, abandoned_scans_make_room_before_one_that_goes_on, 0, 2);
}
