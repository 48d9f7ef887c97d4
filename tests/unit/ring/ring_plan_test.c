/* Properties of the planner over seeded clusters, and its answer to each state of a node. */
#include <math.h>

#include "base/memory.h"
#include "base/prng.h"
#include "ring/plan.h"
#include "ring/shares.h"
#include "tests/support/ring_optimum.h"
#include "tests/support/ring_sample.h"
#include "tests/support/suite.h"

enum {
    SEEDS = 400,
    MOST_NODES = 30,
};

/* Check writes down each assertion that passes, which is too slow for these loops. */
#define REQUIRE(condition)                                  \
    do {                                                    \
        if (!(condition)) {                                 \
            ck_abort_msg("seed %ju: %s", seed, #condition); \
        }                                                   \
    } while (0)

static struct arena *arena;
static uintmax_t seed;

static void set_up(void)
{
    arena = arena_create();
}

static void tear_down(void)
{
    arena_release(arena);
}

static bool holds(const Placement *placement, uint32_t node)
{
    for (size_t i = 0; i < placement->n_target; i++) {
        if (member_node(placement->target[i]) == node) {
            return true;
        }
    }
    return false;
}

static double replicas_on(const Map *map, uint32_t node)
{
    double count = 0;

    for (size_t shard = 0; shard < map->n_shards; shard++) {
        count += holds(map->shards[shard], node);
    }
    return count;
}

static double leads_of(const Map *map, uint32_t node)
{
    double count = 0;

    for (size_t shard = 0; shard < map->n_shards; shard++) {
        count += member_node(map->shards[shard]->target[0]) == node;
    }
    return count;
}

/* Plans as a new epoch, checks that the plan is stable, and returns how many members are new. */
static double replan(Map *map)
{
    map->epoch++;
    plan_shards(map, arena);
    REQUIRE(!plan_shards(map, arena));

    double made = 0;
    for (size_t shard = 0; shard < map->n_shards; shard++) {
        const Placement *placement = map->shards[shard];

        for (size_t i = 0; i < placement->n_target; i++) {
            bool is_new = member_epoch(placement->target[i]) == map->epoch;
            REQUIRE(!is_new || placement->target_epoch == map->epoch);
            made += is_new;
        }
    }
    return made;
}

static Node *join(Map *map, Node *node)
{
    node->id = ++map->last_node_id;
    node->worker_since = map->epoch + 1;
    ARENA_APPEND(arena, map->nodes, map->n_nodes, node);
    return node;
}

/* The seed also settles whether there are zones, how many, and how far the weights differ. */
static Node *random_node(size_t number, struct prng *prng)
{
    static const uint64_t heaviest[] = {1, 3, 20};
    uint64_t zones = seed % 7;
    const char *zone = zones > 0 ? arena_print(arena, "z%ju", prng_below(prng, zones)) : "";

    return sample_node(number, zone, 1 + (uint32_t)prng_below(prng, heaviest[seed % 3]), arena);
}

static Map *random_map(struct prng *prng)
{
    static const uint32_t shards[] = {1, 7, 16, 64, 64, 100, 256};
    static const uint32_t replicas[] = {1, 2, 3, 3, 3, 5};
    size_t count = 3 + prng_below(prng, MOST_NODES - 2);
    Node *nodes[MOST_NODES];

    for (size_t i = 0; i < count; i++) {
        nodes[i] = random_node(i + 1, prng);
    }

    uint32_t shard_count = shards[prng_below(prng, COUNT_OF(shards))];
    return map_found(nodes, count, shard_count, replicas[prng_below(prng, COUNT_OF(replicas))], 1,
                     arena);
}

static size_t replicas_in_zone_of(const Map *map, const Placement *placement, const Node *node)
{
    size_t count = 0;

    for (size_t i = 0; i < placement->n_target; i++) {
        const Node *other = map_node(map, member_node(placement->target[i]));
        count += other == node || (node->zone[0] != '\0' && strcmp(other->zone, node->zone) == 0);
    }
    return count;
}

/* No replica could go to a node whose zone would then have fewer than its own has now. */
static void require_spread(const Map *map, const Placement *placement)
{
    size_t fullest = 0;

    for (size_t i = 0; i < map->n_nodes; i++) {
        fullest = max_u64(fullest, replicas_in_zone_of(map, placement, map->nodes[i]));
    }
    for (size_t i = 0; i < map->n_nodes; i++) {
        REQUIRE(holds(placement, map->nodes[i]->id) ||
                replicas_in_zone_of(map, placement, map->nodes[i]) + 1 >= fullest);
    }
}

static const double *shares_of(const Map *map)
{
    return shares_compute(map->nodes, map->n_nodes, map->n_shards, map->replicas, arena).replicas;
}

static void require_fair(const Map *map)
{
    size_t copies = min_u64(map->replicas, map->n_nodes);
    const double *shares = shares_of(map);
    struct error error;

    REQUIRE(map_validate(map, &error));
    for (size_t shard = 0; shard < map->n_shards; shard++) {
        REQUIRE(map->shards[shard]->n_target == copies);
        require_spread(map, map->shards[shard]);
    }
    for (size_t i = 0; i < map->n_nodes; i++) {
        double held = replicas_on(map, map->nodes[i]->id);

        REQUIRE(fabs(held - shares[i]) < 1);
        REQUIRE(fabs(leads_of(map, map->nodes[i]->id) - held / (double)copies) < 1);
    }
}

START_TEST(shares_follow_weight_until_a_node_or_a_zone_has_every_shard)
{
    static const struct {
        const char *zones[5];
        uint32_t weights[5];
        double shares[5];
    } cases[] = {
        {{"", "", "", "", ""}, {1, 1, 2, 2, 3}, {20, 20, 40, 40, 60}},
        {{"", "", "", "", ""}, {1, 1, 1, 1, 50}, {30, 30, 30, 30, 60}},
        {{"a", "a", "a", "b", "c"}, {1, 2, 3, 1, 9}, {10, 20, 30, 60, 60}},
        {{"a", "a", "a", "b", "b"}, {9, 9, 9, 1, 2}, {40, 40, 40, 20, 40}},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Node *nodes[5];
        for (size_t node = 0; node < COUNT_OF(nodes); node++) {
            nodes[node] =
                sample_node(node + 1, cases[i].zones[node], cases[i].weights[node], arena);
        }

        const Map *map = map_found(nodes, COUNT_OF(nodes), 60, 3, 1, arena);
        for (uint32_t node = 0; node < COUNT_OF(nodes); node++) {
            ck_assert_double_eq(replicas_on(map, node + 1), cases[i].shares[node]);
        }
    }
}
END_TEST

START_TEST(a_founding_is_fair_and_a_join_moves_little)
{
    for (seed = 0; seed < SEEDS; seed++) {
        struct prng prng = {seed};
        Map *map = random_map(&prng);
        require_fair(map);
        REQUIRE(replan(map) == 0);

        join(map, random_node(map->n_nodes + 1, &prng));
        const Map *before = message_copy(map, arena);
        double moved = replan(map);

        /* The optimum is slow to find, and is never less than the newcomer's share. */
        if (moved > floor(shares_of(map)[map->n_nodes - 1])) {
            double fewest = (double)ring_fewest_moves(before, arena);
            REQUIRE(moved >= fewest && moved <= 1.25 * fewest);
        }
        require_fair(map);
    }
}
END_TEST

START_TEST(the_ring_stays_fair_through_any_series_of_changes)
{
    for (seed = 0; seed < SEEDS / 4; seed++) {
        struct prng prng = {seed};
        Map *map = random_map(&prng);

        for (int step = 0; step < 8; step++) {
            size_t index = prng_below(&prng, map->n_nodes);
            uint64_t change = prng_below(&prng, 4);
            const Node *model = random_node(0, &prng);

            if (change == 0) {
                map->nodes[index]->weight = model->weight;
            } else if (change == 1) {
                map->nodes[index]->zone = model->zone;
            } else if (change == 2) {
                map->replicas = 1 + (uint32_t)prng_below(&prng, REPLICAS_MAX);
            } else if (map->n_nodes > 1) {
                memmove(&map->nodes[index], &map->nodes[index + 1],
                        (--map->n_nodes - index) * sizeof(Node *));
            }
            replan(map);
            require_fair(map);
        }
    }
}
END_TEST

START_TEST(the_largest_ring_grows_fairly_from_one_node)
{
    Map *map = sample_map(1, SHARDS_MAX, 3, arena);

    while (map->n_nodes < MOST_NODES) {
        const Node *node = join(map, sample_node(map->n_nodes + 1, "", 1, arena));
        double moved = replan(map);
        ck_assert_double_le(moved, 1.25 * replicas_on(map, node->id));
    }
    require_fair(map);
}
END_TEST

START_TEST(a_node_that_leaves_or_fails_gives_up_just_its_own_replicas)
{
    Map *map = sample_map(6, 64, 3, arena);

    map->nodes[1]->state = _i == 0 ? NODE__STATE__LEAVING : NODE__STATE__FAILED;
    ck_assert_double_eq(replan(map), 32);
    ck_assert_double_eq(replicas_on(map, 2), 0);
}
END_TEST

START_TEST(a_failed_node_keeps_replicas_that_nobody_can_take_but_leads_none)
{
    Map *map = sample_map(3, 64, 3, arena);

    map->nodes[0]->state = NODE__STATE__FAILED;
    ck_assert_double_eq(replan(map), 0);
    ck_assert_double_eq(replicas_on(map, 1), 64);
    ck_assert_double_eq(leads_of(map, 2), 32);
    ck_assert_double_eq(leads_of(map, 3), 32);
    ck_assert_uint_eq(map->shards[0]->target_epoch, 1);
}
END_TEST

START_TEST(a_drained_node_keeps_its_replicas_and_leads_again_once_resumed)
{
    Map *map = sample_map(4, 60, 3, arena);

    map->nodes[3]->state = NODE__STATE__DRAINED;
    ck_assert_double_eq(replan(map), 0);
    ck_assert_double_eq(leads_of(map, 4), 0);
    ck_assert_double_eq(leads_of(map, 1), 20);

    map->nodes[3]->state = NODE__STATE__ACTIVE;
    ck_assert_double_eq(replan(map), 0);
    ck_assert_double_eq(leads_of(map, 4), 15);
}
END_TEST

START_TEST(a_wiped_node_gets_new_members_in_its_old_places)
{
    Map *map = sample_map(6, 64, 3, arena);
    const Map *before = message_copy(map, arena);

    map->nodes[4]->worker_since = map->epoch + 1;
    ck_assert_double_eq(replan(map), 32);
    for (size_t shard = 0; shard < map->n_shards; shard++) {
        const Placement *placement = map->shards[shard];

        ck_assert(members_contain(placement->target, placement->n_target, member_of(2, 5)) ==
                  holds(before->shards[shard], 5));
    }
}
END_TEST

START_TEST(the_directory_follows_the_coordinators)
{
    Map *map = sample_map(4, 1, 3, arena);
    ck_assert(!plan_directory(map, arena));

    map->epoch = 5;
    map->nodes[0]->state = NODE__STATE__LEAVING;
    map->nodes[1]->coordinator_since = 5;
    map->nodes[3]->coordinator_address = "127.0.0.1:4";
    ck_assert(plan_directory(map, arena));

    uint64_t expected[] = {member_of(5, 2), member_of(1, 3), member_of(5, 4)};
    ck_assert_uint_eq(map->directory->n_target, COUNT_OF(expected));
    ck_assert_int_eq(memcmp(map->directory->target, expected, sizeof(expected)), 0);
    ck_assert_uint_eq(map->directory->target_epoch, 5);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, shares_follow_weight_until_a_node_or_a_zone_has_every_shard);
    tcase_add_test(tests, a_founding_is_fair_and_a_join_moves_little);
    tcase_add_test(tests, the_ring_stays_fair_through_any_series_of_changes);
    tcase_add_test(tests, the_largest_ring_grows_fairly_from_one_node);
    tcase_add_loop_test(tests, a_node_that_leaves_or_fails_gives_up_just_its_own_replicas, 0, 2);
    tcase_add_test(tests, a_failed_node_keeps_replicas_that_nobody_can_take_but_leads_none);
    tcase_add_test(tests, a_drained_node_keeps_its_replicas_and_leads_again_once_resumed);
    tcase_add_test(tests, a_wiped_node_gets_new_members_in_its_old_places);
    tcase_add_test(tests, the_directory_follows_the_coordinators);
}
