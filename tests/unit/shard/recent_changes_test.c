/* What a leader remembers of keys that are no longer in its rows. */
#include "engine/view.h"
#include "shard/recent_changes.h"
#include "tests/support/suite.h"

enum {
    FIRST_VERSION = 10,
    FIRST_MS = 1000,
    MANY = 2000, /* more than it remembers */
};

static struct recent_changes recent;
static uint64_t version = FIRST_VERSION;

static void begin(void)
{
    recent = recent_changes_after(FIRST_VERSION, FIRST_MS);
}

static void release(void)
{
    recent_changes_release(&recent);
}

/* With `expired_ms`, the row is deleted because it has expired. */
static void note(const char *key, const char *value, int64_t key_delta, int64_t expired_ms)
{
    Row row = row_of(ROW__SPACE__KEYS, bytes_of_text(key), bytes_of_text(value));
    Row *rows = &row;
    Changes changes = CHANGES__INIT;

    changes.rows = &rows;
    changes.n_rows = 1;
    changes.key_delta = key_delta;
    if (expired_ms != 0) {
        recent_changes_note_expired(&recent, &changes, expired_ms);
    }
    recent_changes_note(&recent, &changes, ++version);
}

static void flush(void)
{
    Changes changes = CHANGES__INIT;

    changes.clear = true;
    recent_changes_note(&recent, &changes, ++version);
}

static bool may_have_had(const char *key, uint64_t since, bool was_absent)
{
    return recent_changes_may_have_had(&recent, bytes_of_text(key), since, was_absent);
}

static bool may_have_expired(const char *key, int64_t time_ms)
{
    return recent_changes_may_have_expired(&recent, bytes_of_text(key), time_ms);
}

/* In two changes, or in one that leaves only a deletion. */
START_TEST(a_key_that_came_and_went_is_known_to_have_changed_and_no_other_is)
{
    if (_i == 0) {
        note("a", "value", 1, 0);
    }
    note("a", "", _i == 0 ? -1 : 0, 0);

    ck_assert(may_have_had("a", FIRST_VERSION, true));
    ck_assert(!may_have_had("a", version, false));
    ck_assert(!may_have_had("b", FIRST_VERSION, false));
}
END_TEST

START_TEST(a_flush_changes_only_the_keys_that_were_present)
{
    note("a", "value", 1, 0);
    flush();
    ck_assert(may_have_had("a", FIRST_VERSION, true));
    ck_assert(may_have_had("b", FIRST_VERSION, false));
    ck_assert(!may_have_had("b", FIRST_VERSION, true));
}
END_TEST

START_TEST(an_absent_key_is_in_doubt_only_after_both_many_deletes_and_many_inserts)
{
    for (int run = 0; run < 2; run++) {
        ck_assert(!may_have_had("absent", FIRST_VERSION, true));
        for (int i = 0; i < MANY; i++) {
            note("other", run == _i ? "" : "value", run == _i ? -1 : 1, 0);
        }
    }
    ck_assert(may_have_had("absent", FIRST_VERSION, true));
    ck_assert(!may_have_had("absent", version - 1, true));
}
END_TEST

START_TEST(a_new_leader_assumes_the_worst_of_the_time_before_it)
{
    ck_assert(may_have_had("a", FIRST_VERSION - 1, true));
    ck_assert(!may_have_had("a", FIRST_VERSION, true));
    ck_assert(may_have_expired("a", FIRST_MS - 1));
    ck_assert(!may_have_expired("a", FIRST_MS));
}
END_TEST

START_TEST(an_expired_key_makes_only_earlier_times_late_and_only_for_itself_while_it_is_known)
{
    note("a", "", -1, FIRST_MS + 10);
    ck_assert(may_have_expired("a", FIRST_MS + 9));
    ck_assert(!may_have_expired("a", FIRST_MS + 10));
    ck_assert(!may_have_expired("b", FIRST_MS + 9));

    for (int i = 0; i < MANY; i++) {
        note("other", "", -1, FIRST_MS + 5);
    }
    ck_assert(may_have_expired("a", FIRST_MS + 9));
    ck_assert(!may_have_expired("a", FIRST_MS + 10));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, begin, release);
    tcase_add_loop_test(tests, a_key_that_came_and_went_is_known_to_have_changed_and_no_other_is, 0,
                        2);
    tcase_add_test(tests, a_flush_changes_only_the_keys_that_were_present);
    tcase_add_loop_test(
        tests, an_absent_key_is_in_doubt_only_after_both_many_deletes_and_many_inserts, 0, 2);
    tcase_add_test(tests, a_new_leader_assumes_the_worst_of_the_time_before_it);
    tcase_add_test(
        tests, an_expired_key_makes_only_earlier_times_late_and_only_for_itself_while_it_is_known);
}
