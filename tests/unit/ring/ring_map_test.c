/* Hashing, the founding map, and the checks on a map from outside. */
#include "tests/support/ring_sample.h"
#include "tests/support/suite.h"

static uint32_t shard_of(const char *key)
{
    return ring_shard_of(bytes_of_text(key), SHARDS_MAX);
}

START_TEST(only_the_first_tag_of_a_key_is_hashed)
{
    ck_assert_uint_eq(shard_of("{user1}.cart"), shard_of("user1"));
    ck_assert_uint_eq(shard_of("a{user1}{other}"), shard_of("user1"));
    ck_assert_uint_eq(shard_of("a{{user1}}"), shard_of("{user1"));
    ck_assert_uint_eq(shard_of("}a{user1}"), shard_of("user1"));
}
END_TEST

START_TEST(an_empty_or_open_tag_is_no_tag)
{
    ck_assert_uint_ne(shard_of("a{}{user1}"), shard_of("user1"));
    ck_assert_uint_ne(shard_of("a{}"), shard_of("b{}"));
    ck_assert_uint_ne(shard_of("a{user1"), shard_of("user1"));
}
END_TEST

START_TEST(the_empty_key_lies_where_xxh3_puts_it)
{
    /* XXH3 of no bytes is 0x2d06800538d394c2. */
    ck_assert_uint_eq(ring_shard_of(bytes_of(NULL, 0), 256), 0x2d);
    ck_assert_uint_eq(ring_shard_of(bytes_of(NULL, 0), 1), 0);
}
END_TEST

START_TEST(a_founding_map_is_valid_and_at_its_targets)
{
    struct arena *arena = arena_create();
    const Map *map = sample_map((size_t)_i, 16, 3, arena);
    struct error error;

    ck_assert(map_validate(map, &error));
    ck_assert_uint_eq(map->directory->membership->n_voters, min_u64((uint64_t)_i, 3));
    for (size_t shard = 0; shard < map->n_shards; shard++) {
        const Placement *placement = map->shards[shard];

        ck_assert_uint_eq(placement->n_target, min_u64((uint64_t)_i, 3));
        ck_assert_uint_eq(placement->membership->n_voters, placement->n_target);
        ck_assert_mem_eq(placement->membership->voters, placement->target,
                         placement->n_target * sizeof(uint64_t));
        ck_assert_uint_eq(member_epoch(placement->target[0]), 1);
        ck_assert_uint_eq(placement->target_epoch, 1);
    }
    ck_assert_str_eq(map_node_name(map, 1), "n1");
    ck_assert_str_eq(map_node_name(map, 99), "?");
    arena_release(arena);
}
END_TEST

enum {
    KINDS_OF_DAMAGE = 8
};

/* Returns words that the error must have. */
static const char *damage(Map *map, int kind)
{
    switch (kind) {
    case 0:
        map->n_shards = 0;
        return "0 shards";
    case 1:
        map->replicas = REPLICAS_MAX + 1;
        return "8 replicas";
    case 2:
        map->nodes[1]->id = 1;
        return "out of order";
    case 3:
        map->nodes[2]->name = "n1";
        return "two nodes are named n1";
    case 4:
        map->shards[2]->membership = NULL;
        return "shard 2: it has no membership";
    case 5:
        map->shards[1]->target[1] = map->shards[1]->target[0];
        return "listed twice";
    case 6:
        map->nodes[0]->state = (Node__State)99;
        return "unknown state";
    default:
        map->directory = NULL;
        return "the directory";
    }
}

START_TEST(a_damaged_map_is_refused_with_the_cause)
{
    struct arena *arena = arena_create();
    Map *map = sample_map(3, 4, 3, arena);
    const char *cause = damage(map, _i);
    struct error error;

    ck_assert(!map_validate(map, &error));
    ck_assert_msg(strstr(error.text, cause) != NULL, "%s", error.text);
    arena_release(arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, only_the_first_tag_of_a_key_is_hashed);
    tcase_add_test(tests, an_empty_or_open_tag_is_no_tag);
    tcase_add_test(tests, the_empty_key_lies_where_xxh3_puts_it);
    tcase_add_loop_test(tests, a_founding_map_is_valid_and_at_its_targets, 1, 6);
    tcase_add_loop_test(tests, a_damaged_map_is_refused_with_the_cause, 0, KINDS_OF_DAMAGE);
}
