/* Entries that nobody waits for rest, but hold up nothing else of their group. */
#include "replica/groups.h"
#include "tests/sim/memory_disk.h"
#include "tests/support/fake_host.h"
#include "tests/support/ring_sample.h"
#include "tests/support/suite.h"

enum {
    WORKERS = 2,
    HEARTBEATS_MAX = 100,

    /* Ample for a few round trips, each with a flush. */
    TURNS = 20,
};

struct worker {
    struct settings settings;
    struct fake_host host;
    struct memory_disk *disk;
    struct groups *groups;
};

struct letter {
    peer_id to;
    struct envelope envelope;
};

static struct arena *arena;
static struct worker workers[WORKERS];
static struct letter *letters;
static size_t letter_count;
static struct replica *leader;
static struct replica *follower;

static void ignore(void *context, struct replica *replica)
{
    (void)context;
    (void)replica;
}

static void on_send(peer_id from, peer_id to, enum message_type type, const void *message)
{
    if (peer_kind(to) == PEER_WORKERD) {
        struct letter letter = {to, {from, type, message_copy(message, arena), 0, arena}};
        ARENA_APPEND(arena, letters, letter_count, letter);
    }
}

/* No time passes, so no rest ends by itself. */
static void take_turns(void)
{
    for (int turn = 0; turn < TURNS; turn++) {
        for (size_t i = 0; i < WORKERS; i++) {
            groups_catch_up(workers[i].groups);
            groups_end_turn(workers[i].groups);
            memory_disk_settle(workers[i].disk);
        }
        for (size_t i = 0; i < letter_count; i++) {
            struct letter letter = letters[i];
            groups_receive(workers[peer_node(letter.to) - 1].groups, &letter.envelope);
        }
        letter_count = 0;
    }
}

static void start_worker(uint32_t node, const Map *map)
{
    struct worker *worker = &workers[node - 1];

    worker->settings = settings_default();
    worker->settings.node = *map->nodes[node - 1];
    worker->host = fake_host_of(peer_of(PEER_WORKERD, node));
    worker->host.on_send = on_send;
    worker->disk = memory_disk_create(map->nodes[node - 1]->worker_store);
    worker->groups =
        groups_create(&worker->settings, &worker->host.host, memory_disk_open(worker->disk),
                      PEER_WORKERD, (struct replica_hooks){ignore, ignore, ignore, NULL});
    cluster_view_adopt(groups_cluster_view(worker->groups), map);
    groups_link_changed(worker->groups, peer_of(PEER_WORKERD, WORKERS + 1 - node), true);
}

/* One shard, with its intended leader and one follower. */
static void set_up(void)
{
    arena = arena_create();
    letters = NULL;
    letter_count = 0;

    Map *map = sample_map(WORKERS, 1, WORKERS, arena);
    for (uint32_t node = 1; node <= WORKERS; node++) {
        map->nodes[node - 1]->worker_store = node;
    }
    for (uint32_t node = 1; node <= WORKERS; node++) {
        start_worker(node, map);
    }
    take_turns();
    leader = groups_replica(workers[member_node(map->shards[0]->target[0]) - 1].groups, 0);
    follower = groups_replica(workers[member_node(map->shards[0]->target[1]) - 1].groups, 0);

    for (int beat = 0; beat < HEARTBEATS_MAX && !replica_is_serving(leader); beat++) {
        for (size_t i = 0; i < WORKERS; i++) {
            workers[i].host.now_us += workers[i].settings.heartbeat_us;
        }
        take_turns();
    }
    ck_assert(replica_is_serving(leader));
}

static void tear_down(void)
{
    for (size_t i = 0; i < WORKERS; i++) {
        memory_disk_crash(workers[i].disk);
        groups_destroy(workers[i].groups);
        memory_disk_destroy(workers[i].disk);
    }
    arena_release(arena);
}

static uint64_t propose_outcome(void)
{
    Changes changes = CHANGES__INIT;

    return replica_propose(leader, &(struct proposal){.changes = &changes}, STEP_JOURNAL_OUTCOME);
}

START_TEST(an_outcome_rests_until_it_is_hurried)
{
    uint64_t index = propose_outcome();

    take_turns();
    ck_assert_uint_lt(replica_status(follower)->last_index, index);

    replica_hurry(leader);
    take_turns();
    ck_assert_uint_eq(replica_applied(leader)->index, index);
}
END_TEST

START_TEST(a_quorum_round_does_not_rest_with_a_later_outcome)
{
    uint64_t round = replica_confirm_leadership(leader, false);

    propose_outcome();
    take_turns();
    ck_assert_uint_ge(replica_status(leader)->confirmed_round, round);
}
END_TEST

START_TEST(a_handover_does_not_rest_with_a_later_outcome)
{
    raft_transfer(replica_raft(leader), replica_member(follower), workers[0].host.now_us);
    propose_outcome();
    take_turns();
    ck_assert_uint_ne(replica_status(leader)->role, RAFT_LEADER);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, an_outcome_rests_until_it_is_hurried);
    tcase_add_test(tests, a_quorum_round_does_not_rest_with_a_later_outcome);
    tcase_add_test(tests, a_handover_does_not_rest_with_a_later_outcome);
}
