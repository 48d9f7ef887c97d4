/* What a group does when a store has gone back to an earlier image. There is no directory here, so
 * no replica is rebuilt. */
#include "replica/lineage.h"
#include "tests/support/suite.h"
#include "tests/support/trio.h"

/* Ample for an election, or for anything else that is going to happen. */
#define SETTLE_US (4 * SECOND_US)

static struct memory_disk *images[TRIO_NODES + 1];

static void begin(uint32_t replicas)
{
    trio_begin(settings_default(), replicas);
    trio_write("old");
    for (uint32_t node = 1; node <= TRIO_NODES; node++) {
        images[node] = memory_disk_copy(trio_disk(node));
    }
}

static void tear_down(void)
{
    trio_end();
    for (uint32_t node = 1; node <= TRIO_NODES; node++) {
        memory_disk_destroy(images[node]);
    }
}

static void put_back(uint32_t node)
{
    trio_kill(node);
    memory_disk_swap(trio_disk(node), images[node]);
}

static ReplicaReport__Standing standing(uint32_t node)
{
    return trio_report(node)->replicas[0]->standing;
}

static bool has_set_aside(uint32_t node, const char *text)
{
    Bytes files = memory_disk_diverged(trio_disk(node));

    return files.len > 0 && memmem(files.data, files.len, text, strlen(text)) != NULL;
}

START_TEST(a_replica_that_went_back_does_not_vote_even_after_it_and_its_peers_restart)
{
    begin(TRIO_NODES);
    trio_write("new");
    trio_kill(1);
    trio_kill(3);
    put_back(2);
    trio_start(2);
    trio_start(3);
    trio_run(SETTLE_US);
    ck_assert_int_eq(standing(2), REPLICA_REPORT__STANDING__ROLLED_BACK);
    ck_assert_uint_eq(trio_leader(), 0);

    trio_kill(2);
    trio_start(2);
    trio_run(SETTLE_US);
    ck_assert_uint_eq(trio_leader(), 0);
    ck_assert_uint_eq(trio_counter(2, COUNTER_ROLLBACKS), 1);

    trio_start(1);
    ck_assert(trio_has(trio_await_leader(), "new"));
}
END_TEST

START_TEST(a_store_that_has_run_on_past_what_was_remembered_is_found_out_all_the_same)
{
    begin(TRIO_NODES);
    trio_write("new");
    put_back(2);
    trio_cut(2, 1, true);
    trio_cut(2, 3, true);
    for (int start = 0; start < LINEAGE_RUNS_MAX / 2; start++) {
        trio_start(2);
        trio_run(10 * MILLISECOND_US);
        trio_kill(2);
    }
    trio_start(2);
    trio_cut(2, 1, false);
    trio_run(SECOND_US);
    ck_assert_int_eq(standing(2), REPLICA_REPORT__STANDING__ROLLED_BACK);
}
END_TEST

static bool is_raft_of_node_1(uint32_t from, uint32_t to, enum message_type type, void *message)
{
    (void)to;
    (void)message;
    return from == 1 && type == MESSAGE_RAFT;
}

static bool is_report_of_node_1(uint32_t from, uint32_t to, enum message_type type, void *message)
{
    (void)to;
    (void)message;
    return from == 1 && type == MESSAGE_DAEMON_REPORT;
}

/* n1 tells the two that they went back, and then one kind of its messages is lost for a while. */
START_TEST(a_majority_that_went_back_waits_for_every_voter_and_elects_only_the_best_log)
{
    begin(TRIO_NODES);
    trio_write("new");
    put_back(2);
    put_back(3);
    trio_lose(_i == 0 ? is_report_of_node_1 : is_raft_of_node_1);
    trio_start(2);
    trio_start(3);
    trio_run(SETTLE_US);
    ck_assert_uint_eq(trio_leader(), 0);

    trio_lose(NULL);
    trio_run(SETTLE_US);
    for (uint32_t node = 1; node <= TRIO_NODES; node++) {
        ck_assert(trio_has(node, "new"));
        ck_assert_int_eq(standing(node), REPLICA_REPORT__STANDING__SOUND);
    }
    ck_assert_uint_eq(trio_report(2)->groups_set_back, 1);
}
END_TEST

/* Only n1 and n2 had the write, and n3 never had more than n2's image. */
static void lose_write_of_n1_and_n2(void)
{
    begin(TRIO_NODES);
    trio_kill(3);
    trio_write("new");
    trio_kill(1);
    put_back(2);
}

static bool is_raft_for_node_3(uint32_t from, uint32_t to, enum message_type type, void *message)
{
    (void)from;
    (void)message;
    return to == 3 && type == MESSAGE_RAFT;
}

