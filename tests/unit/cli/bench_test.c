/* The parts of ringvote bench on which its figures rest. */
#include <math.h>

#include "base/memory.h"
#include "cli/commands/bench/chooser.h"
#include "cli/commands/bench/resp_task.h"
#include "ring/map.h"
#include "tests/support/suite.h"

enum {
    DRAWS = 400000,
    KEYS = 1000,
};

START_TEST(percentiles_of_small_values_are_exact)
{
    static struct histogram histogram;
    ck_assert_uint_eq(histogram_percentile(&histogram, 50), 0);

    for (uint64_t value = 1; value <= 101; value++) {
        histogram_add(&histogram, value);
    }
    ck_assert_uint_eq(histogram_percentile(&histogram, 0), 1);
    ck_assert_uint_eq(histogram_percentile(&histogram, 50), 51);
    ck_assert_uint_eq(histogram_percentile(&histogram, 99), 100);
    ck_assert_uint_eq(histogram_percentile(&histogram, 100), 101);
}
END_TEST

START_TEST(a_percentile_is_never_low_and_at_most_one_percent_high)
{
    static struct histogram histogram;
    struct prng prng = {1};

    for (unsigned i = 0; i < 1000; i++) {
        uint64_t value = prng_next(&prng) >> (i % 64);

        memset(&histogram, 0, sizeof(histogram));
        histogram_add(&histogram, value);
        histogram_add(&histogram, UINT64_MAX);

        uint64_t median = histogram_percentile(&histogram, 50);
        ck_assert(median >= value && median - value <= value / 100);
    }
}
END_TEST

START_TEST(one_slow_operation_sets_the_maximum_but_not_p99)
{
    static struct histogram histogram;

    histogram_add(&histogram, 1234567);
    for (size_t i = 0; i < 99; i++) {
        histogram_add(&histogram, 100);
    }
    ck_assert_uint_eq(histogram_percentile(&histogram, 99), 100);
    ck_assert_uint_eq(histogram_percentile(&histogram, 100), 1234567);
}
END_TEST

/* Each key must come within five standard deviations of its share. */
static void check_shares(struct chooser chooser, double skew)
{
    uint64_t counts[KEYS] = {0};
    struct prng prng = {2};
    double total_weight = 0;

    for (size_t i = 0; i < DRAWS; i++) {
        uint64_t key = chooser_next(&chooser, &prng);
        if (key >= chooser.count) {
            ck_abort_msg("a key is out of range");
        }
        counts[key]++;
    }

    for (size_t key = 0; key < chooser.count; key++) {
        total_weight += pow((double)key + 1, -skew);
    }
    for (size_t key = 0; key < chooser.count; key++) {
        double expected = DRAWS * pow((double)key + 1, -skew) / total_weight;
        ck_assert_double_eq_tol((double)counts[key], expected, 5 * sqrt(expected));
    }
}

START_TEST(uniform_keys_come_equally_often)
{
    check_shares(chooser_uniform(KEYS), 0);
    check_shares(chooser_uniform(1), 0);
}
END_TEST

START_TEST(zipfian_keys_come_in_proportion_to_their_weights)
{
    check_shares(chooser_zipfian(KEYS), ZIPFIAN_SKEW);
    check_shares(chooser_zipfian(2), ZIPFIAN_SKEW);
    check_shares(chooser_zipfian(1), ZIPFIAN_SKEW);
}
END_TEST

static uint32_t shard_of(const struct dataset *dataset, uint64_t key)
{
    uint8_t room[KEY_TEXT_BYTES];

    return ring_shard_of(dataset_key(dataset, KEY_VALUE, key, room), dataset->shard_count);
}

