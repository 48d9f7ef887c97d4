/* When a replica campaigns, and whom it votes for. It is member 1 of three. */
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

static void become_candidate(void)
{
    solo_wait(solo, 2 * ELECTION_US);
    solo_receive(solo, PRE_VOTE_REPLY, (RaftMessage){.from = 2, .term = solo->status->term + 1});
    ck_assert_int_eq(solo->status->role, RAFT_CANDIDATE);
}

static bool grants_vote(RaftMessage request)
{
    solo_receive(solo, VOTE, request);
    if (solo_sent(solo, VOTE_REPLY, request.from) == NULL) {
        solo_flush(solo);
    }
    return solo_sent(solo, VOTE_REPLY, request.from) != NULL;
}

static bool grants_pre_vote(RaftMessage request)
{
    solo_receive(solo, PRE_VOTE, request);
    return solo_sent(solo, PRE_VOTE_REPLY, request.from) != NULL;
}

START_TEST(a_pre_vote_changes_no_term_and_stores_nothing)
{
    solo_wait(solo, 2 * ELECTION_US);
    ck_assert_uint_eq(solo_expect(solo, PRE_VOTE, 2)->term, 1);
    ck_assert(grants_pre_vote((RaftMessage){.from = 3, .term = 5}));

    ck_assert_uint_eq(solo->status->term, 0);
    ck_assert_uint_eq(solo->host.written_count, 0);
}
END_TEST

START_TEST(a_vote_leaves_only_after_its_flush)
{
    solo_receive(solo, STALE_TERM, (RaftMessage){.from = 3, .term = 1});
    solo_receive(solo, VOTE, (RaftMessage){.from = 2, .term = 1});
    ck_assert_uint_eq(solo->sent_count, 0);

    solo_flush_oldest(solo);
    ck_assert_uint_eq(solo->sent_count, 0);

    solo_flush(solo);
    ck_assert_ptr_nonnull(solo_sent(solo, VOTE_REPLY, 2));
}
END_TEST

START_TEST(there_is_no_second_vote_in_a_term_even_after_a_restart)
{
    ck_assert(grants_vote((RaftMessage){.from = 2, .term = 1}));
    ck_assert(!grants_vote((RaftMessage){.from = 3, .term = 1}));

    solo_restart(solo);
    solo_wait(solo, LEASE_US);
    ck_assert(!grants_vote((RaftMessage){.from = 3, .term = 1}));
    ck_assert(grants_vote((RaftMessage){.from = 2, .term = 1}));
}
END_TEST

START_TEST(a_transfer_gets_no_second_vote_in_a_term)
{
    ck_assert(grants_vote((RaftMessage){.from = 2, .term = 1}));
    ck_assert(!grants_vote((RaftMessage){.from = 3, .term = 1, .transfer = true}));
}
END_TEST

START_TEST(a_vote_goes_only_to_a_log_that_is_as_up_to_date)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 2}, "122");
    solo_wait(solo, LEASE_US);

    ck_assert(!grants_pre_vote((RaftMessage){.from = 3, .term = 3, .index = 2, .log_term = 2}));
    ck_assert(!grants_vote((RaftMessage){.from = 3, .term = 3, .index = 2, .log_term = 2}));
    ck_assert(!grants_vote((RaftMessage){.from = 3, .term = 4, .index = 9, .log_term = 1}));
    ck_assert(grants_vote((RaftMessage){.from = 3, .term = 5, .index = 1, .log_term = 3}));
}
END_TEST

START_TEST(a_candidate_does_not_lead_before_its_own_vote_is_flushed)
{
    become_candidate();
    solo_receive(solo, VOTE_REPLY, (RaftMessage){.from = 2, .term = 1});
    solo_receive(solo, VOTE_REPLY, (RaftMessage){.from = 3, .term = 1});
    ck_assert_int_eq(solo->status->role, RAFT_CANDIDATE);

    solo_flush(solo);
    ck_assert_int_eq(solo->status->role, RAFT_LEADER);
}
END_TEST

START_TEST(a_flush_that_ends_after_the_role_changed_makes_no_leader)
{
    become_candidate();
    solo_receive(solo, VOTE_REPLY, (RaftMessage){.from = 2, .term = 1});
    solo_receive(solo, HEARTBEAT, (RaftMessage){.from = 3, .term = 2});

    solo_flush(solo);
    ck_assert_int_eq(solo->status->role, RAFT_FOLLOWER);
}
END_TEST

START_TEST(repeated_stale_and_learners_votes_do_not_count)
{
    solo_destroy(solo);
    solo = solo_create("12345", "6");
    solo_receive(solo, TIMEOUT_NOW, (RaftMessage){.from = 2, .term = 1});
    solo_flush(solo);

    solo_receive(solo, VOTE_REPLY, (RaftMessage){.from = 2, .term = 2});
    solo_receive(solo, VOTE_REPLY, (RaftMessage){.from = 2, .term = 2});
    solo_receive(solo, VOTE_REPLY, (RaftMessage){.from = 3, .term = 1});
    solo_receive(solo, VOTE_REPLY, (RaftMessage){.from = 6, .term = 2});
    ck_assert_int_eq(solo->status->role, RAFT_CANDIDATE);

    solo_receive(solo, VOTE_REPLY, (RaftMessage){.from = 3, .term = 2});
    ck_assert_int_eq(solo->status->role, RAFT_LEADER);
}
END_TEST

START_TEST(there_is_no_campaign_on_entries_that_are_not_durable)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "11");
    solo_receive(solo, TIMEOUT_NOW, (RaftMessage){.from = 2, .term = 1});
    solo_wait(solo, 2 * ELECTION_US);
    ck_assert_int_eq(solo->status->role, RAFT_FOLLOWER);
    ck_assert_uint_eq(solo->status->leader, 0);

    solo_flush(solo);
    solo_wait(solo, 0);
    ck_assert_uint_eq(solo_expect(solo, PRE_VOTE, 3)->index, 2);
}
END_TEST