/* n3 is sound but stale, n2 goes back as far, and n1 to an image that has the write. */
START_TEST(a_replica_that_went_back_helps_no_stale_one_to_win_while_the_best_is_slow)
{
    begin(TRIO_NODES);
    trio_kill(3);
    trio_lose(is_raft_for_node_3);
    trio_start(3);
    trio_write("new");
    memory_disk_destroy(images[1]);
    images[1] = memory_disk_copy(trio_disk(1));
    trio_write("newer");
    trio_run(SECOND_US);

    put_back(1);
    put_back(2);
    trio_lose(is_raft_of_node_1);
    trio_start(1);
    trio_start(2);
    trio_run(SETTLE_US);
    ck_assert_uint_eq(trio_report(2)->groups_set_back, 1);
    ck_assert_uint_eq(trio_leader(), 0);

    trio_lose(NULL);
    ck_assert(trio_has(trio_await_leader(), "new"));
}
END_TEST

/* The plan is later than the map's, so the leader takes no step of its own. */
static void change_members(uint32_t leader, size_t voter_count, size_t learner_count)
{
    uint64_t members[TRIO_NODES];
    Membership next = MEMBERSHIP__INIT;

    for (uint32_t i = 0; i < TRIO_NODES; i++) {
        members[i] = replica_member(trio_replica((leader - 1 + i) % TRIO_NODES + 1));
    }
    next.voters = members;
    next.n_voters = voter_count;
    next.learners = members + voter_count;
    next.n_learners = learner_count;
    next.plan_epoch = 2;
    ck_assert(raft_propose_membership(replica_raft(trio_replica(leader)), &next));
    replica_settle(trio_replica(leader));
    trio_run(SECOND_US);
}

static uint32_t stale_node;

static bool is_raft_for_stale_node(uint32_t from, uint32_t to, enum message_type type,
                                   void *message)
{
    (void)from;
    (void)message;
    return to == stale_node && type == MESSAGE_RAFT;
}

/* Only the leader and the new voter have its promotion, and the write after it. */
START_TEST(a_replica_that_went_back_waits_for_a_learner_that_may_have_been_promoted)
{
    begin(TRIO_NODES);
    uint32_t leader = trio_leader();
    stale_node = leader % TRIO_NODES + 1;
    uint32_t promoted = stale_node % TRIO_NODES + 1;

    change_members(leader, 2, 0);
    change_members(leader, 2, 1);
    trio_lose(is_raft_for_stale_node);
    change_members(leader, 3, 0);
    trio_write("new");

    trio_kill(promoted);
    put_back(leader);
    trio_lose(NULL);
    trio_start(leader);
    trio_run(SETTLE_US);
    ck_assert_uint_eq(trio_leader(), 0);

    trio_start(promoted);
    ck_assert(trio_has(trio_await_leader(), "new"));
    ck_assert_uint_eq(trio_report(leader)->groups_set_back, 0);
}
END_TEST

START_TEST(a_replica_whose_image_shows_it_as_the_sole_voter_does_not_lead_a_group_that_has_grown)
{
    begin(TRIO_NODES);
    uint32_t leader = trio_leader();

    change_members(leader, 2, 0);
    change_members(leader, 1, 0);
    memory_disk_destroy(images[leader]);
    images[leader] = memory_disk_copy(trio_disk(leader));
    for (size_t voters = 1; voters < TRIO_NODES; voters++) {
        change_members(leader, voters, 1);
        change_members(leader, voters + 1, 0);
    }
    trio_write("new");

    put_back(leader);
    trio_start(leader);
    trio_run(SETTLE_US);
    ck_assert_int_eq(standing(leader), REPLICA_REPORT__STANDING__ROLLED_BACK);
    ck_assert(trio_has(trio_await_leader(), "new"));
}
END_TEST

/* In the second case n1 meets only n3 at first, which must not take it for a sound peer. */
START_TEST(a_replica_with_writes_that_the_group_went_on_without_is_set_aside)
{
    lose_write_of_n1_and_n2();
    trio_start(2);
    trio_start(3);
    trio_write("later");

    if (_i == 1) {
        trio_kill(2);
    }
    trio_start(1);
    trio_run(SETTLE_US);
    if (_i == 1) {
        ck_assert_uint_eq(trio_report(1)->n_disputed, 1);
        ck_assert_uint_eq(trio_leader(), 0);
        trio_start(2);
        trio_run(SETTLE_US);
    }

    ck_assert(has_set_aside(1, "{\"key\": \"new\", \"value\": \"v\"}\n"));
    ck_assert_ptr_null(trio_replica(1));
    ck_assert_uint_eq(trio_report(1)->diverged_files, 1);
    ck_assert(trio_has(trio_await_leader(), "later"));
}
END_TEST

