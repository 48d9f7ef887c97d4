/* The history checker: each anomaly by example, then seeded histories against a brute force. */
#include "history/history.h"

#include <string.h>

#include "base/memory.h"
#include "base/prng.h"
#include "tests/support/suite.h"

enum {
    OPS_MAX = 4,
    KEYS = 3,
    LIST_MAX = 64,
    SMALL_COUNT = 5,
};

#define APPEND(to, number)                                       \
    {                                                            \
        .kind = HISTORY_APPEND, .key = (to), .element = (number) \
    }
#define READ_EMPTY(from)                    \
    {                                       \
        .kind = HISTORY_READ, .key = (from) \
    }
#define READ(from, ...)                                                         \
    {                                                                           \
        .kind = HISTORY_READ, .key = (from), .list = (uint64_t[]){__VA_ARGS__}, \
        .list_count = COUNT_OF(((uint64_t[]){__VA_ARGS__}))                     \
    }
#define ADD(outcome, invoked_us, completed_us, ...)                            \
    add(outcome, invoked_us, completed_us, (struct history_op[]){__VA_ARGS__}, \
        COUNT_OF(((struct history_op[]){__VA_ARGS__})))

static struct history *history;
static uint64_t last_id;
static struct history_verdict verdict;

static void begin(void)
{
    history = history_create();
    last_id = 0;
}

static void end(void)
{
    history_destroy(history);
}

static void add(enum history_outcome outcome, uint64_t invoked_us, uint64_t completed_us,
                const struct history_op *ops, size_t op_count)
{
    history_add(history, &(struct history_transaction){++last_id, outcome, invoked_us, completed_us,
                                                       ops, op_count});
}

static void expect(enum history_anomaly anomaly, const char *words)
{
    ck_assert(history_check(history, &verdict) == (anomaly == HISTORY_VALID));
    ck_assert_str_eq(history_anomaly_name(verdict.anomaly), history_anomaly_name(anomaly));
    ck_assert_msg(strstr(verdict.explanation, words) != NULL, "%s", verdict.explanation);
}

START_TEST(a_lost_update_is_a_cycle_even_if_nobody_reads_afterwards)
{
    expect(HISTORY_VALID, "");
    ADD(HISTORY_OK, 0, 9, READ_EMPTY(1), APPEND(1, 10));
    expect(HISTORY_VALID, "");
    ADD(HISTORY_OK, 0, 9, READ_EMPTY(1), APPEND(1, 20));
    expect(HISTORY_CYCLE, "T1 read key 1 without T2's append (rw)");
    ADD(HISTORY_OK, 10, 11, READ(1, 10, 20));
    expect(HISTORY_CYCLE, "T1 appended to key 1 before T2 did (ww)");
}

START_TEST(write_skew_is_a_cycle)
{
    ADD(HISTORY_OK, 0, 9, READ_EMPTY(1), APPEND(2, 10));
    ADD(HISTORY_OK, 0, 9, READ_EMPTY(2), APPEND(1, 20));
    expect(HISTORY_CYCLE, "T1 read key 1 without T2's append (rw)");
    expect(HISTORY_CYCLE, "T2 read key 2 without T1's append (rw)");
}

START_TEST(a_read_is_stale_only_if_it_began_after_the_append_ended)
{
    ADD(HISTORY_OK, 0, 5, APPEND(1, 10));
    ADD(HISTORY_OK, 5, 6, READ_EMPTY(1));
    ADD(HISTORY_OK, 8, 9, READ(1, 10));
    expect(HISTORY_VALID, "");
    ADD(HISTORY_OK, 6, 7, READ_EMPTY(1));
    expect(HISTORY_CYCLE, "T1 ended before T4 began (real time)");
}

START_TEST(a_fractured_read_is_a_cycle_even_if_the_outcome_is_unknown)
{
    ADD(HISTORY_UNKNOWN, 0, 0, APPEND(1, 10), APPEND(2, 10));
    ADD(HISTORY_OK, 0, 9, READ(1, 10), READ_EMPTY(2));
    expect(HISTORY_CYCLE, "T1's append to key 1 was read by T2 (wr)");
}

START_TEST(an_unknown_append_may_come_late_but_not_go_again)
{
    ADD(HISTORY_UNKNOWN, 0, 1, APPEND(1, 10));
    ADD(HISTORY_OK, 2, 3, READ_EMPTY(1));
    ADD(HISTORY_OK, 4, 5, READ(1, 10));
    expect(HISTORY_VALID, "");
    ADD(HISTORY_OK, 6, 7, READ_EMPTY(1));
    expect(HISTORY_CYCLE, "T3 ended before T4 began");
}

START_TEST(reading_a_failed_append_is_an_aborted_read)
{
    ADD(HISTORY_FAILED, 0, 1, APPEND(1, 10));
    ADD(HISTORY_OK, 2, 3, READ(1, 10));
    expect(HISTORY_ABORTED_READ, "T2 read 10 in key 1");
}

