/* Commands on sorted sets: what the comparison with Redis cannot show. */
#include "types/zset.h"

#include <math.h>

#include "base/memory.h"
#include "command/remote_txn.h"
#include "command/reply.h"
#include "tests/support/command_op.h"
#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"
#include "types/geo.h"

static struct memory_shard shard;
static struct arena *arena;
static struct kv_txn txn;
static struct prng prng;

static void set_up(void)
{
    arena = arena_create();
}

static void tear_down(void)
{
    memory_shard_release(&shard);
    arena_release(arena);
}

static struct kv_key *begin(void)
{
    struct kv_source source = memory_shard_source(&shard);

    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
    return kv_open(&txn, bytes_of_text("k"), NEED_LENGTH);
}

static void commit(struct kv_key *key)
{
    zset_finish(&txn, key);
    if (!kv_is_sound(&txn)) {
        ck_abort_msg("%s", failure_text(txn.trouble));
    }

    Changes changes = kv_txn_changes(&txn);
    kv_txn_release(&txn);
    memory_shard_apply(&shard, &changes);
}

static Bytes numbered(uint64_t number)
{
    return bytes_of_text(arena_print(arena, "%ju", (uintmax_t)number));
}

static void put(struct kv_key *key, uint64_t number, double score)
{
    struct scored element = {numbered(number), score};
    double old = 0;

    zset_put(&txn, key, element, zset_score(&txn, key, element.member, &old) ? &old : NULL);
}

static void fill(uint64_t count)
{
    struct kv_key *key = begin();

    for (uint64_t i = 0; i < count; i++) {
        put(key, i, (double)i);
    }
    commit(key);
}

/* On the keys `k` and `other`, so that it is fit for the third route. */
static Op *op_for(const char *command)
{
    Op *op = command_op(command, arena);

    ARENA_APPEND(arena, op->more_keys, op->n_more_keys, bytes_of_text("other"));
    return op;
}

static struct shard_outcome run(const char *command)
{
    Op *op = op_for(command);

    return memory_shard_run(&shard, &op, 1, arena);
}

/* With the one for the heads. The reply must be the same as on the shard. */
static unsigned count_fetches(const char *command)
{
    struct kv_source source = {.value_max_bytes = VALUE_MAX_BYTES};
    Op *op = op_for(command);
    struct remote_txn remote;
    struct remote_run outcome;
    unsigned fetches = 1;

    remote_txn_begin(&remote, &op, 1, arena);
    while (!remote_txn_run(
        &remote, memory_shard_run(&shard, remote.fetches, remote.fetch_count, arena).results,
        source, cost_limit(TRANSACTION_MAX_BYTES), arena, &outcome)) {
        fetches++;
    }
    remote_txn_release(&remote);
    ck_assert(outcome.failure == NULL);
    ck_assert(bytes_equal(outcome.results[0]->value, run(command).results[0]->value));
    return fetches;
}

/* A member's score must be known before its leaf can be found, which may take one more. */
START_TEST(on_the_third_route_a_command_needs_one_fetch_for_each_level)
{
    static const struct {
        uint64_t size;
        unsigned fetches;
    } sets[] = {{10, 1}, {100, 2}, {500, 2}, {5000, 3}, {40000, 3}};
    static const char *const by_rank[] = {"zrange k 0 -1", "zrangebyscore k 3 7000 limit 0 900",
                                          "zcount k 2 4000", "zadd k 5.5 a 4444 b", "zpopmin k 2"};
    static const char *const by_member[] = {"zrank k 7", "zincrby k 3000 8", "zrem k 5 6 99 4321"};

    fill(sets[_i].size);
    for (size_t i = 0; i < COUNT_OF(by_member); i++) {
        ck_assert_uint_le(count_fetches(by_member[i]), sets[_i].fetches + (sets[_i].size > 5000));
    }
    for (size_t i = 0; i < COUNT_OF(by_rank); i++) {
        ck_assert_uint_le(count_fetches(by_rank[i]), sets[_i].fetches + (i == 1 && _i > 2));
    }
}
END_TEST

