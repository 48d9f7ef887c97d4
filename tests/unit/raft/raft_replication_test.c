/* What a leader sends, and when it commits. It is member 1 of three. */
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

static bool change(const char *voters, const char *learners)
{
    bool accepted = raft_propose_membership(solo->raft, solo_membership(solo, voters, learners));

    solo_step(solo);
    return accepted;
}

static void reject(const RaftMessage *request, uint64_t index, uint64_t log_term)
{
    RaftMessage reply = {.from = request->to, .term = request->term, .rejected = true};

    reply.attempt = request->attempt;
    reply.index = index;
    reply.log_term = log_term;
    solo_receive(solo, APPEND_REPLY, reply);
}

static void commit_without_member_3_and_compact(size_t count)
{
    solo_propose(solo, count);
    solo_flush(solo);
    solo_ack(solo, 2, solo->status->last_index);
    raft_compact(solo->raft, solo->status->commit_index);
}

START_TEST(a_new_leader_sends_a_no_op_at_once)
{
    solo_elect(solo);
    ck_assert_uint_eq(solo->status->term_start, 1);
    ck_assert_int_eq(solo_expect(solo, APPEND, 2)->entries[0]->kind, RAFT_ENTRY__KIND__NO_OP);
}
END_TEST

START_TEST(an_earlier_terms_entry_is_not_committed_by_counting_replicas)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "11");
    solo_elect(solo);
    solo_flush(solo);

    solo_ack(solo, 2, 2);
    solo_ack(solo, 3, 2);
    ck_assert_uint_eq(solo->status->commit_index, 0);

    solo_ack(solo, 2, 3);
    ck_assert_uint_eq(solo->status->commit_index, 3);
}
END_TEST

START_TEST(a_leader_counts_only_what_it_flushed_and_can_commit_on_followers_alone)
{
    solo_establish(solo);
    solo_propose(solo, 1);
    ck_assert_uint_eq(solo_entries_sent(solo, 2), 1);

    solo_ack(solo, 2, 2);
    ck_assert_uint_eq(solo->status->commit_index, 1);
    solo_ack(solo, 3, 2);
    ck_assert_uint_eq(solo->status->commit_index, 2);

    ck_assert_uint_eq(raft_replicated_index(solo->raft, 3), 1);
    solo_flush(solo);
    ck_assert_uint_eq(raft_replicated_index(solo->raft, 9), 2);
}
END_TEST

START_TEST(an_acknowledgement_from_an_earlier_term_or_beyond_the_log_does_not_count)
{
    solo_receive(solo, HEARTBEAT, (RaftMessage){.from = 2, .term = 1});
    solo_elect(solo);
    solo_flush(solo);

    solo_receive(solo, APPEND_REPLY, (RaftMessage){.from = 2, .term = 1, .index = 1, .checked = 1});
    solo_ack(solo, 3, 99);
    ck_assert_uint_eq(solo->status->commit_index, 0);
}
END_TEST

START_TEST(steady_load_does_not_starve_commit)
{
    solo_establish(solo);
    solo_propose(solo, 1);

    /* Whenever a flush ends, a later write is already waiting. */
    for (uint64_t index = 2; index < 50; index++) {
        solo_propose(solo, 1);
        solo_ack(solo, 2, index);
        solo_flush_oldest(solo);
        ck_assert_uint_eq(solo->status->commit_index, index);
    }
}
END_TEST

START_TEST(a_pipeline_stops_at_the_window_and_goes_on_with_acknowledgements)
{
    solo_establish(solo);
    solo_propose(solo, 100);

    size_t entry_bytes = solo->status->log_bytes / solo->status->last_index;
    size_t sent = solo_entries_sent(solo, 2);
    ck_assert_uint_gt(sent * entry_bytes, WINDOW_BYTES - APPEND_BYTES);
    ck_assert_uint_le((sent - 1) * entry_bytes, WINDOW_BYTES);
    ck_assert_uint_le(solo_expect(solo, APPEND, 2)->n_entries * entry_bytes, APPEND_BYTES);

    solo_ack(solo, 2, 1 + 5);
    ck_assert_uint_eq(solo_entries_sent(solo, 2), 5);
}
END_TEST

START_TEST(an_entry_larger_than_the_window_goes_alone_once_the_throttle_opens)
{
    static const uint8_t large[2 * WINDOW_BYTES];

    solo_establish(solo);
    solo->host.throttled = true;
    raft_propose(solo->raft, bytes_of(large, sizeof(large)));
    solo_propose(solo, 1);
    ck_assert_uint_eq(solo->sent_count, 0);

    solo->host.throttled = false;
    solo_step(solo);
    ck_assert_uint_eq(solo_entries_sent(solo, 2), 1);
}
END_TEST

START_TEST(a_follower_that_is_slow_to_flush_is_sent_nothing_twice)
{
    solo_establish(solo);
    solo_propose(solo, 3);

    for (int i = 0; i < 20; i++) {
        solo_wait(solo, HEARTBEAT_US);
        solo_heartbeat(solo);
        ck_assert_uint_eq(solo_entries_sent(solo, 2), 0);
        solo_receive(solo, HEARTBEAT_REPLY,
                     (RaftMessage){.from = 2, .term = 1, .index = 1, .checked = 4});
        ck_assert_uint_eq(solo->sent_count, 0);
    }
    ck_assert_int_eq(solo->status->role, RAFT_LEADER);
}
END_TEST

