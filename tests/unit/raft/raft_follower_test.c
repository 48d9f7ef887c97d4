/* How a follower takes entries and snapshots, and what it acknowledges. It is member 1 of three. */
#include "tests/support/raft_solo.h"
#include "tests/support/suite.h"

static struct solo *solo;

static void set_up(void)
{
    solo = solo_create("123", "");
}

static void tear_down(void)
{
    solo_destroy(solo);
}

static bool install(uint64_t leader, uint64_t term, uint64_t index, uint64_t last_term)
{
    struct machine snapshot = {.base = {index, last_term, solo_membership(solo, "1234", ""), 1}};
    bool installed = raft_host_install(&solo->host, leader, term, &snapshot, solo->now_us);

    solo_step(solo);
    return installed;
}

START_TEST(a_follower_acknowledges_only_the_prefix_that_it_checked)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "111");
    solo_flush(solo);

    /* The next leader shares entry 1. Nothing says that it has entries 2 and 3. */
    solo_receive(solo, HEARTBEAT, (RaftMessage){.from = 3, .term = 2, .index = 1, .log_term = 1});
    solo_flush(solo);
    ck_assert_uint_eq(solo_expect(solo, APPEND_REPLY, 3)->index, 1);
}
END_TEST

START_TEST(a_followers_commit_index_does_not_pass_the_checked_prefix)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "111");

    /* The entries 2 and 3 that this leader has committed are not the ones here. */
    solo_receive(solo, HEARTBEAT,
                 (RaftMessage){.from = 3, .term = 2, .index = 1, .log_term = 1, .commit = 3});
    ck_assert_uint_eq(solo->status->commit_index, 1);
}
END_TEST

START_TEST(an_acknowledgement_waits_for_the_flush_and_a_heartbeat_reply_does_not)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "1");
    solo_flush(solo);
    solo_append(solo, (RaftMessage){.from = 2, .term = 1, .index = 1, .log_term = 1}, "11");
    ck_assert_uint_eq(solo->sent_count, 0);

    solo_receive(solo, HEARTBEAT, (RaftMessage){.from = 2, .term = 1, .index = 3, .log_term = 1});
    ck_assert(!solo_expect(solo, HEARTBEAT_REPLY, 2)->rejected);
    ck_assert_uint_eq(solo_expect(solo, HEARTBEAT_REPLY, 2)->index, 1);

    solo_flush(solo);
    ck_assert_uint_eq(solo_expect(solo, APPEND_REPLY, 2)->index, 3);
}
END_TEST

START_TEST(a_flush_that_ends_after_the_term_changed_is_not_acknowledged)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "11");
    solo_receive(solo, HEARTBEAT, (RaftMessage){.from = 3, .term = 2, .index = 2, .log_term = 1});

    solo_flush_oldest(solo);
    ck_assert_uint_eq(solo->sent_count, 0);

    solo_flush(solo);
    ck_assert_uint_eq(solo_expect(solo, APPEND_REPLY, 3)->index, 2);
}
END_TEST

START_TEST(a_flush_of_entries_that_were_replaced_meanwhile_does_not_count_for_the_new_ones)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "111");
    solo_receive(solo, HEARTBEAT, (RaftMessage){.from = 3, .term = 2});
    solo_append(solo, (RaftMessage){.from = 3, .term = 2, .index = 1, .log_term = 1}, "22");

    solo_flush_oldest(solo);
    solo_flush_oldest(solo);
    ck_assert_uint_eq(solo_expect(solo, APPEND_REPLY, 3)->index, 1);

    solo_flush(solo);
    ck_assert_uint_eq(solo_expect(solo, APPEND_REPLY, 3)->index, 3);
    solo_restart(solo);
    ck_assert_str_eq(solo_log(solo), "122");
}
END_TEST

START_TEST(a_late_copy_of_an_append_does_not_shorten_the_log)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "111");
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "1");
    ck_assert_str_eq(solo_log(solo), "111");
    ck_assert_uint_eq(solo->host.written_count, 1);
}
END_TEST

START_TEST(a_rejection_skips_every_term_that_cannot_match)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 4}, "1133344");
    solo_append(solo, (RaftMessage){.from = 3, .term = 5, .index = 7, .log_term = 2}, "5");

    ck_assert(solo_expect(solo, APPEND_REPLY, 3)->rejected);
    ck_assert_uint_eq(solo_expect(solo, APPEND_REPLY, 3)->index, 2);
    ck_assert_str_eq(solo_log(solo), "1133344");
}
END_TEST

START_TEST(a_deposed_leader_is_told_the_term_and_changes_nothing)
{
    solo_append(solo, (RaftMessage){.from = 3, .term = 2}, "2");
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "11");

    ck_assert_uint_eq(solo_expect(solo, STALE_TERM, 2)->term, 2);
    ck_assert_str_eq(solo_log(solo), "2");
}
END_TEST

START_TEST(a_truncated_membership_entry_is_rolled_back)
{
    solo_append_membership(solo, (RaftMessage){.from = 2, .term = 1},
                           solo_membership(solo, "1234", ""));
    ck_assert_uint_eq(solo->status->membership->n_voters, 4);

    solo_append(solo, (RaftMessage){.from = 3, .term = 2}, "2");
    ck_assert_uint_eq(solo->status->membership->n_voters, 3);
    ck_assert_uint_eq(solo->status->membership_index, 0);
}
END_TEST