START_TEST(a_partner_is_another_key_and_in_another_shard_if_there_is_one)
{
    struct arena *arena = arena_create();
    struct dataset two_shards = dataset_make("x", KEYS, VALUE_NUMBER_BYTES, 2, arena);
    struct dataset one_shard = dataset_make("x", KEYS, VALUE_NUMBER_BYTES, 1, arena);

    for (uint64_t key = 0; key < KEYS; key++) {
        uint64_t partner = dataset_partner(&two_shards, key, key);

        ck_assert_uint_lt(partner, KEYS);
        ck_assert_uint_ne(shard_of(&two_shards, partner), shard_of(&two_shards, key));
        ck_assert_uint_ne(dataset_partner(&one_shard, key, key), key);
    }
    arena_release(arena);
}
END_TEST

START_TEST(a_reply_is_read_only_once_all_of_it_has_come)
{
    Bytes whole = bytes_of_text("*2\r\n$4\r\na\r\nb\r\n$-1\r\n");
    struct resp_reply reply;

    for (size_t size = 0; size < whole.len; size++) {
        Bytes part = bytes_of(whole.data, size);
        ck_assert_int_eq(resp_reply_read(&part, &reply), RESP_INCOMPLETE);
        ck_assert_uint_eq(part.len, size);
    }

    ck_assert_int_eq(resp_reply_read(&whole, &reply), RESP_COMPLETE);
    ck_assert_uint_eq(whole.len, 0);
    ck_assert(bytes_equal(reply.items[0].text, bytes_of_text("a\r\nb")));
    ck_assert_int_eq(reply.items[1].number, -1);
}
END_TEST

START_TEST(what_is_not_a_reply_is_refused)
{
    static const char *const cases[] = {
        "HTTP/1.1 400\r\n", "\r\n", "+OK\n", ":x\r\n", "$99999999999\r\n", "*3\r\n", "*1\r\n*0\r\n",
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Bytes input = bytes_of_text(cases[i]);
        struct resp_reply reply;

        ck_assert_msg(resp_reply_read(&input, &reply) == RESP_BROKEN, "%s", cases[i]);
    }
}
END_TEST

/* The outcome of a transfer's second step, with WAIT, given its five replies. */
static struct step_outcome commit_outcome(const char *last_replies, struct error *room)
{
    struct task task = {.kind = TASK_TRANSFER};
    struct resp_step step = {0};
    struct buffer replies = {0};

    buffer_print(&replies, "+OK\r\n+QUEUED\r\n+QUEUED\r\n%s", last_replies);
    for (Bytes input = buffer_bytes(&replies); input.len > 0;) {
        struct resp_reply reply;
        ck_assert_int_eq(resp_reply_read(&input, &reply), RESP_COMPLETE);
        ck_assert(resp_task_take(&task, true, &reply, &step, room) == (input.len == 0));
    }
    buffer_release(&replies);
    return step.outcome;
}

START_TEST(a_transfer_counts_only_if_exec_and_wait_both_succeed)
{
    struct error room;

    struct step_outcome done = commit_outcome("*2\r\n+OK\r\n+OK\r\n:2\r\n", &room);
    ck_assert(done.error == NULL && !done.conflicted);

    ck_assert(commit_outcome("*-1\r\n:1\r\n", &room).conflicted);
    ck_assert_ptr_nonnull(commit_outcome("*2\r\n+OK\r\n+OK\r\n:0\r\n", &room).error);
    ck_assert_str_eq(commit_outcome("*2\r\n+OK\r\n-ERR \033\r\n:1\r\n", &room).error, "ERR ?");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, percentiles_of_small_values_are_exact);
    tcase_add_test(tests, a_percentile_is_never_low_and_at_most_one_percent_high);
    tcase_add_test(tests, one_slow_operation_sets_the_maximum_but_not_p99);
    tcase_add_test(tests, uniform_keys_come_equally_often);
    tcase_add_test(tests, zipfian_keys_come_in_proportion_to_their_weights);
    tcase_add_test(tests, a_partner_is_another_key_and_in_another_shard_if_there_is_one);
    tcase_add_test(tests, a_reply_is_read_only_once_all_of_it_has_come);
    tcase_add_test(tests, what_is_not_a_reply_is_refused);
    tcase_add_test(tests, a_transfer_counts_only_if_exec_and_wait_both_succeed);
}
