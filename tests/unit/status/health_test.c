/* What `ringvote status` and `ringvote txns` make of the daemons' reports. */
#include "status/txn_list.h"
#include "tests/support/health_sample.h"

START_TEST(a_whole_cluster_is_healthy_and_counts_each_key_and_vote_once)
{
    leader_of(0)->prepared = 2;
    leader_of(1)->prepared = 1;
    const struct health *health = assess("All is well: ");

    ck_assert(health->healthy && health->settled);
    ck_assert_uint_eq(health->in_doubt, 3);
    ck_assert_uint_eq(health->keys, 60);
    ck_assert_uint_eq(health->nodes[2].replicas, SHARDS);
    ck_assert_uint_eq(health->nodes[2].leads, SHARDS / NODES);
}
END_TEST

START_TEST(a_kvd_that_nobody_hears_is_down_unless_it_is_the_one_that_answers)
{
    for (size_t i = 0; i < report->n_daemons; i++) {
        report->daemons[i]->n_kvds_up = 0;
    }
    const struct health *health =
        assess("n2.kvd and n3.kvd are not answering, but every shard is serving: start them");

    ck_assert(!health->healthy && health->nodes[0].up && !health->nodes[1].up);
}
END_TEST

START_TEST(without_coordinators_the_nodes_are_up_but_the_cluster_is_not_healthy)
{
    report->n_daemons = NODES;
    const struct health *health = assess("transactions across shards cannot run");

    ck_assert(!health->healthy && health->settled && health->nodes[0].up);
}
END_TEST

START_TEST(a_leader_without_a_majority_does_not_count)
{
    report->n_daemons = 1;
    report->daemons[0]->n_kvds_up = 0;
    const struct health *health = assess(
        "6 of 6 shards have no majority and cannot serve, because n2 and n3 are not answering");

    ck_assert_uint_eq(health->nodes[0].leads, 0);
}
END_TEST

START_TEST(of_two_leaders_the_later_term_wins)
{
    ReplicaReport *rival = report->daemons[member_node(leader_of(0)->member) % NODES]->replicas[0];
    rival->leader = true;
    rival->term = 2;

    ck_assert_uint_eq(assess("All is well")->shards[0].leader, member_node(rival->member));
}
END_TEST

START_TEST(a_lagging_or_missing_replica_is_unhealthy)
{
    leader_of(0)->lagging = &report->routes->map->shards[0]->target[1];
    leader_of(0)->n_lagging = 1;
    ck_assert(!assess("1 of 6 shards has a replica that is missing or behind")->healthy);

    report->daemons[member_node(leader_of(SHARDS - 1)->member) % NODES]->n_replicas--;
    ck_assert(!assess("2 of 6 shards have a replica")->healthy);
}
END_TEST

START_TEST(a_snapshot_that_slows_writers_is_told_of_with_its_progress)
{
    CatchUp progress = CATCH_UP__INIT;
    CatchUp *all[] = {&progress};

    progress.member = member_of(2, 3);
    progress.percent_sent = 40;
    leader_of(1)->catching_up = all;
    leader_of(1)->n_catching_up = 1;
    assess("All is well");

    progress.slows_writers = true;
    ck_assert(assess("shard 1 on n3 (40% sent). Writes to such a shard are slowed")->healthy);
}
END_TEST

START_TEST(each_trace_of_a_rollback_is_told_of)
{
    DaemonReport *daemon = report->daemons[1];
    peer_id disputed = peer_of(PEER_WORKERD, 3);

    daemon->groups_set_back = 1;
    ck_assert(assess("n2.workerd came back from an old disk image and could not")->healthy);

    daemon->diverged_files = 1;
    ck_assert(!assess("n2.workerd had entries that the majority lacks")->healthy);

    daemon->disputed = &disputed;
    daemon->n_disputed = 1;
    assess("n3.workerd came back from an old disk image, and the daemons");

    daemon->replicas[0]->standing = REPLICA_REPORT__STANDING__ROLLED_BACK;
    assess("n2.workerd came back from an old disk image, so 1 replica does not vote");
}
END_TEST

