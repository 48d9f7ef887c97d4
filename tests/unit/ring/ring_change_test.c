/* What the directory makes of JOINs, reports and operators' requests. */
#include "ring/admission.h"
#include "ring/amendment.h"
#include "ring/moves.h"
#include "ring/rollback.h"
#include "tests/support/ring_sample.h"
#include "tests/support/suite.h"

enum {
    SHARDS = 12
};

static struct arena *arena;
static Map *map;
static struct error reason;
static uint32_t down_node;

static Node *node_with_addresses(size_t number)
{
    Node *node = sample_node(number, "", 1, arena);

    node->client_address = arena_print(arena, "client:%zu", number);
    node->worker_address = arena_print(arena, "worker:%zu", number);
    return node;
}

/* The map is then a draft of epoch 2. */
static void found(size_t node_count)
{
    Node *nodes[NODES_MAX];

    arena = arena_create();
    for (size_t i = 0; i < node_count; i++) {
        nodes[i] = node_with_addresses(i + 1);
    }
    map = map_found(nodes, node_count, SHARDS, 3, 1, arena);
    map->epoch++;
    down_node = 0;
}

static void release(void)
{
    arena_release(arena);
}

static Join *join_of(size_t number, uint64_t store, uint64_t map_epoch)
{
    Join *join = message_create(&join__descriptor, arena);

    join->node = node_with_addresses(number);
    join->role = HELLO__ROLE__WORKERD;
    join->store = store;
    join->map_epoch = map_epoch;
    return join;
}

static bool is_up(const void *context, Hello__Role role, uint32_t node)
{
    (void)context;
    (void)role;
    return node != down_node;
}

static AdminRequest *request_of(AdminRequest__Kind kind, const char *node)
{
    AdminRequest *request = message_create(&admin_request__descriptor, arena);

    request->kind = kind;
    request->node = (char *)node;
    return request;
}

static AdminReply__Status ask(const AdminRequest *request)
{
    Map *amended = NULL;
    AdminReply__Status status =
        amendment_make(map, request, (struct liveness){is_up, NULL}, arena, &amended, &reason);

    if (status == ADMIN_REPLY__STATUS__DONE) {
        map = amended;
        map->epoch++;
    }
    return status;
}

static void assert_done(const AdminRequest *request)
{
    ck_assert_msg(ask(request) == ADMIN_REPLY__STATUS__DONE, "%s", reason.text);
}

static void assert_refused(const AdminRequest *request, AdminReply__Status status,
                           const char *cause)
{
    ck_assert_int_eq(ask(request), status);
    ck_assert_msg(strstr(reason.text, cause) != NULL, "%s", reason.text);
}

START_TEST(a_new_node_is_entered_once_and_only_as_it_may_describe_itself)
{
    found(3);
    Join *join = join_of(4, 7, 0);
    join->node->state = NODE__STATE__LEAVING;
    join->node->id = 1;

    ck_assert(admission_apply(map, join, arena));
    ck_assert(!admission_apply(map, join, arena));
    ck_assert_uint_eq(map->n_nodes, 4);
    ck_assert_uint_eq(map->nodes[3]->id, 4);
    ck_assert_int_eq(map->nodes[3]->state, NODE__STATE__ACTIVE);
}
END_TEST

START_TEST(a_late_join_from_an_older_store_does_not_undo_a_newer_one)
{
    found(3);
    ck_assert(admission_apply(map, join_of(2, 8, 1), arena));
    map->epoch++;

    ck_assert(!admission_apply(map, join_of(2, 7, 1), arena));
    ck_assert_uint_eq(map->nodes[1]->worker_store, 8);

    /* The old disk really is back: it has seen the map with the other. */
    ck_assert(admission_apply(map, join_of(2, 7, 2), arena));
    ck_assert_uint_eq(map->nodes[1]->worker_since, 3);
}
END_TEST