START_TEST(an_acknowledged_append_that_vanishes_is_lost)
{
    ADD(HISTORY_OK, 0, 1, APPEND(1, 10));
    ADD(HISTORY_OK, 2, 3, APPEND(1, 20));
    ADD(HISTORY_OK, 4, 5, READ(1, 20));
    expect(HISTORY_LOST_APPEND, "T1 appended 10 to key 1");
}

START_TEST(an_append_applied_twice_is_a_duplicate)
{
    ADD(HISTORY_OK, 0, 1, APPEND(1, 10));
    ADD(HISTORY_OK, 2, 3, READ(1, 10, 10));
    expect(HISTORY_DUPLICATE, "twice");
}

START_TEST(an_element_of_another_key_is_garbage)
{
    ADD(HISTORY_OK, 0, 1, APPEND(2, 10));
    ADD(HISTORY_OK, 2, 3, READ(1, 10));
    expect(HISTORY_GARBAGE, "nobody appended");
}

START_TEST(half_of_a_transactions_appends_is_an_intermediate_read)
{
    ADD(HISTORY_OK, 0, 9, APPEND(1, 10), APPEND(1, 11));
    ADD(HISTORY_OK, 0, 9, READ(1, 10));
    expect(HISTORY_INTERMEDIATE_READ, "T1 appended 11");
}

START_TEST(missing_ones_own_append_is_inconsistent)
{
    ADD(HISTORY_OK, 0, 9, APPEND(1, 10), READ_EMPTY(1));
    expect(HISTORY_INTERNAL, "T1 appended 10");
}

START_TEST(a_read_that_does_not_repeat_is_inconsistent)
{
    ADD(HISTORY_OK, 0, 9, APPEND(1, 10));
    ADD(HISTORY_OK, 0, 9, READ_EMPTY(1), READ(1, 10));
    expect(HISTORY_INTERNAL, "and then 1");
}

START_TEST(reads_in_two_orders_diverge)
{
    ADD(HISTORY_OK, 0, 9, APPEND(1, 10));
    ADD(HISTORY_OK, 0, 9, APPEND(1, 20));
    ADD(HISTORY_OK, 0, 9, READ(1, 10, 20));
    ADD(HISTORY_OK, 0, 9, READ(1, 20));
    expect(HISTORY_DIVERGENCE, "T3 read 10 but T4 read 20");
}

START_TEST(a_workload_that_repeats_a_number_is_told_so)
{
    ADD(HISTORY_OK, 0, 1, APPEND(1, 10));
    ADD(HISTORY_FAILED, 2, 3, APPEND(1, 10));
    expect(HISTORY_MALFORMED, "both append 10");
}

struct store {
    uint64_t lists[KEYS][LIST_MAX];
    size_t counts[KEYS];
};

struct sample {
    struct history_transaction transaction;
    struct history_op ops[OPS_MAX];
    uint64_t seen[OPS_MAX][LIST_MAX];
};

/* Makes up a transaction, and runs it on `store` at the moment `id * 10`. */
static void run_random(struct sample *sample, uint64_t id, uint64_t first_key, struct store *store,
                       struct prng *prng)
{
    static const enum history_outcome OUTCOMES[] = {HISTORY_OK, HISTORY_OK, HISTORY_OK,
                                                    HISTORY_FAILED, HISTORY_UNKNOWN};
    struct history_transaction *transaction = &sample->transaction;
    struct store after = *store;

    *transaction = (struct history_transaction){.id = id, .ops = sample->ops};
    transaction->outcome = OUTCOMES[prng_below(prng, COUNT_OF(OUTCOMES))];
    transaction->invoked_us = 100 + id * 10 - prng_below(prng, 30);
    transaction->completed_us = 100 + id * 10 + prng_below(prng, 30);
    transaction->op_count = 1 + prng_below(prng, OPS_MAX);

    for (size_t i = 0; i < transaction->op_count; i++) {
        uint64_t key = prng_below(prng, KEYS);

        if (prng_below(prng, 2) == 0) {
            sample->ops[i] = (struct history_op)APPEND(first_key + key, id * OPS_MAX + i);
            after.lists[key][after.counts[key]++] = sample->ops[i].element;
        } else {
            memcpy(sample->seen[i], after.lists[key], sizeof(sample->seen[i]));
            sample->ops[i] = (struct history_op){HISTORY_READ, first_key + key, 0, sample->seen[i],
                                                 after.counts[key]};
        }
    }

    if (transaction->outcome == HISTORY_OK ||
        (transaction->outcome == HISTORY_UNKNOWN && prng_below(prng, 2) == 0)) {
        *store = after;
    }
}

static bool replay(const struct history_transaction *transaction, struct store *store)
{
    for (size_t i = 0; i < transaction->op_count; i++) {
        const struct history_op *op = &transaction->ops[i];
        uint64_t *list = store->lists[op->key];

        if (op->kind == HISTORY_APPEND) {
            list[store->counts[op->key]++] = op->element;
        } else if (transaction->outcome == HISTORY_OK &&
                   (op->list_count != store->counts[op->key] ||
                    memcmp(op->list, list, op->list_count * sizeof(*list)) != 0)) {
            return false;
        }
    }
    return true;
}

