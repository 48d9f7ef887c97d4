/* What is wrong with a cluster or at risk, and the advice that goes with it. */
#include "status/findings.h"
#include "tests/support/health_sample.h"

static peer_id worker(uint32_t node)
{
    return peer_of(PEER_WORKERD, node);
}

static Links *links_of(Links **place, peer_id daemon)
{
    if (*place == NULL) {
        *place = message_create(&links__descriptor, arena);
        (*place)->daemon = daemon;
    }
    return *place;
}

static void hear(Links *links, peer_id daemon)
{
    ARENA_APPEND(arena, links->heard, links->n_heard, daemon);
}

static LinkFailure *add_failure(Links *links, peer_id to, LinkFailure__Cause cause, char *detail)
{
    LinkFailure *failure = message_create(&link_failure__descriptor, arena);

    failure->from = links->daemon;
    failure->to = to;
    failure->cause = cause;
    failure->detail = detail;
    ARENA_APPEND(arena, links->failures, links->n_failures, failure);
    return failure;
}

/* Those of n1's kvd, which gathers the report. */
static Links *own_links(void)
{
    return links_of(&report->links, peer_of(PEER_KVD, 1));
}

static DaemonReport *daemon_of(uint32_t node, Hello__Role role)
{
    size_t i = 0;

    while (report->daemons[i]->node != node || report->daemons[i]->role != role) {
        i++;
    }
    return report->daemons[i];
}

static Links *links_of_worker(uint32_t node)
{
    return links_of(&daemon_of(node, HELLO__ROLE__WORKERD)->links, worker(node));
}

static void drop_report(uint32_t node, Hello__Role role)
{
    *daemon_of(node, role) = *report->daemons[report->n_daemons - 1];
    report->n_daemons--;
}

/* Nobody hears n2 or n3. */
static void leave_n1_alone(LinkFailure__Cause cause)
{
    report->n_daemons = 1;
    report->daemons[0]->n_kvds_up = 0;
    add_failure(own_links(), worker(2), cause, "two:1");
    add_failure(own_links(), worker(3), cause, "three:1");
}

static void assert_omits(const struct health *health, const char *words)
{
    for (size_t i = 0; i < health->finding_count; i++) {
        ck_assert_msg(strstr(health->findings[i].text, words) == NULL, "%s",
                      health->findings[i].text);
    }
}

START_TEST(a_full_disk_is_not_healthy_and_deleting_keys_is_advised_only_where_it_helps)
{
    daemon_of(2, HELLO__ROLE__COORDINATORD)->disk_full = true;
    ck_assert(!assess("The disk is full on n2: free some space there.")->healthy);

    daemon_of(2, HELLO__ROLE__WORKERD)->disk_full = true;
    ck_assert(!assess("6 of 6 shards have to refuse writes that add data")->healthy);
}
END_TEST

START_TEST(one_fault_does_not_hide_another_or_call_its_shards_serving)
{
    daemon_of(2, HELLO__ROLE__WORKERD)->disk_full = true;
    drop_report(3, HELLO__ROLE__COORDINATORD);
    const struct health *health = assess("The disk is full");

    ck_assert(findings_include(health, "down"));
    assert_omits(health, "is serving");
}
END_TEST

START_TEST(a_disk_that_hangs_is_not_healthy)
{
    report->daemons[2]->fitness = GOSSIP__FITNESS__UNFIT;
    ck_assert(!assess("its disk hangs")->healthy);
}
END_TEST

START_TEST(coordinators_that_are_up_without_a_leader_are_not_healthy)
{
    for (uint32_t node = 1; node <= NODES; node++) {
        daemon_of(node, HELLO__ROLE__COORDINATORD)->replicas[0]->leader = false;
    }
    ck_assert(!assess("the coordinators have no leader")->healthy);
}
END_TEST

START_TEST(a_transaction_that_stays_in_doubt_is_not_healthy)
{
    DaemonReport *daemon = report->daemons[0];
    TxnReport txn = TXN_REPORT__INIT;

    ARENA_APPEND(arena, daemon->txns, daemon->n_txns, &txn);
    txn.age_us = 29 * SECOND_US;
    assess("All is well");
    txn.age_us = 31 * SECOND_US;
    ck_assert(!assess("in doubt for 31 s")->healthy);
}
END_TEST

START_TEST(a_daemon_that_others_hear_is_out_of_reach_and_keeps_its_replicas)
{
    drop_report(2, HELLO__ROLE__WORKERD);
    add_failure(own_links(), worker(2), LINK_FAILURE__CAUSE__REFUSED, "two:1");
    hear(links_of_worker(3), worker(2));

    /* So far, the kvd that answers may just have started. */
    assess("n2.workerd is not answering");

    hear(own_links(), worker(3));
    const struct health *health =
        assess("n1 cannot reach n2: connections to two:1 are refused. Both are running");
    ck_assert(health->nodes[1].daemons[PEER_WORKERD] == DAEMON_OUT_OF_REACH);
    ck_assert(!health->healthy && health->not_whole == 0 && health->finding_count == 1);
}
END_TEST