START_TEST(lost_entries_are_found_by_a_heartbeat_and_sent_again_once)
{
    solo_establish(solo);
    solo_propose(solo, 3);
    solo_heartbeat(solo);

    const RaftMessage *heartbeat = solo_expect(solo, HEARTBEAT, 2);
    ck_assert_uint_eq(heartbeat->index, 4);

    reject(heartbeat, 1, 1);
    solo_answer(solo, solo_expect(solo, HEARTBEAT, 2));
    ck_assert_uint_eq(solo_entries_sent(solo, 2), 3);

    reject(heartbeat, 1, 1);
    ck_assert_uint_eq(solo->sent_count, 0);
}
END_TEST

START_TEST(a_leader_goes_back_whole_terms_at_a_time)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 4}, "1133344");
    solo_elect(solo);

    reject(solo_expect(solo, APPEND, 3), 6, 2);
    ck_assert_uint_eq(solo_expect(solo, HEARTBEAT, 3)->index, 2);
}
END_TEST

START_TEST(a_snapshot_is_needed_only_once_the_follower_says_that_it_lacks_the_base)
{
    solo_establish(solo);
    commit_without_member_3_and_compact(100);
    ck_assert(!raft_progress(solo->raft, 3, solo->now_us).needs_snapshot);

    solo_heartbeat(solo);
    reject(solo_expect(solo, HEARTBEAT, 3), 20, 1);
    ck_assert(raft_progress(solo->raft, 3, solo->now_us).needs_snapshot);
    ck_assert_uint_eq(solo->sent_count, 0);

    solo_propose(solo, 1);
    solo_ack(solo, 3, 101);
    ck_assert(!raft_progress(solo->raft, 3, solo->now_us).needs_snapshot);
    ck_assert_uint_eq(solo_entries_sent(solo, 3), 1);
}
END_TEST

START_TEST(compaction_does_not_open_the_window_of_a_stuck_follower)
{
    solo_establish(solo);
    for (int i = 0; i < 100; i++) {
        commit_without_member_3_and_compact(1);
    }

    solo_propose(solo, 1);
    ck_assert_uint_eq(solo_entries_sent(solo, 3), 0);
}
END_TEST

START_TEST(there_is_no_membership_change_before_the_leader_has_committed_in_its_term)
{
    solo_elect(solo);
    solo_flush(solo);
    ck_assert(!change("1234", ""));

    solo_ack(solo, 2, 1);
    ck_assert(change("1234", ""));
}
END_TEST

START_TEST(membership_changes_one_voter_at_a_time)
{
    solo_establish(solo);
    ck_assert(!change("12345", ""));
    ck_assert(!change("124", ""));

    ck_assert(change("1234", "56"));
    ck_assert(!change("12345", "6"));

    /* The new majority is three of four, from the moment of the change. */
    solo_flush(solo);
    solo_ack(solo, 2, 2);
    solo_ack(solo, 5, 2);
    ck_assert_uint_eq(solo->status->commit_index, 1);
    solo_ack(solo, 4, 2);
    ck_assert(change("12345", "6"));
}
END_TEST

START_TEST(a_leader_that_removes_itself_leads_until_the_others_have_committed_that)
{
    solo_establish(solo);
    ck_assert(change("23", ""));
    ck_assert(!raft_lease_holds(solo->raft, solo->now_us));

    solo_flush(solo);
    solo_ack(solo, 2, 2);
    ck_assert_int_eq(solo->status->role, RAFT_LEADER);

    solo_ack(solo, 3, 2);
    ck_assert_int_eq(solo->status->role, RAFT_FOLLOWER);
    ck_assert_uint_eq(solo_expect(solo, HEARTBEAT, 2)->commit, 2);
    ck_assert_ptr_nonnull(solo_sent(solo, TIMEOUT_NOW, 3));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_new_leader_sends_a_no_op_at_once);
    tcase_add_test(tests, an_earlier_terms_entry_is_not_committed_by_counting_replicas);
    tcase_add_test(tests, a_leader_counts_only_what_it_flushed_and_can_commit_on_followers_alone);
    tcase_add_test(tests, an_acknowledgement_from_an_earlier_term_or_beyond_the_log_does_not_count);
    tcase_add_test(tests, steady_load_does_not_starve_commit);
    tcase_add_test(tests, a_pipeline_stops_at_the_window_and_goes_on_with_acknowledgements);
    tcase_add_test(tests, an_entry_larger_than_the_window_goes_alone_once_the_throttle_opens);
    tcase_add_test(tests, a_follower_that_is_slow_to_flush_is_sent_nothing_twice);
    tcase_add_test(tests, lost_entries_are_found_by_a_heartbeat_and_sent_again_once);
    tcase_add_test(tests, a_leader_goes_back_whole_terms_at_a_time);
    tcase_add_test(tests, a_snapshot_is_needed_only_once_the_follower_says_that_it_lacks_the_base);
    tcase_add_test(tests, compaction_does_not_open_the_window_of_a_stuck_follower);
    tcase_add_test(tests,
                   there_is_no_membership_change_before_the_leader_has_committed_in_its_term);
    tcase_add_test(tests, membership_changes_one_voter_at_a_time);
    tcase_add_test(tests, a_leader_that_removes_itself_leads_until_the_others_have_committed_that);
}