START_TEST(a_follower_helps_elect_no_other_while_it_hears_its_leader)
{
    solo_receive(solo, HEARTBEAT, (RaftMessage){.from = 2, .term = 1});
    solo_wait(solo, LEASE_US - 1);
    ck_assert(!grants_pre_vote((RaftMessage){.from = 3, .term = 2}));
    ck_assert(!grants_vote((RaftMessage){.from = 3, .term = 2}));
    ck_assert_uint_eq(solo->status->term, 1);

    solo_wait(solo, 1);
    ck_assert(grants_vote((RaftMessage){.from = 3, .term = 2}));
}
END_TEST

START_TEST(a_promise_outlives_a_restart)
{
    solo_receive(solo, HEARTBEAT, (RaftMessage){.from = 2, .term = 1});
    solo_flush(solo);
    solo_restart(solo);
    ck_assert(!grants_vote((RaftMessage){.from = 3, .term = 2}));

    solo_wait(solo, LEASE_US);
    ck_assert(grants_vote((RaftMessage){.from = 3, .term = 2}));
}
END_TEST

START_TEST(no_lease_is_promised_that_a_restart_would_forget)
{
    RaftMessage heartbeat = {.from = 2, .term = 1, .lease_end_us = 7};

    solo_receive(solo, HEARTBEAT, heartbeat);
    ck_assert_uint_eq(solo_expect(solo, HEARTBEAT_REPLY, 2)->lease_end_us, 0);

    solo_flush(solo);
    solo_receive(solo, HEARTBEAT, heartbeat);
    ck_assert_uint_eq(solo_expect(solo, HEARTBEAT_REPLY, 2)->lease_end_us, 7);
}
END_TEST

START_TEST(a_replica_without_a_membership_votes_and_takes_entries_but_never_campaigns)
{
    solo_destroy(solo);
    solo = solo_create("", "");

    ck_assert(grants_vote((RaftMessage){.from = 2, .term = 1}));
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "11");
    solo_flush(solo);
    ck_assert_uint_eq(solo_expect(solo, APPEND_REPLY, 2)->index, 2);

    solo_wait(solo, 2 * ELECTION_US);
    ck_assert_uint_eq(solo->status->deadline_us, NEVER);
}
END_TEST

START_TEST(a_voter_campaigns_until_its_removal_is_committed)
{
    RaftMessage commit = {.from = 2, .term = 1, .index = 1, .log_term = 1, .commit = 1};

    solo_append_membership(solo, (RaftMessage){.from = 2, .term = 1},
                           solo_membership(solo, "23", "1"));
    solo_flush(solo);
    solo_wait(solo, 2 * ELECTION_US);
    solo_receive(solo, PRE_VOTE_REPLY, (RaftMessage){.from = 2, .term = 2});
    ck_assert_int_eq(solo->status->role, RAFT_PRE_CANDIDATE);

    solo_receive(solo, HEARTBEAT, commit);
    solo_wait(solo, 2 * ELECTION_US);
    ck_assert_int_eq(solo->status->role, RAFT_FOLLOWER);
}
END_TEST

START_TEST(an_unfit_replica_never_campaigns)
{
    raft_set_rank(solo->raft, RAFT_RANK_UNFIT);
    solo_receive(solo, TIMEOUT_NOW, (RaftMessage){.from = 2, .term = 1});
    solo_wait(solo, 10 * ELECTION_US);
    ck_assert_int_eq(solo->status->role, RAFT_FOLLOWER);
}
END_TEST

START_TEST(a_pre_candidate_asks_again_when_a_shorter_log_shows_that_its_promise_ended)
{
    solo_append(solo, (RaftMessage){.from = 2, .term = 1}, "11");
    solo_flush(solo);
    solo_wait(solo, 2 * ELECTION_US);

    ck_assert(!grants_pre_vote((RaftMessage){.from = 3, .term = 2, .index = 1, .log_term = 1}));
    ck_assert_ptr_nonnull(solo_sent(solo, PRE_VOTE, 3));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_pre_vote_changes_no_term_and_stores_nothing);
    tcase_add_test(tests, a_vote_leaves_only_after_its_flush);
    tcase_add_test(tests, there_is_no_second_vote_in_a_term_even_after_a_restart);
    tcase_add_test(tests, a_transfer_gets_no_second_vote_in_a_term);
    tcase_add_test(tests, a_vote_goes_only_to_a_log_that_is_as_up_to_date);
    tcase_add_test(tests, a_candidate_does_not_lead_before_its_own_vote_is_flushed);
    tcase_add_test(tests, a_flush_that_ends_after_the_role_changed_makes_no_leader);
    tcase_add_test(tests, repeated_stale_and_learners_votes_do_not_count);
    tcase_add_test(tests, there_is_no_campaign_on_entries_that_are_not_durable);
    tcase_add_test(tests, a_follower_helps_elect_no_other_while_it_hears_its_leader);
    tcase_add_test(tests, a_promise_outlives_a_restart);
    tcase_add_test(tests, no_lease_is_promised_that_a_restart_would_forget);
    tcase_add_test(tests,
                   a_replica_without_a_membership_votes_and_takes_entries_but_never_campaigns);
    tcase_add_test(tests, a_voter_campaigns_until_its_removal_is_committed);
    tcase_add_test(tests, an_unfit_replica_never_campaigns);
    tcase_add_test(tests,
                   a_pre_candidate_asks_again_when_a_shorter_log_shows_that_its_promise_ended);
}
