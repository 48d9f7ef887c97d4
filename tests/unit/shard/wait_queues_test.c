/* Whose turn it is among the waiters for a key. */
#include "shard/wait_queues.h"

#include "base/prng.h"
#include "command/probe.h"
#include "tests/support/suite.h"

enum {
    COUNT = 1000
};

static struct arena *arena;
static struct wait_queues queues;
static struct queued_waiter waiters[COUNT];
static struct queued_waiter *woken[COUNT];
static size_t woken_count;

static void set_up(void)
{
    arena = arena_create();
    wait_queues_init(&queues, 1);
}

static void tear_down(void)
{
    for (size_t i = 0; i < COUNT; i++) {
        if (waiters[i].queue != NULL) {
            wait_queues_leave(&queues, &waiters[i]);
        }
    }
    wait_queues_release(&queues);
    arena_release(arena);
}

static struct wait_queue *join(size_t number, uint64_t since_us, uint32_t database)
{
    waiters[number].since_us = since_us;
    wait_queues_join(&queues, &waiters[number],
                     probe_create(PROBE_LIST, database, bytes_of_text("key"), (Bytes){0}, arena));
    return waiters[number].queue;
}

static void leave(struct queued_waiter *waiter)
{
    wait_queues_leave(&queues, waiter);
    waiter->queue = NULL;
}

static void note_woken(void *context, struct queued_waiter *waiter)
{
    (void)context;
    woken[woken_count++] = waiter;
}

static size_t give_turns(struct wait_queue *queue, uint64_t supply, uint64_t now_us)
{
    woken_count = 0;
    wait_queue_give_turns(queue, supply, now_us, note_woken, NULL);
    return woken_count;
}

START_TEST(waiters_that_join_in_any_order_are_woken_in_that_of_their_arrival)
{
    struct prng prng = {7};
    struct wait_queue *queue = NULL;

    for (size_t i = 0; i < COUNT; i++) {
        queue = join(i, prng_below(&prng, COUNT), 0);
    }
    ck_assert_uint_eq(give_turns(queue, SUPPLY_FOR_ALL, 0), COUNT);
    for (size_t i = 1; i < COUNT; i++) {
        ck_assert(woken[i - 1]->since_us <= woken[i]->since_us);
    }
}
END_TEST

START_TEST(a_turn_passes_on_when_it_is_overdue_and_stays_with_one_that_waits_on)
{
    struct wait_queue *queue = join(0, 1, 0);

    join(1, 2, 0);
    ck_assert_uint_eq(give_turns(queue, 0, 0), 0);
    ck_assert(give_turns(queue, 2, 0) == 1 && woken[0] == &waiters[0]);
    ck_assert_uint_eq(give_turns(queue, 2, 0), 0);

    wait_queues_end_turn(&queues, &waiters[0], false);
    ck_assert(give_turns(queue, 2, 0) == 1 && woken[0] == &waiters[0]);
    wait_queues_end_turn(&queues, &waiters[0], true);
    ck_assert(give_turns(queue, 2, 0) == 1 && woken[0] == &waiters[1]);
}
END_TEST

START_TEST(a_long_run_of_turns_takes_few_rounds_and_wakes_no_more_than_can_be_served)
{
    struct wait_queue *queue = NULL;
    size_t supply = COUNT - 10;
    size_t rounds = 0;

    for (size_t i = 0; i < COUNT; i++) {
        queue = join(i, i, 0);
    }
    for (; supply > 0; rounds++) {
        ck_assert_uint_le(give_turns(queue, supply, 0), rounds < 64 ? 1 : supply);
        supply -= woken_count;
        for (size_t i = 0; i < woken_count; i++) {
            leave(woken[i]);
        }
    }
    ck_assert_uint_lt(rounds, 80);
    ck_assert_ptr_eq(TAILQ_FIRST(&queue->waiters), &waiters[COUNT - 10]);

    give_turns(queue, 0, 0);
    ck_assert_uint_eq(give_turns(queue, 10, SECOND_US), 1);
}
END_TEST

START_TEST(a_change_of_a_name_concerns_its_queue_in_each_database_and_no_other)
{
    for (uint32_t database = 0; database < 3; database++) {
        join(database, 1, database);
        ck_assert_ptr_eq(wait_queues_take_changed(&queues), waiters[database].queue);
    }
    leave(&waiters[1]);

    wait_queues_note_key(&queues, bytes_of_text("other"));
    ck_assert_ptr_null(wait_queues_take_changed(&queues));
    wait_queues_note_key(&queues, bytes_of_text("key"));
    ck_assert_ptr_eq(wait_queues_take_changed(&queues), waiters[2].queue);
    ck_assert_ptr_eq(wait_queues_take_changed(&queues), waiters[0].queue);
    ck_assert_ptr_null(wait_queues_take_changed(&queues));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, waiters_that_join_in_any_order_are_woken_in_that_of_their_arrival);
    tcase_add_test(tests, a_turn_passes_on_when_it_is_overdue_and_stays_with_one_that_waits_on);
    tcase_add_test(tests,
                   a_long_run_of_turns_takes_few_rounds_and_wakes_no_more_than_can_be_served);
    tcase_add_test(tests, a_change_of_a_name_concerns_its_queue_in_each_database_and_no_other);
}