START_TEST(a_scan_gives_each_member_once_though_the_scores_keep_changing)
{
    enum {
        SIZE = 1000
    };
    unsigned seen[SIZE] = {0};
    uint64_t cursor = 0;
    unsigned pages = 0;

    fill(SIZE);
    do {
        struct kv_key *key = begin();
        struct scored_list page = zset_scan(&txn, key, &cursor, 50);

        for (size_t i = 0; i < page.count; i++) {
            Bytes member = page.at[i].member;

            seen[strtoul(arena_print(arena, "%.*s", (int)member.len, member.data), NULL, 10)]++;
            put(key, prng_below(&prng, SIZE), (double)prng_below(&prng, SIZE));
        }
        commit(key);
        pages++;
    } while (cursor != 0);

    ck_assert_uint_eq(pages, SIZE / 50);
    for (size_t i = 0; i < SIZE; i++) {
        ck_assert_uint_eq(seen[i], 1);
    }
}
END_TEST

START_TEST(samples_come_to_every_member_about_equally_often_and_repeat_only_if_asked)
{
    enum {
        SIZE = 50,
        MEAN = 200
    };
    unsigned counts[SIZE] = {0};
    unsigned repeats = 0;
    struct reply_element each;

    fill(SIZE);
    for (uint64_t seed = 0; seed < SIZE * MEAN / 10; seed++) {
        Op *op = op_for(_i == 0 ? "zrandmember k 10" : "zrandmember k -10");
        bool is_taken[SIZE] = {0};

        begin();
        txn.prng.state = prng_next(&prng);
        Bytes reply = evaluate(&txn, &op, 1).results[0]->value;
        kv_txn_release(&txn);
        for (reply_next(&reply, &each); reply_next(&reply, &each);) {
            size_t member =
                strtoul(arena_print(arena, "%.*s", (int)each.bytes.len, each.bytes.data), NULL, 10);

            counts[member]++;
            repeats += is_taken[member];
            is_taken[member] = true;
        }
    }

    ck_assert_int_eq(repeats > 0, _i);
    for (size_t i = 0; i < SIZE; i++) {
        ck_assert(counts[i] > MEAN * 2 / 3 && counts[i] < MEAN * 4 / 3);
    }
}
END_TEST

START_TEST(a_range_of_names_is_right_if_the_names_rise_with_different_scores)
{
    struct reply_element count;

    run("zadd k 1 a 2 b 2 c 3 d 4 e");
    Bytes reply = run("zlexcount k (a [d").results[0]->value;
    ck_assert(reply_next(&reply, &count) && count.number == 3);
}
END_TEST

static double between(double low, double high)
{
    return low + (high - low) * (double)prng_below(&prng, 1000001) / 1000000;
}

/* Often on an edge of the map. */
static struct geo_point point_near(struct geo_point centre, double degrees)
{
    double longitude = centre.longitude + between(-degrees, degrees);

    return (struct geo_point){
        prng_below(&prng, 8) == 0 ? fmin(fmax(longitude, -180), 180) : remainder(longitude, 360),
        fmin(fmax(centre.latitude + between(-degrees, degrees), -85.05112878), 85.05112878)};
}

static bool is_covered(double score, const struct geo_span *spans, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (score >= spans[i].min && score < spans[i].end) {
            return true;
        }
    }
    return false;
}

START_TEST(a_search_looks_at_every_place_within_its_shape_also_at_the_edges_of_the_map)
{
    struct geo_span spans[GEO_COVER_MAX];
    unsigned inside = 0;
    double distance_m = 0;

    for (unsigned round = 0; round < 3000; round++) {
        double size_m = pow(10, between(0, 7.7));
        struct geo_shape shape = {point_near((struct geo_point){0, 0}, 240), round % 2 == 0, size_m,
                                  size_m * between(0, 3), size_m * between(0, 3)};
        size_t count = geo_cover(&shape, spans);

        for (unsigned i = 0; i < 60; i++) {
            double score = geo_encode(point_near(shape.centre, size_m / 1e5 * (1 + i % 3 * 5)));

            if (geo_contains(&shape, geo_decode(score), &distance_m)) {
                inside++;
                if (!is_covered(score, spans, count)) {
                    ck_abort_msg("round %u leaves out the score %.0f", round, score);
                }
            }
        }
    }
    ck_assert_uint_gt(inside, 30000);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, on_the_third_route_a_command_needs_one_fetch_for_each_level, 0, 5);
    tcase_add_test(tests, a_scan_gives_each_member_once_though_the_scores_keep_changing);
    tcase_add_loop_test(
        tests, samples_come_to_every_member_about_equally_often_and_repeat_only_if_asked, 0, 2);
    tcase_add_test(tests, a_range_of_names_is_right_if_the_names_rise_with_different_scores);
    tcase_add_test(tests,
                   a_search_looks_at_every_place_within_its_shape_also_at_the_edges_of_the_map);
}