START_TEST(a_move_is_healthy_but_not_settled)
{
    report->routes->map->shards[3]->target[2] = member_of(2, 4);
    const struct health *health = assess("1 of 6 shards has a replica on the move");

    ck_assert(health->healthy && !health->settled);

    leader_of(3)->leader = false;
    assess("1 of 6 shards has no leader, as happens for a moment while shards move");
}
END_TEST

START_TEST(a_failed_node_that_is_heard_again_is_not_settled)
{
    report->routes->map->nodes[2]->state = NODE__STATE__FAILED;
    ck_assert(!assess("All is well")->settled);
}
END_TEST

START_TEST(a_map_that_a_daemon_has_replaced_is_not_settled)
{
    report->daemons[1]->map_epoch = report->routes->map->epoch;
    ck_assert(assess("All is well")->settled);
    report->daemons[1]->map_epoch++;
    ck_assert(!assess("All is well")->settled);
}
END_TEST

START_TEST(a_stand_in_leader_awaits_a_handover_unless_the_intended_one_is_drained)
{
    Map *map = report->routes->map;
    uint32_t intended = member_node(map->shards[0]->target[0]);
    ck_assert(assess("All is well")->balanced);

    leader_of(0)->leader = false;
    report->daemons[intended % NODES]->replicas[0]->leader = true;
    ck_assert(!assess("All is well")->balanced);

    map->nodes[intended - 1]->state = NODE__STATE__DRAINED;
    ck_assert(assess(" is drained")->balanced);
}
END_TEST

START_TEST(a_full_disk_is_named)
{
    report->daemons[1]->disk_full = true;
    ck_assert(assess("The disk is full on n2")->nodes[1].disk_full);
}
END_TEST

START_TEST(a_write_quorum_that_cannot_be_met_is_not_called_serving)
{
    report->routes->map->write_quorum = NODES;
    report->daemons[NODES - 1] = report->daemons[--report->n_daemons];
    assess("n3.workerd is not answering, so 6 of 6 shards have too few replicas");
}
END_TEST

START_TEST(a_directory_without_a_majority_is_mentioned)
{
    report->n_daemons = NODES + 1;
    assess("so the ring cannot be changed or repaired");
}
END_TEST

START_TEST(the_cause_of_a_lag_comes_before_the_lag)
{
    uint64_t member = member_of(1, member_node(leader_of(0)->member) % NODES + 1);
    leader_of(0)->lagging = &member;
    leader_of(0)->n_lagging = 1;
    assess(arena_print(arena, "missing or behind on n%u: ", member_node(member)));

    report->daemons[0]->fitness = report->daemons[1]->fitness = GOSSIP__FITNESS__CUT_OFF;
    assess("n1 and n2 could not reach a daemon that the others can");

    report->daemons[2]->fitness = GOSSIP__FITNESS__UNFIT;
    assess("A daemon on n3 is stopping or its disk hangs");
}
END_TEST

START_TEST(reports_of_unknown_nodes_and_shards_are_ignored)
{
    add_replica(add_daemon(77, HELLO__ROLE__WORKERD), SHARDS_MAX, report->routes->map->directory);
    add_daemon(1, (Hello__Role)99);

    ck_assert(assess("All is well")->healthy);
}
END_TEST

START_TEST(a_report_without_a_map_is_an_error)
{
    struct error error;
    report->routes = NULL;

    ck_assert_ptr_null(health_assess(report, arena, &error));
    ck_assert_ptr_nonnull(strstr(error.text, "not joined"));
}
END_TEST

static TxnReport *add_txn(DaemonReport *daemon, uint64_t sequence, char *state)
{
    static uint32_t participants[] = {4, 5};
    TxnReport *txn = message_create(&txn_report__descriptor, arena);

    txn->txn = message_create(&txn_id__descriptor, arena);
    txn->txn->origin = member_of(123, 2);
    txn->txn->sequence = sequence;
    txn->state = state;
    txn->participants = participants;
    txn->n_participants = 2;
    ARENA_APPEND(arena, daemon->txns, daemon->n_txns, txn);
    return txn;
}