START_TEST(a_snapshot_replaces_the_log_and_is_acknowledged_after_its_flush)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "111");
    solo_receive(solo, HEARTBEAT, (RaftMessage){.from = 3, .term = 2});
    solo_flush(solo);

    ck_assert(install(3, 2, 2, 2));
    ck_assert_str_eq(solo_log(solo), "");
    ck_assert_uint_eq(solo->status->commit_index, 2);
    ck_assert_uint_eq(solo->status->membership->n_voters, 4);
    ck_assert_uint_eq(solo_expect(solo, APPEND_REPLY, 3)->index, 0);

    solo_flush(solo);
    ck_assert_uint_eq(solo_expect(solo, APPEND_REPLY, 3)->index, 2);
}
END_TEST

START_TEST(a_snapshot_whose_last_entry_is_in_the_log_only_commits_it)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "111");

    ck_assert(!install(3, 2, 2, 1));
    ck_assert_str_eq(solo_log(solo), "111");
    ck_assert_uint_eq(solo->status->commit_index, 2);
    ck_assert(!raft_snapshot_wanted(solo->raft, 3, 2, 2, solo->now_us));
}
END_TEST

START_TEST(a_new_term_in_the_middle_of_a_snapshot_ends_it)
{
    ck_assert(raft_snapshot_wanted(solo->raft, 2, 1, 9, solo->now_us));
    solo_append(solo, (RaftMessage){.from = 3, .term = 2}, "1");

    ck_assert(!raft_snapshot_wanted(solo->raft, 2, 1, 9, solo->now_us));
    ck_assert(!install(2, 1, 9, 1));
    ck_assert_uint_eq(solo->status->leader, 3);
    ck_assert_str_eq(solo_log(solo), "1");
}
END_TEST

START_TEST(compaction_keeps_the_entries_that_are_still_to_be_stored)
{
    RaftEntry entry = {.term = 1};
    RaftEntry *entries[] = {&entry};
    RaftMessage append = {.kind = APPEND, .from = 2, .to = 1, .term = 1, .commit = 1};

    append.entries = entries;
    append.n_entries = 1;
    raft_receive(solo->raft, &append, solo->now_us);
    raft_compact(solo->raft, 1);
    ck_assert_str_eq(solo_log(solo), "1");

    solo_step(solo);
    raft_compact(solo->raft, 1);
    ck_assert_uint_eq(solo->status->base_index, 1);
    ck_assert_uint_eq(solo->status->log_bytes, 0);
}
END_TEST

START_TEST(malformed_and_misdirected_messages_change_nothing)
{
    RaftMessage good = {.from = 2, .term = 2};

    solo_append(solo, (RaftMessage){.from = 2, .to = 3, .term = 2}, "1");
    solo_append(solo, (RaftMessage){.from = 2, .group = 7, .term = 2}, "1");
    solo_append(solo, (RaftMessage){.from = 1, .term = 2}, "1");
    solo_append(solo, (RaftMessage){.from = 0, .term = 2}, "1");
    solo_append(solo, (RaftMessage){.from = 2, .term = UINT64_MAX}, "1");
    solo_append(solo, good, "0");
    solo_append(solo, good, "21");
    solo_append(solo, good, "3");
    solo_append_membership(solo, good, solo_membership(solo, "", "1"));
    solo_receive(solo, STALE_TERM + 1, good);

    ck_assert_uint_eq(solo->status->term, 0);
    ck_assert_uint_eq(solo->host.written_count, 0);
}
END_TEST

START_TEST(entries_that_contradict_a_committed_one_are_dropped)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1, .commit = 2}, "11");
    solo_append(solo, (RaftMessage){.from = 3, .term = 2}, "12");
    ck_assert_str_eq(solo_log(solo), "11");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_follower_acknowledges_only_the_prefix_that_it_checked);
    tcase_add_test(tests, a_followers_commit_index_does_not_pass_the_checked_prefix);
    tcase_add_test(tests, an_acknowledgement_waits_for_the_flush_and_a_heartbeat_reply_does_not);
    tcase_add_test(tests, a_flush_that_ends_after_the_term_changed_is_not_acknowledged);
    tcase_add_test(tests,
                   a_flush_of_entries_that_were_replaced_meanwhile_does_not_count_for_the_new_ones);
    tcase_add_test(tests, a_late_copy_of_an_append_does_not_shorten_the_log);
    tcase_add_test(tests, a_rejection_skips_every_term_that_cannot_match);
    tcase_add_test(tests, a_deposed_leader_is_told_the_term_and_changes_nothing);
    tcase_add_test(tests, a_truncated_membership_entry_is_rolled_back);
    tcase_add_test(tests, a_snapshot_replaces_the_log_and_is_acknowledged_after_its_flush);
    tcase_add_test(tests, a_snapshot_whose_last_entry_is_in_the_log_only_commits_it);
    tcase_add_test(tests, a_new_term_in_the_middle_of_a_snapshot_ends_it);
    tcase_add_test(tests, compaction_keeps_the_entries_that_are_still_to_be_stored);
    tcase_add_test(tests, malformed_and_misdirected_messages_change_nothing);
    tcase_add_test(tests, entries_that_contradict_a_committed_one_are_dropped);
}
