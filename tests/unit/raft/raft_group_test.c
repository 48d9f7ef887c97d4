/* Stories of a whole group. Times are simulated: a message takes 1 ms, and a flush 2 ms. */
#include "tests/support/raft_group.h"
#include "tests/support/suite.h"

#define MOMENT_US (20 * MILLISECOND_US)

static struct group *group;

/* Three voters, of which member 1 leads term 1. */
static void set_up(void)
{
    group = group_create(3, 1);
    group_run(group, SECOND_US + MOMENT_US);
}

static void tear_down(void)
{
    group_destroy(group);
}

static void expect_service_from(uint64_t leader, uint64_t term)
{
    ck_assert_uint_eq(group_leader(group), leader);
    uint64_t index = group_propose(group, leader);

    group_run(group, HEARTBEAT_US);
    ck_assert_uint_eq(group_status(group, leader)->term, term);
    ck_assert_uint_eq(group_status(group, leader)->commit_index, index);
    ck_assert(raft_lease_holds(group_raft(group, leader), group_clock_us(group, leader)));
}

static void change(uint64_t leader, const char *voters, const char *learners)
{
    ck_assert(raft_propose_membership(
        group_raft(group, leader),
        membership_of(group->arena, member_set(voters), member_set(learners))));
    group_step(group, leader);
    group_run(group, 2 * HEARTBEAT_US);
}

static void transfer(uint64_t leader, uint64_t member)
{
    raft_transfer(group_raft(group, leader), member, group_clock_us(group, leader));
    group_step(group, leader);
}

START_TEST(a_new_groups_first_rank_leads_without_waiting_for_a_timeout)
{
    group_destroy(group);
    group = group_create(5, 1);
    group_run(group, MOMENT_US);
    expect_service_from(1, 1);
}
END_TEST

START_TEST(an_idle_group_stores_nothing)
{
    size_t leader_writes = group->nodes[1].host.written_count;
    size_t follower_writes = group->nodes[2].host.written_count;

    group_run(group, 60 * SECOND_US);
    ck_assert_uint_eq(group->nodes[1].host.written_count, leader_writes);
    ck_assert_uint_eq(group->nodes[2].host.written_count, follower_writes);
}
END_TEST

START_TEST(the_next_rank_takes_over_a_lease_after_the_link_to_the_leader_broke)
{
    group_crash(group, 1);
    group_run(group, LEASE_US + LEASE_US / 8 + MOMENT_US);
    expect_service_from(2, 2);
}
END_TEST

START_TEST(a_next_rank_with_the_shorter_log_costs_one_more_step)
{
    group->cut[1][2] = true;
    group_propose(group, 1);
    group_run(group, MOMENT_US);

    group_crash(group, 1);
    group_run(group, LEASE_US + 2 * LEASE_US / 8 + MOMENT_US);
    expect_service_from(3, 2);
}
END_TEST

START_TEST(followers_that_see_a_break_late_still_take_turns)
{
    group_isolate(group, 1);
    group_run(group, 2 * LEASE_US);
    group_crash(group, 1);
    group_run(group, LEASE_US / 4 + MOMENT_US);
    expect_service_from(2, 2);
}
END_TEST

START_TEST(an_election_succeeds_on_disks_far_slower_than_every_timeout)
{
    group->nodes[2].flush_us = 2 * SECOND_US;
    group->nodes[3].flush_us = 5 * SECOND_US;
    group_crash(group, 1);

    ck_assert_uint_eq(group_status(group, group_await_leader(group, 1))->term, 2);
}
END_TEST

START_TEST(slow_flushes_cause_no_election)
{
    for (uint64_t member = 1; member <= 3; member++) {
        group->nodes[member].flush_us = 5 * SECOND_US;
    }
    group_propose(group, 1);
    group_run(group, 6 * SECOND_US);

    ck_assert(group_has_converged(group));
    ck_assert_uint_eq(group_status(group, group_leader(group))->term, 1);
}
END_TEST