START_TEST(each_transaction_is_one_row_and_open_ones_come_first)
{
    add_txn(report->daemons[NODES + 1], 7, "COMMIT")->ended = true;
    add_txn(report->daemons[NODES + 1], 8, "WAIT");
    add_txn(report->daemons[0], 8, "READY")->shard = 5;

    json_t *rows = txn_list_json(txn_list_gather(report, arena), report->routes->map);
    char *first = json_dumps(json_array_get(rows, 0), JSON_COMPACT);

    ck_assert_uint_eq(json_array_size(rows), 2);
    ck_assert_str_eq(first, "{\"id\":\"00000000007b0002-8\",\"coordinator\":\"n2\","
                            "\"state\":\"WAIT\",\"ended\":false,\"age_ms\":0,\"shards\":"
                            "[{\"id\":4,\"state\":\"INIT\"},{\"id\":5,\"state\":\"READY\"}]}");
    free(first);
    json_decref(rows);
}
END_TEST

START_TEST(an_outcome_that_a_worker_knows_outweighs_a_coordinator_that_came_too_late)
{
    DaemonReport *worker = report->daemons[2];
    TxnReport *late = add_txn(report->daemons[NODES + 1], 7, "UNKNOWN");
    TxnReport taken_over = *late;

    taken_over.state = "COMMIT";
    ARENA_APPEND(arena, worker->taken_over, worker->n_taken_over, &taken_over);
    struct txn_list list = txn_list_gather(report, arena);

    ck_assert_uint_eq(list.count, 1);
    ck_assert_str_eq(list.rows[0].state, "COMMIT");
    ck_assert_uint_eq(list.rows[0].finished_by, 3);
}
END_TEST

START_TEST(a_failure_in_one_shard_is_no_retry_whatever_the_others_said)
{
    TxnReport *txn = add_txn(report->daemons[NODES], 7, "ABORT");
    Vote conflict = VOTE__INIT;
    Vote failure = VOTE__INIT;

    conflict.reason = VOTE__REASON__CONFLICT;
    ARENA_APPEND(arena, txn->noes, txn->n_noes, &conflict);
    ck_assert(txn_row_is_retry(txn_list_gather(report, arena).rows));

    failure.reason = VOTE__REASON__FAILED;
    ARENA_APPEND(arena, txn->noes, txn->n_noes, &failure);
    ck_assert(!txn_row_is_retry(txn_list_gather(report, arena).rows));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_whole_cluster_is_healthy_and_counts_each_key_and_vote_once);
    tcase_add_test(tests, a_kvd_that_nobody_hears_is_down_unless_it_is_the_one_that_answers);
    tcase_add_test(tests, without_coordinators_the_nodes_are_up_but_the_cluster_is_not_healthy);
    tcase_add_test(tests, a_leader_without_a_majority_does_not_count);
    tcase_add_test(tests, of_two_leaders_the_later_term_wins);
    tcase_add_test(tests, a_lagging_or_missing_replica_is_unhealthy);
    tcase_add_test(tests, a_snapshot_that_slows_writers_is_told_of_with_its_progress);
    tcase_add_test(tests, each_trace_of_a_rollback_is_told_of);
    tcase_add_test(tests, a_move_is_healthy_but_not_settled);
    tcase_add_test(tests, a_failed_node_that_is_heard_again_is_not_settled);
    tcase_add_test(tests, a_map_that_a_daemon_has_replaced_is_not_settled);
    tcase_add_test(tests, a_stand_in_leader_awaits_a_handover_unless_the_intended_one_is_drained);
    tcase_add_test(tests, a_full_disk_is_named);
    tcase_add_test(tests, a_write_quorum_that_cannot_be_met_is_not_called_serving);
    tcase_add_test(tests, a_directory_without_a_majority_is_mentioned);
    tcase_add_test(tests, the_cause_of_a_lag_comes_before_the_lag);
    tcase_add_test(tests, reports_of_unknown_nodes_and_shards_are_ignored);
    tcase_add_test(tests, a_report_without_a_map_is_an_error);
    tcase_add_test(tests, each_transaction_is_one_row_and_open_ones_come_first);
    tcase_add_test(tests,
                   an_outcome_that_a_worker_knows_outweighs_a_coordinator_that_came_too_late);
    tcase_add_test(tests, a_failure_in_one_shard_is_no_retry_whatever_the_others_said);
}