START_TEST(a_known_name_elsewhere_or_a_new_name_at_a_known_address_is_refused)
{
    found(3);
    Join *join = join_of(2, 7, 1);
    join->node->worker_address = (char *)"elsewhere:1";
    ck_assert(!admission_check(map, join, &reason));
    ck_assert_ptr_nonnull(strstr(reason.text, "node set n2 --worker elsewhere:1"));

    join = join_of(2, 7, 1);
    join->node->name = (char *)"copy";
    ck_assert(!admission_check(map, join, &reason));
    ck_assert_ptr_nonnull(strstr(reason.text, "belongs to n2"));
}
END_TEST

START_TEST(a_removed_node_stays_out_until_it_is_added)
{
    found(3);
    admission_bar(map, (char *)"n4", arena);
    ck_assert(!admission_apply(map, join_of(4, 7, 1), arena));

    assert_done(request_of(ADMIN_REQUEST__KIND__NODE_REMOVE, "n4"));
    assert_done(request_of(ADMIN_REQUEST__KIND__NODE_ADD, "n4"));
    ck_assert(admission_apply(map, join_of(4, 7, 1), arena));
}
END_TEST

START_TEST(only_a_newer_and_valid_membership_is_recorded)
{
    found(4);
    Placement *placement = map->shards[0];
    CommittedMembership report = COMMITTED_MEMBERSHIP__INIT;

    report.index = 9;
    ck_assert(!placement_record(placement, &report, arena));
    report.membership = map->directory->membership;
    ck_assert(placement_record(placement, &report, arena));
    report.index = 8;
    ck_assert(!placement_record(placement, &report, arena));
    ck_assert_uint_eq(placement->membership_index, 9);
}
END_TEST

START_TEST(after_a_rollback_the_map_takes_a_membership_from_a_log_that_has_become_shorter)
{
    found(3);
    Placement *placement = map->shards[0];
    Membership before = *placement->membership;
    Membership after = before;
    CommittedMembership report = COMMITTED_MEMBERSHIP__INIT;
    RollbackNotice notice = ROLLBACK_NOTICE__INIT;

    placement->membership_index = 61;
    notice.store = map->nodes[0]->worker_store;
    notice.rollback_id = 7;
    map->epoch++;
    ck_assert(rollback_record(map, 1, HELLO__ROLE__WORKERD, &notice, arena));
    ck_assert(!placement_is_settled(placement));
    ck_assert(placement_is_settled(map->directory));

    after.plan_epoch = placement->target_epoch;
    report.membership = &after;
    report.index = 40;
    ck_assert(placement_record(placement, &report, arena));
    ck_assert(placement_is_settled(placement));

    /* A late report from the log that was lost. */
    report.membership = &before;
    report.index = 62;
    ck_assert(!placement_record(placement, &report, arena));
}
END_TEST

START_TEST(a_leaving_node_is_not_empty_until_the_groups_have_let_it_go)
{
    found(4);
    assert_done(request_of(ADMIN_REQUEST__KIND__NODE_REMOVE, "n4"));
    assert_done(request_of(ADMIN_REQUEST__KIND__NODE_REMOVE, "n4"));
    ck_assert(!moves_has_emptied(map, map->nodes[3]) && !moves_are_acknowledged(map));

    for (size_t shard = 0; shard < SHARDS; shard++) {
        Placement *placement = map->shards[shard];
        placement->membership->voters = placement->target;
        placement->membership->plan_epoch = placement->target_epoch;
    }
    ck_assert(moves_has_emptied(map, map->nodes[3]) && moves_are_acknowledged(map));
}
END_TEST

START_TEST(the_last_room_for_a_replica_and_the_last_coordinator_stay)
{
    found(5);
    assert_done(request_of(ADMIN_REQUEST__KIND__NODE_REMOVE, "n1"));
    assert_done(request_of(ADMIN_REQUEST__KIND__NODE_REMOVE, "n2"));
    assert_refused(request_of(ADMIN_REQUEST__KIND__NODE_REMOVE, "n4"), ADMIN_REPLY__STATUS__INVALID,
                   "room for only 2");

    AdminRequest *request = request_of(ADMIN_REQUEST__KIND__NODE_SET, "n3");
    request->coordinator_off = true;
    assert_refused(request, ADMIN_REPLY__STATUS__INVALID, "last coordinator");
}
END_TEST