START_TEST(a_daemon_that_was_asked_and_did_not_answer_is_down_whoever_heard_it_last)
{
    drop_report(2, HELLO__ROLE__WORKERD);
    hear(own_links(), worker(2));
    hear(links_of_worker(3), worker(2));
    assess("n2.workerd is not answering");
}
END_TEST

START_TEST(what_a_worker_passes_on_for_its_kvd_counts_only_if_the_other_end_agrees)
{
    add_failure(links_of_worker(2), worker(3), LINK_FAILURE__CAUSE__NO_SUCH_NAME, "three")->from =
        peer_of(PEER_KVD, 2);
    assess("All is well");

    add_failure(links_of_worker(3), peer_of(PEER_KVD, 2), LINK_FAILURE__CAUSE__UNKNOWN, "");
    assess("n2 cannot reach n3: the name three does not resolve. Check DNS");
}
END_TEST

START_TEST(a_refused_handshake_is_quoted_without_control_characters)
{
    drop_report(2, HELLO__ROLE__WORKERD);
    add_failure(own_links(), worker(2), LINK_FAILURE__CAUSE__HANDSHAKE, "no\033[2J\xff");
    const struct health *health = assess("the handshake is refused (no?[2J?)");
    json_t *json = health_json(health);

    assert_omits(health, "tart");
    ck_assert_uint_eq(json_array_size(json_object_get(json, "links_down")), 1);
    json_decref(json);
}
END_TEST

START_TEST(links_of_unknown_daemons_are_ignored_and_an_unknown_cause_is_left_out)
{
    add_failure(own_links(), worker(77), LINK_FAILURE__CAUSE__TLS, "");
    add_failure(own_links(), peer_of((enum peer_kind)200, 2), LINK_FAILURE__CAUSE__TLS, "");
    assess("All is well");

    add_failure(own_links(), worker(1), (LinkFailure__Cause)-5, "");
    json_decref(health_json(assess("n1.kvd cannot reach n1.workerd. Both")));
}
END_TEST

START_TEST(a_node_whose_connections_time_out_is_cut_off_and_does_not_advise_a_recovery)
{
    leave_n1_alone(LINK_FAILURE__CAUSE__TIMED_OUT);
    const struct health *health = assess("n1 is cut off from ");

    ck_assert_uint_eq(health->finding_count, 1);
    assert_omits(health, "recover");
}
END_TEST

START_TEST(a_node_whose_connections_are_refused_is_not_cut_off)
{
    leave_n1_alone(LINK_FAILURE__CAUSE__REFUSED);
    ck_assert(!findings_include(assess("n2 and n3 are not answering: start them"), "cut_off"));
}
END_TEST

START_TEST(a_write_quorum_of_every_replica_is_a_warning)
{
    report->routes->map->write_quorum = NODES - 1;
    assess("All is well");
    report->routes->map->write_quorum = NODES;
    ck_assert(assess("needs every replica")->healthy);
}
END_TEST

START_TEST(a_single_replica_and_too_few_coordinators_are_warnings)
{
    report->routes->map->directory->n_target = 2;
    ck_assert(assess("only two coordinators")->healthy);
    report->routes->map->shards[0]->n_target = 1;
    ck_assert(assess("1 of 6 shards has only one replica")->healthy);
}
END_TEST

START_TEST(two_zones_are_a_warning_but_one_or_three_are_not)
{
    Node **nodes = report->routes->map->nodes;

    nodes[0]->zone = nodes[1]->zone = nodes[2]->zone = "east";
    assess("All is well");
    nodes[2]->zone = "west";
    ck_assert(assess("6 of 6 shards have too many replicas in one zone (east)")->healthy);
    nodes[1]->zone = "north";
    assess("All is well");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests,
                   a_full_disk_is_not_healthy_and_deleting_keys_is_advised_only_where_it_helps);
    tcase_add_test(tests, one_fault_does_not_hide_another_or_call_its_shards_serving);
    tcase_add_test(tests, a_disk_that_hangs_is_not_healthy);
    tcase_add_test(tests, coordinators_that_are_up_without_a_leader_are_not_healthy);
    tcase_add_test(tests, a_transaction_that_stays_in_doubt_is_not_healthy);
    tcase_add_test(tests, a_daemon_that_others_hear_is_out_of_reach_and_keeps_its_replicas);
    tcase_add_test(tests, a_daemon_that_was_asked_and_did_not_answer_is_down_whoever_heard_it_last);
    tcase_add_test(tests, what_a_worker_passes_on_for_its_kvd_counts_only_if_the_other_end_agrees);
    tcase_add_test(tests, a_refused_handshake_is_quoted_without_control_characters);
    tcase_add_test(tests, links_of_unknown_daemons_are_ignored_and_an_unknown_cause_is_left_out);
    tcase_add_test(tests,
                   a_node_whose_connections_time_out_is_cut_off_and_does_not_advise_a_recovery);
    tcase_add_test(tests, a_node_whose_connections_are_refused_is_not_cut_off);
    tcase_add_test(tests, a_write_quorum_of_every_replica_is_a_warning);
    tcase_add_test(tests, a_single_replica_and_too_few_coordinators_are_warnings);
    tcase_add_test(tests, two_zones_are_a_warning_but_one_or_three_are_not);
}
