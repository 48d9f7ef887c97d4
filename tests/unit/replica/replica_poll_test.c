/* Whom a replica that went back must have heard. It is on n1, and its log shows no other voter. */
#include "replica/replica_poll.h"

#include "base/memory.h"
#include "ring/map.h"
#include "tests/support/ring_sample.h"
#include "tests/support/suite.h"

static struct arena *arena;
static Map *map;
static struct replica_poll poll;

static void set_up(void)
{
    arena = arena_create();
    map = sample_map(2, 1, 1, arena);
    poll = (struct replica_poll){.call = 1};
}

static void tear_down(void)
{
    replica_poll_end(&poll);
    arena_release(arena);
}

static void n2_answers(uint64_t map_epoch)
{
    DaemonReport report = DAEMON_REPORT__INIT;

    report.call = poll.call;
    report.map_epoch = map_epoch;
    replica_poll_on_report(&poll,
                           &(struct envelope){.from = peer_of(PEER_WORKERD, 2), .body = &report});
}

/* n2 is a learner in the log; or in the map a learner, a voter or a target. */
START_TEST(whoever_may_have_become_a_voter_must_answer_unless_its_node_has_left)
{
    uint64_t members[] = {member_of(1, 1), member_of(1, 2)};
    Membership logged = MEMBERSHIP__INIT;
    Placement placement = PLACEMENT__INIT;
    ReplicaReport own = REPLICA_REPORT__INIT;

    logged.voters = placement.target = members;
    logged.n_voters = placement.n_target = 1;
    logged.learners = &members[1];
    Membership mapped = logged;
    placement.membership = &mapped;
    own.member = members[0];
    own.membership = &logged;
    ck_assert(replica_poll_count(&poll, &own, map, &placement).all_answered);

    size_t *counts[] = {&logged.n_learners, &mapped.n_learners, &mapped.n_voters,
                        &placement.n_target};
    (*counts[_i])++;
    ck_assert(!replica_poll_count(&poll, &own, map, &placement).all_answered);

    Map without_n2 = *map;
    without_n2.n_nodes = 1;
    ck_assert(replica_poll_count(&poll, &own, &without_n2, &placement).all_answered);

    n2_answers(map->epoch);
    ck_assert(replica_poll_count(&poll, &own, map, &placement).all_answered);
}
END_TEST

START_TEST(a_poll_is_not_current_while_a_daemon_that_is_up_has_a_newer_map_or_has_not_answered)
{
    struct peer worker = {.id = peer_of(PEER_WORKERD, 2)};
    struct peer coordinator = {.id = peer_of(PEER_COORDINATORD, 2), .map_epoch = 5};
    struct peer *all[] = {&worker, &coordinator};
    struct peers peers = {.all = all, .count = COUNT_OF(all)};

    ck_assert(!replica_poll_is_current(&poll, &peers, PEER_WORKERD, 5));
    coordinator.up = true;
    ck_assert(!replica_poll_is_current(&poll, &peers, PEER_WORKERD, 4));
    ck_assert(replica_poll_is_current(&poll, &peers, PEER_WORKERD, 5));

    worker.up = true;
    ck_assert(!replica_poll_is_current(&poll, &peers, PEER_WORKERD, 5));
    n2_answers(6);
    ck_assert(!replica_poll_is_current(&poll, &peers, PEER_WORKERD, 5));
    ck_assert(replica_poll_is_current(&poll, &peers, PEER_WORKERD, 6));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, whoever_may_have_become_a_voter_must_answer_unless_its_node_has_left,
                        0, 4);
    tcase_add_test(
        tests, a_poll_is_not_current_while_a_daemon_that_is_up_has_a_newer_map_or_has_not_answered);
}