START_TEST(with_one_node_down_another_is_not_taken_out_of_service_unless_forced)
{
    found(3);
    down_node = 3;
    AdminRequest *move = request_of(ADMIN_REQUEST__KIND__NODE_SET, "n2");
    move->worker_address = (char *)"elsewhere:1";
    AdminRequest *off = request_of(ADMIN_REQUEST__KIND__NODE_SET, "n2");
    off->coordinator_off = true;
    AdminRequest *drain = request_of(ADMIN_REQUEST__KIND__NODE_DRAIN, "n2");

    assert_refused(move, ADMIN_REPLY__STATUS__UNSAFE, "n3 is down");
    assert_refused(off, ADMIN_REPLY__STATUS__UNSAFE, "the directory");
    assert_refused(drain, ADMIN_REPLY__STATUS__UNSAFE, "shard 0");
    assert_done(request_of(ADMIN_REQUEST__KIND__NODE_DRAIN, "n3"));
    drain->force = true;
    assert_done(drain);
}
END_TEST

START_TEST(the_write_quorum_stays_between_a_majority_and_all)
{
    found(5);
    AdminRequest *request = request_of(ADMIN_REQUEST__KIND__CLUSTER_SET, "");
    request->write_quorum = 4;
    assert_refused(request, ADMIN_REPLY__STATUS__INVALID, "from 2 to 3");
    request->replicas = 5;
    assert_done(request);
    ck_assert_uint_eq(map->shards[0]->n_target, 5);

    request->write_quorum = 0;
    request->replicas = 3;
    assert_refused(request, ADMIN_REPLY__STATUS__INVALID, "not 4");
    request->majority_quorum = true;
    assert_done(request);
    ck_assert_uint_eq(map->write_quorum, 0);
}
END_TEST

START_TEST(a_group_misses_a_replica_only_once_it_has_had_that_many)
{
    found(5);
    AdminRequest *request = request_of(ADMIN_REQUEST__KIND__CLUSTER_SET, "");
    request->replicas = 5;
    ck_assert_uint_eq(placement_copies_needed(map->shards[0], 2, 3), 3);
    assert_done(request);
    Placement *placement = map->shards[0];
    ck_assert_uint_eq(placement_copies_needed(placement, 3, 5), 3);

    Membership grown = *placement->membership;
    CommittedMembership report = COMMITTED_MEMBERSHIP__INIT;
    grown.voters = placement->target;
    grown.n_voters = placement->n_target;
    report.membership = &grown;
    report.index = placement->membership_index + 1;
    ck_assert(placement_record(placement, &report, arena));
    ck_assert_uint_eq(placement_copies_needed(placement, 4, 5), 5);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, release);
    tcase_add_test(tests, a_new_node_is_entered_once_and_only_as_it_may_describe_itself);
    tcase_add_test(tests, a_late_join_from_an_older_store_does_not_undo_a_newer_one);
    tcase_add_test(tests, a_known_name_elsewhere_or_a_new_name_at_a_known_address_is_refused);
    tcase_add_test(tests, a_removed_node_stays_out_until_it_is_added);
    tcase_add_test(tests,
                   after_a_rollback_the_map_takes_a_membership_from_a_log_that_has_become_shorter);
    tcase_add_test(tests, only_a_newer_and_valid_membership_is_recorded);
    tcase_add_test(tests, a_leaving_node_is_not_empty_until_the_groups_have_let_it_go);
    tcase_add_test(tests, the_last_room_for_a_replica_and_the_last_coordinator_stay);
    tcase_add_test(tests, with_one_node_down_another_is_not_taken_out_of_service_unless_forced);
    tcase_add_test(tests, a_group_misses_a_replica_only_once_it_has_had_that_many);
    tcase_add_test(tests, the_write_quorum_stays_between_a_majority_and_all);
}