START_TEST(a_diverged_replica_is_kept_while_its_file_cannot_be_written)
{
    lose_write_of_n1_and_n2();
    trio_start(2);
    trio_start(3);
    trio_write("later");

    memory_disk_set_full(trio_disk(1), true);
    trio_start(1);
    trio_run(SETTLE_US);
    ck_assert_ptr_nonnull(trio_replica(1));
    ck_assert_int_eq(standing(1), REPLICA_REPORT__STANDING__DIVERGED);

    trio_kill(1);
    memory_disk_set_full(trio_disk(1), false);
    trio_start(1);
    trio_run(SETTLE_US);
    ck_assert(has_set_aside(1, "\"new\""));
}
END_TEST

START_TEST(a_sole_voter_hears_its_peers_before_it_leads_and_goes_on_with_a_warning)
{
    begin(1);
    uint32_t node = trio_leader();
    trio_write("new");
    trio_run(SECOND_US);
    put_back(node);
    for (uint32_t other = 1; other <= TRIO_NODES; other++) {
        trio_cut(node, other, true);
    }
    trio_start(node);
    trio_run(settings_default().lease_us / 2);
    ck_assert_uint_eq(trio_leader(), 0);

    trio_cut(node, node % TRIO_NODES + 1, false);
    trio_await_leader();
    ck_assert_uint_eq(trio_counter(node, COUNTER_ROLLBACKS), 1);
    ck_assert_uint_eq(trio_report(node)->groups_set_back, 1);
    ck_assert(trio_has(node, "old"));
}
END_TEST

/* The follower's marks are kept from the others, so nobody can tell. */
static bool hides_marks(uint32_t from, uint32_t to, enum message_type type, void *message)
{
    (void)from;
    (void)to;
    if (type == MESSAGE_RAFT) {
        ((RaftBatch *)message)->mark->record = 0;
    }
    return type == MESSAGE_STORE_MARK;
}

START_TEST(a_follower_whose_loss_nobody_noticed_gets_the_entries_again)
{
    begin(TRIO_NODES);
    uint32_t follower = trio_leader() % TRIO_NODES + 1;
    trio_lose(hides_marks);
    trio_propose("new", 1, true);
    trio_run(10 * MILLISECOND_US);
    put_back(follower);
    trio_start(follower);

    trio_run(SETTLE_US);
    ck_assert_uint_eq(trio_counter(follower, COUNTER_ROLLBACKS), 0);
    ck_assert(trio_has(follower, "new"));
}
END_TEST

START_TEST(a_run_that_is_resumed_from_an_image_of_its_memory_finds_that_it_went_back)
{
    begin(TRIO_NODES);
    struct arena *arena = arena_create();
    Lineage own = LINEAGE__INIT;

    lineage_add_run(&own, 0, 7, arena);
    Lineage *remembered = message_copy(&own, arena);
    lineage_latest(remembered)->last_record = 50;
    ck_assert_uint_eq(lineage_first_run_after_rollback(&own, 50, remembered), 0);
    ck_assert_uint_eq(lineage_first_run_after_rollback(&own, 49, remembered), 2);

    /* A peer's copy may be of runs long past, but not of runs yet to come. */
    for (int run = 0; run < 2 * LINEAGE_RUNS_MAX; run++) {
        lineage_add_run(&own, 50, 8, arena);
    }
    ck_assert_uint_eq(lineage_first_run_after_rollback(&own, 50, remembered), 0);
    ck_assert_uint_eq(lineage_first_run_after_rollback(remembered, 50, &own), 1);
    arena_release(arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, tear_down);
    tcase_add_test(tests,
                   a_replica_that_went_back_does_not_vote_even_after_it_and_its_peers_restart);
    tcase_add_test(tests,
                   a_store_that_has_run_on_past_what_was_remembered_is_found_out_all_the_same);
    tcase_add_loop_test(
        tests, a_majority_that_went_back_waits_for_every_voter_and_elects_only_the_best_log, 0, 2);
    tcase_add_test(tests,
                   a_replica_that_went_back_helps_no_stale_one_to_win_while_the_best_is_slow);
    tcase_add_loop_test(tests, a_replica_with_writes_that_the_group_went_on_without_is_set_aside, 0,
                        2);
    tcase_add_test(tests, a_replica_that_went_back_waits_for_a_learner_that_may_have_been_promoted);
    tcase_add_test(
        tests,
        a_replica_whose_image_shows_it_as_the_sole_voter_does_not_lead_a_group_that_has_grown);
    tcase_add_test(tests, a_diverged_replica_is_kept_while_its_file_cannot_be_written);
    tcase_add_test(tests, a_sole_voter_hears_its_peers_before_it_leads_and_goes_on_with_a_warning);
    tcase_add_test(tests, a_follower_whose_loss_nobody_noticed_gets_the_entries_again);
    tcase_add_test(tests,
                   a_run_that_is_resumed_from_an_image_of_its_memory_finds_that_it_went_back);
}
