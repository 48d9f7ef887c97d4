/* Leases, rounds, check-quorum and transfer. The leader is member 1 of three. */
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

static bool lease_holds(void)
{
    return raft_lease_holds(solo->raft, solo->now_us);
}

static void wait_with_member_2_answering(uint64_t duration_us)
{
    for (uint64_t waited_us = 0; waited_us < duration_us; waited_us += HEARTBEAT_US) {
        solo_heartbeat(solo);
        solo_answer(solo, solo_expect(solo, HEARTBEAT, 2));
        solo_wait(solo, HEARTBEAT_US);
    }
}

static void transfer(uint64_t member)
{
    raft_transfer(solo->raft, member, solo->now_us);
    solo_step(solo);
}

START_TEST(a_lease_runs_for_nine_tenths_from_when_the_heartbeat_left)
{
    solo_establish(solo);
    solo_wait(solo, LEASE_US);
    solo_heartbeat(solo);
    ck_assert(!lease_holds());

    const RaftMessage *heartbeat = solo_expect(solo, HEARTBEAT, 2);
    solo_wait(solo, LEASE_US * 9 / 10 - 1);
    solo_answer(solo, heartbeat);
    ck_assert(lease_holds());

    solo_wait(solo, 1);
    ck_assert(!lease_holds());
}
END_TEST

START_TEST(there_is_no_lease_before_the_leader_has_committed_in_its_term)
{
    solo_elect(solo);
    solo_answer(solo, solo_expect(solo, HEARTBEAT, 2));
    ck_assert(!lease_holds());

    solo_flush(solo);
    solo_ack(solo, 2, 1);
    ck_assert(lease_holds());
}
END_TEST

START_TEST(a_round_is_confirmed_only_by_answers_to_heartbeats_that_left_after_it_started)
{
    solo_establish(solo);
    uint64_t first = raft_start_round(solo->raft);
    ck_assert_uint_eq(raft_start_round(solo->raft), first);
    solo_step(solo);

    const RaftMessage *earlier = solo_expect(solo, HEARTBEAT, 2);
    uint64_t second = raft_start_round(solo->raft);
    solo_step(solo);

    const RaftMessage *later = solo_expect(solo, HEARTBEAT, 3);
    solo_answer(solo, earlier);
    ck_assert_uint_ge(solo->status->confirmed_round, first);
    ck_assert_uint_lt(solo->status->confirmed_round, second);

    solo_answer(solo, later);
    ck_assert_uint_ge(solo->status->confirmed_round, second);
}
END_TEST

START_TEST(a_learner_grants_no_lease_confirms_no_round_and_gets_no_handover)
{
    solo_destroy(solo);
    solo = solo_create("12", "3");
    solo_establish(solo);
    solo_wait(solo, LEASE_US);

    uint64_t round = raft_start_round(solo->raft);
    solo_heartbeat(solo);
    solo_answer(solo, solo_expect(solo, HEARTBEAT, 3));
    ck_assert(!lease_holds());
    ck_assert_uint_lt(solo->status->confirmed_round, round);

    transfer(3);
    ck_assert_uint_eq(solo->status->transferee, 0);
}
END_TEST

START_TEST(a_sole_voter_leads_at_once_and_needs_nobody)
{
    solo_destroy(solo);
    solo = solo_create("1", "");
    solo_wait(solo, 0);
    solo_flush(solo);
    solo_flush(solo);
    ck_assert_uint_eq(solo->status->commit_index, 1);

    solo_wait(solo, 10 * ELECTION_US);
    uint64_t round = raft_start_round(solo->raft);
    ck_assert_uint_eq(solo->status->confirmed_round, round);
    ck_assert(lease_holds());
}
END_TEST

START_TEST(a_leader_steps_down_without_a_quorum)
{
    solo_establish(solo);
    wait_with_member_2_answering(2 * ELECTION_US);
    ck_assert(raft_progress(solo->raft, 2, solo->now_us).responsive);
    ck_assert(!raft_progress(solo->raft, 3, solo->now_us).responsive);

    solo_wait(solo, ELECTION_US);
    ck_assert_int_ne(solo->status->role, RAFT_LEADER);
}
END_TEST

START_TEST(a_leader_whose_links_are_down_steps_down_after_a_lease)
{
    solo_establish(solo);
    raft_link_changed(solo->raft, 2, false, solo->now_us);
    raft_link_changed(solo->raft, 3, false, solo->now_us);

    solo_wait(solo, LEASE_US - 1);
    ck_assert_int_eq(solo->status->role, RAFT_LEADER);
    solo_wait(solo, 1);
    ck_assert_int_eq(solo->status->role, RAFT_FOLLOWER);
}
END_TEST

