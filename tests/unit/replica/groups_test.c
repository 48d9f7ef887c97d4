/* Which Raft groups one daemon takes up, and what they hear of its links. */
#include "replica/groups.h"
#include "ring/admission.h"
#include "tests/sim/memory_disk.h"
#include "tests/support/fake_host.h"
#include "tests/support/ring_sample.h"
#include "tests/support/suite.h"

#define OTHER_WORKER peer_of(PEER_WORKERD, 2)

enum {
    STORE = 77,
    TURNS_MAX = 100
};

static struct arena *arena;
static struct settings settings;
static struct fake_host host;
static struct memory_disk *disk;
static struct groups *groups;
static Map *map;
static uint64_t members[2];

static void ignore(void *context, struct replica *replica)
{
    (void)context;
    (void)replica;
}

static void take_turn(void)
{
    groups_catch_up(groups);
    groups_end_turn(groups);
    memory_disk_settle(disk);
    host.now_us += settings.heartbeat_us;
}

/* As n1's workerd, with the only replica of a shard that n2 should have too. */
static void set_up(void)
{
    arena = arena_create();
    map = sample_map(2, 1, 2, arena);
    Placement *shard = map->shards[0];

    members[0] = member_of(1, 1);
    members[1] = member_of(2, 2);
    map->epoch = 2;
    map->nodes[0]->worker_store = STORE;
    shard->membership->voters = shard->target = members;
    shard->membership->n_voters = 1;
    shard->target_epoch = map->epoch;

    host = fake_host_of(peer_of(PEER_WORKERD, 1));
    settings = settings_default();
    settings.node = *map->nodes[0];
    disk = memory_disk_create(STORE);
    groups = groups_create(&settings, &host.host, memory_disk_open(disk), PEER_WORKERD,
                           (struct replica_hooks){ignore, ignore, ignore, NULL});
}

static void learn_map(void)
{
    cluster_view_adopt(groups_cluster_view(groups), map);
    take_turn();
}

static void tear_down(void)
{
    memory_disk_crash(disk);
    groups_destroy(groups);
    memory_disk_destroy(disk);
    arena_release(arena);
}

START_TEST(a_link_that_is_repaired_while_its_member_is_out_counts_once_that_is_added_again)
{
    learn_map();

    struct replica *replica = groups_replica(groups, 0);
    const struct raft_status *status = replica_status(replica);
    struct raft *raft = replica_raft(replica);

    /* What Raft is left with when the addition of an unreachable learner is undone. */
    ck_assert_uint_eq(status->membership->n_learners, 0);
    raft_link_changed(raft, members[1], false, host.now_us);

    groups_link_changed(groups, OTHER_WORKER, true);
    for (int turn = 0; turn < TURNS_MAX && status->membership->n_learners == 0; turn++) {
        take_turn();
    }

    RaftMessage reply = RAFT_MESSAGE__INIT;
    reply.kind = RAFT_MESSAGE__KIND__HEARTBEAT_REPLY;
    reply.from = members[1];
    reply.to = members[0];
    reply.term = status->term;
    raft_receive(raft, &reply, host.now_us);
    ck_assert(raft_progress(raft, members[1], host.now_us).responsive);
}
END_TEST

/* The shard was planned away and back again before this daemon saw its first map. */
START_TEST(a_founder_takes_up_its_vote_even_if_its_successor_is_planned)
{
    uint64_t successor = member_of(2, 1);

    map->shards[0]->target = &successor;
    map->shards[0]->n_target = 1;
    learn_map();
    for (int turn = 0; turn < TURNS_MAX; turn++) {
        take_turn();
    }

    ck_assert_uint_eq(replica_member(groups_replica(groups, 0)), members[0]);
    ck_assert(replica_is_serving(groups_replica(groups, 0)));
}
END_TEST

START_TEST(a_removed_node_drops_its_replica_even_while_a_later_plan_is_under_way)
{
    learn_map();
    map->shards[0]->membership->voters = map->shards[0]->target = &members[1];
    map->shards[0]->n_target = 1;
    map->shards[0]->target_epoch = ++map->epoch;
    learn_map();
    ck_assert_ptr_nonnull(groups_replica(groups, 0));

    admission_bar(map, map->nodes[0]->name, arena);
    map->epoch++;
    learn_map();
    ck_assert_ptr_null(groups_replica(groups, 0));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_removed_node_drops_its_replica_even_while_a_later_plan_is_under_way);
    tcase_add_test(tests, a_founder_takes_up_its_vote_even_if_its_successor_is_planned);
    tcase_add_test(tests,
                   a_link_that_is_repaired_while_its_member_is_out_counts_once_that_is_added_again);
}