/* The definition itself: tries every order of the transactions whose bits are not in `placed`. */
static bool some_order_fits(const struct sample *samples, unsigned placed,
                            const struct store *store)
{
    uint64_t first_completion_us = UINT64_MAX;

    for (unsigned i = 0; i < SMALL_COUNT; i++) {
        const struct history_transaction *each = &samples[i].transaction;

        if (!(placed & 1U << i) && each->outcome == HISTORY_OK &&
            each->completed_us < first_completion_us) {
            first_completion_us = each->completed_us;
        }
    }

    for (unsigned i = 0; i < SMALL_COUNT && first_completion_us != UINT64_MAX; i++) {
        const struct history_transaction *each = &samples[i].transaction;
        struct store after = *store;

        if (!(placed & 1U << i) && each->outcome != HISTORY_FAILED &&
            each->invoked_us <= first_completion_us && replay(each, &after) &&
            some_order_fits(samples, placed | 1U << i, &after)) {
            return true;
        }
    }
    return first_completion_us == UINT64_MAX;
}

START_TEST(the_verdict_on_a_faulty_store_is_that_of_trying_every_order)
{
    unsigned cycles = 0;
    unsigned valid = 0;

    for (uint64_t seed = 0; seed < 30000; seed++) {
        struct prng prng = {seed};
        struct sample samples[SMALL_COUNT];
        struct store store = {0};
        struct history *small = history_create();

        for (uint64_t i = 0; i < SMALL_COUNT; i++) {
            struct store before = store;
            uint64_t key = prng_below(&prng, KEYS);

            run_random(&samples[i], i, 0, &store, &prng);
            if (prng_below(&prng, 4) == 0) {
                store.counts[key] = before.counts[key];
            }
            if (prng_below(&prng, 8) == 0) {
                samples[i].transaction.invoked_us += 50;
                samples[i].transaction.completed_us += 50;
            }
            history_add(small, &samples[i].transaction);
        }

        if (history_check(small, &verdict) != some_order_fits(samples, 0, &(struct store){0})) {
            ck_abort_msg("seed %d: '%s'", (int)seed, verdict.explanation);
        }
        cycles += verdict.anomaly == HISTORY_CYCLE;
        valid += verdict.anomaly == HISTORY_VALID;
        history_destroy(small);
    }
    ck_assert_uint_gt(cycles, 1000);
    ck_assert_uint_gt(valid, 1000);
}

START_TEST(a_long_history_is_accepted_and_one_stale_read_in_it_is_explained_briefly)
{
    const uint64_t count = 200000;
    struct prng prng = {1};
    struct store store = {0};
    struct sample sample;

    ADD(HISTORY_OK, 0, 1, APPEND(count, 1), READ(count, 1));
    for (uint64_t id = 0; id < count; id++) {
        if (id % (LIST_MAX / OPS_MAX) == 0) {
            store = (struct store){0};
        }
        run_random(&sample, id, id - id % (LIST_MAX / OPS_MAX), &store, &prng);
        history_add(history, &sample.transaction);
    }
    expect(HISTORY_VALID, "");

    ADD(HISTORY_OK, count * 20, count * 20, READ_EMPTY(count));
    expect(HISTORY_CYCLE, "each of 2 transactions");
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, begin, end);
    tcase_add_test(tests, a_lost_update_is_a_cycle_even_if_nobody_reads_afterwards);
    tcase_add_test(tests, write_skew_is_a_cycle);
    tcase_add_test(tests, a_read_is_stale_only_if_it_began_after_the_append_ended);
    tcase_add_test(tests, a_fractured_read_is_a_cycle_even_if_the_outcome_is_unknown);
    tcase_add_test(tests, an_unknown_append_may_come_late_but_not_go_again);
    tcase_add_test(tests, reading_a_failed_append_is_an_aborted_read);
    tcase_add_test(tests, an_acknowledged_append_that_vanishes_is_lost);
    tcase_add_test(tests, an_append_applied_twice_is_a_duplicate);
    tcase_add_test(tests, an_element_of_another_key_is_garbage);
    tcase_add_test(tests, half_of_a_transactions_appends_is_an_intermediate_read);
    tcase_add_test(tests, missing_ones_own_append_is_inconsistent);
    tcase_add_test(tests, a_read_that_does_not_repeat_is_inconsistent);
    tcase_add_test(tests, reads_in_two_orders_diverge);
    tcase_add_test(tests, a_workload_that_repeats_a_number_is_told_so);
    tcase_add_test(tests, the_verdict_on_a_faulty_store_is_that_of_trying_every_order);
    tcase_add_test(tests, a_long_history_is_accepted_and_one_stale_read_in_it_is_explained_briefly);
}