START_TEST(leadership_stays_with_any_one_link_cut_in_either_direction_or_both)
{
    for (uint64_t from = 1; from <= 3; from++) {
        for (uint64_t to = 1; to <= 3; to++) {
            group->cut[from][to] = true;
            group_run(group, 3 * SECOND_US);
            expect_service_from(1, 1);

            group->cut[to][from] = true;
            group_run(group, 3 * SECOND_US);
            expect_service_from(1, 1);
            group_heal(group);
        }
    }
}
END_TEST

START_TEST(a_leader_that_can_send_but_not_receive_is_replaced)
{
    group->cut[2][1] = true;
    group->cut[3][1] = true;
    group_run(group, 10 * SECOND_US);
    expect_service_from(2, 2);
}
END_TEST

START_TEST(a_cut_off_leaders_entries_are_replaced_and_its_return_causes_no_election)
{
    group_isolate(group, 1);
    group_propose(group, 1);
    change(1, "12", "");
    group_run(group, 10 * SECOND_US);

    group_heal(group);
    group_run(group, SECOND_US);
    expect_service_from(2, 2);
    ck_assert_uint_eq(group_status(group, 1)->membership->n_voters, 3);
}
END_TEST

START_TEST(a_removed_member_that_never_learns_of_it_does_not_disrupt)
{
    change(1, "12", "");
    group_run(group, 10 * SECOND_US);

    ck_assert_int_eq(group_status(group, 3)->role, RAFT_PRE_CANDIDATE);
    expect_service_from(1, 1);
}
END_TEST

START_TEST(a_blank_learner_catches_up_from_a_snapshot_and_can_then_lead)
{
    expect_service_from(1, 1);
    raft_host_compact(&group->nodes[1].host);

    change(1, "123", "4");
    ck_assert_uint_eq(group->snapshots_installed, 1);
    change(1, "1234", "");

    transfer(1, 4);
    group_run(group, MOMENT_US);
    expect_service_from(4, 2);
}
END_TEST

START_TEST(a_leader_with_a_stuck_disk_can_hand_over)
{
    group->nodes[1].flush_us = 1000 * SECOND_US;
    group_propose(group, 1);
    transfer(1, 3);
    group_run(group, MOMENT_US);
    expect_service_from(3, 2);
}
END_TEST

START_TEST(after_a_failed_transfer_the_leader_gets_a_fresh_term_and_its_lease_back)
{
    group_isolate(group, 3);
    transfer(1, 3);
    group_run(group, ELECTION_US + MOMENT_US);
    expect_service_from(1, 2);
}
END_TEST

START_TEST(after_all_crash_at_once_every_committed_entry_is_there)
{
    expect_service_from(1, 1);
    for (uint64_t member = 1; member <= 3; member++) {
        group_crash(group, member);
        group_restart(group, member);
    }

    group_run(group, LEASE_US + 3 * HEARTBEAT_US);
    ck_assert(group_has_converged(group));
    ck_assert_uint_eq(group->nodes[3].host.machine.base.index, 3);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_new_groups_first_rank_leads_without_waiting_for_a_timeout);
    tcase_add_test(tests, an_idle_group_stores_nothing);
    tcase_add_test(tests, the_next_rank_takes_over_a_lease_after_the_link_to_the_leader_broke);
    tcase_add_test(tests, a_next_rank_with_the_shorter_log_costs_one_more_step);
    tcase_add_test(tests, followers_that_see_a_break_late_still_take_turns);
    tcase_add_test(tests, an_election_succeeds_on_disks_far_slower_than_every_timeout);
    tcase_add_test(tests, slow_flushes_cause_no_election);
    tcase_add_test(tests, leadership_stays_with_any_one_link_cut_in_either_direction_or_both);
    tcase_add_test(tests, a_leader_that_can_send_but_not_receive_is_replaced);
    tcase_add_test(tests, a_cut_off_leaders_entries_are_replaced_and_its_return_causes_no_election);
    tcase_add_test(tests, a_removed_member_that_never_learns_of_it_does_not_disrupt);
    tcase_add_test(tests, a_blank_learner_catches_up_from_a_snapshot_and_can_then_lead);
    tcase_add_test(tests, a_leader_with_a_stuck_disk_can_hand_over);
    tcase_add_test(tests, after_a_failed_transfer_the_leader_gets_a_fresh_term_and_its_lease_back);
    tcase_add_test(tests, after_all_crash_at_once_every_committed_entry_is_there);
}