START_TEST(a_leader_that_stepped_down_does_not_win_the_same_term_again)
{
    solo_establish(solo);
    solo_wait(solo, ELECTION_US);
    solo_wait(solo, ELECTION_US);

    solo_receive(solo, VOTE_REPLY, (RaftMessage){.from = 3, .term = 1});
    ck_assert_int_eq(solo->status->role, RAFT_PRE_CANDIDATE);
}
END_TEST

START_TEST(a_stranger_with_a_higher_term_does_not_depose_a_leader_but_a_member_does)
{
    solo_establish(solo);
    solo_receive(solo, VOTE, (RaftMessage){.from = 4, .term = 9, .index = 9, .log_term = 8});
    solo_receive(solo, STALE_TERM, (RaftMessage){.from = 4, .term = 9});
    ck_assert_int_eq(solo->status->role, RAFT_LEADER);

    solo_receive(solo, STALE_TERM, (RaftMessage){.from = 3, .term = 9});
    ck_assert_int_eq(solo->status->role, RAFT_FOLLOWER);
}
END_TEST

START_TEST(a_transfer_waits_until_the_transferee_has_flushed_the_whole_log)
{
    solo_establish(solo);
    solo_propose(solo, 1);
    transfer(3);
    ck_assert_ptr_null(solo_sent(solo, TIMEOUT_NOW, 3));
    ck_assert(!raft_propose_membership(solo->raft, solo_membership(solo, "1234", "")));

    solo_ack(solo, 3, 2);
    ck_assert_ptr_nonnull(solo_sent(solo, TIMEOUT_NOW, 3));
}
END_TEST

START_TEST(after_timeout_now_no_other_log_grows_longer_than_the_transferees)
{
    solo_establish(solo);
    transfer(3);
    ck_assert_ptr_nonnull(solo_sent(solo, TIMEOUT_NOW, 3));

    solo_propose(solo, 1);
    ck_assert_ptr_nonnull(solo_sent(solo, APPEND, 3));
    ck_assert_ptr_null(solo_sent(solo, APPEND, 2));
}
END_TEST

START_TEST(a_transfer_that_never_sent_timeout_now_just_ends)
{
    solo_establish(solo);
    solo_propose(solo, 1);
    transfer(3);
    wait_with_member_2_answering(ELECTION_US);

    ck_assert_uint_eq(solo->status->transferee, 0);
    ck_assert(lease_holds());
}
END_TEST

START_TEST(timeout_now_voids_the_lease_for_the_rest_of_the_term)
{
    solo_establish(solo);
    transfer(3);
    ck_assert(!lease_holds());

    wait_with_member_2_answering(ELECTION_US - HEARTBEAT_US);
    ck_assert_int_eq(solo->status->role, RAFT_LEADER);
    ck_assert(!lease_holds());

    wait_with_member_2_answering(HEARTBEAT_US);
    ck_assert_uint_eq(solo_expect(solo, PRE_VOTE, 2)->term, 2);
}
END_TEST

START_TEST(a_timeout_now_from_an_earlier_term_starts_no_election)
{
    solo_receive(solo, HEARTBEAT, (RaftMessage){.from = 2, .term = 2});
    solo_receive(solo, TIMEOUT_NOW, (RaftMessage){.from = 2, .term = 1});
    ck_assert_int_eq(solo->status->role, RAFT_FOLLOWER);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_lease_runs_for_nine_tenths_from_when_the_heartbeat_left);
    tcase_add_test(tests, there_is_no_lease_before_the_leader_has_committed_in_its_term);
    tcase_add_test(tests,
                   a_round_is_confirmed_only_by_answers_to_heartbeats_that_left_after_it_started);
    tcase_add_test(tests, a_learner_grants_no_lease_confirms_no_round_and_gets_no_handover);
    tcase_add_test(tests, a_sole_voter_leads_at_once_and_needs_nobody);
    tcase_add_test(tests, a_leader_steps_down_without_a_quorum);
    tcase_add_test(tests, a_leader_whose_links_are_down_steps_down_after_a_lease);
    tcase_add_test(tests, a_leader_that_stepped_down_does_not_win_the_same_term_again);
    tcase_add_test(tests, a_stranger_with_a_higher_term_does_not_depose_a_leader_but_a_member_does);
    tcase_add_test(tests, a_transfer_waits_until_the_transferee_has_flushed_the_whole_log);
    tcase_add_test(tests, after_timeout_now_no_other_log_grows_longer_than_the_transferees);
    tcase_add_test(tests, a_transfer_that_never_sent_timeout_now_just_ends);
    tcase_add_test(tests, timeout_now_voids_the_lease_for_the_rest_of_the_term);
    tcase_add_test(tests, a_timeout_now_from_an_earlier_term_starts_no_election);
}
