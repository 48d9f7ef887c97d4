/* When kvd lets a large request start, or be read, and whom it closes when memory runs out. */
#include "kvd/bulk_queue.h"

#include "base/memory.h"
#include "base/upload_queue.h"
#include "net/budget.h"
#include "tests/support/suite.h"

static struct client_memory memory;
static const struct bulk_entry *unreachable;
static struct bulk_queue queue;

static struct client_memory read_memory(struct host *host)
{
    (void)host;
    return memory;
}

static bool is_reachable(const struct bulk_entry *entry)
{
    return entry != unreachable;
}

static void ignore_start(struct bulk_entry *entry)
{
    (void)entry;
}

static void set_up(void)
{
    static struct host host = {.client_memory = read_memory};

    memory = (struct client_memory){.limit_bytes = 32 * MIB};
    unreachable = NULL;
    bulk_queue_init(&queue, &host, is_reachable);
}

static struct bulk_entry reading(uint64_t size_bytes)
{
    return (struct bulk_entry){.budget.of[COST_RETURNED] = size_bytes};
}

static struct bulk_entry writing(uint64_t size_bytes)
{
    return (struct bulk_entry){.budget.of[COST_WRITTEN] = size_bytes};
}

START_TEST(a_large_reply_waits_for_unsent_output_and_for_replies_under_way)
{
    struct bulk_entry first = reading(10 * MIB);
    struct bulk_entry second = reading(10 * MIB);
    struct bulk_entry medium = reading(100 * KIB);
    struct bulk_entry small = reading(KIB);

    memory.used_bytes = 10 * MIB;
    ck_assert(bulk_queue_join(&queue, &first));
    ck_assert(!bulk_queue_join(&queue, &second));

    bulk_queue_leave(&queue, &first);
    memory.used_bytes = 20 * MIB;
    bulk_queue_admit(&queue, ignore_start);
    ck_assert(second.is_waiting);
    ck_assert(!bulk_queue_join(&queue, &medium));
    ck_assert(bulk_queue_join(&queue, &small));

    memory.used_bytes = 10 * MIB;
    bulk_queue_admit(&queue, ignore_start);
    ck_assert(!second.is_waiting && !medium.is_waiting);
}
END_TEST

START_TEST(a_budget_past_the_memory_still_gets_its_turn)
{
    struct bulk_entry huge = reading(64 * MIB);

    ck_assert(bulk_queue_join(&queue, &huge));
}
END_TEST

START_TEST(bulk_goes_in_order_but_one_without_a_leader_holds_up_none)
{
    struct bulk_entry entries[] = {writing(60 * MIB), writing(60 * MIB), writing(8 * MIB),
                                   writing(2 * MIB), writing(100 * KIB)};
    static const bool starts[] = {false, true, false, false, true};

    unreachable = &entries[0];
    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        bulk_queue_join(&queue, &entries[i]);
        bulk_queue_admit(&queue, ignore_start);
        ck_assert_int_eq(!entries[i].is_waiting, starts[i]);
    }
    unreachable = NULL;
}
END_TEST

START_TEST(a_client_that_has_stopped_reading_is_closed_before_a_larger_one_that_reads)
{
    struct budget budget = {.limit_bytes = 32 * MIB};
    struct budget_account stalled = {.holder = &stalled};
    struct budget_account reader = {.holder = &reader};

    budget_update(&budget, &stalled, 2 * MIB, 0);
    budget_update(&budget, &reader, 31 * MIB, 0);
    ck_assert_uint_eq(budget_moving_bytes(&budget, SECOND_US), 33 * MIB);

    reader.moved_us = 3 * SECOND_US;
    ck_assert_uint_eq(budget_moving_bytes(&budget, 4 * SECOND_US), 31 * MIB);
    ck_assert_ptr_eq(budget_worst_holder(&budget, 4 * SECOND_US), &stalled);
}
END_TEST

START_TEST(uploads_take_turns_and_one_that_trickles_loses_its_turn)
{
    struct upload_queue uploads;
    struct upload first = {.client = &first};
    struct upload second = {.client = &second};
    uint64_t now_us = 0;

    upload_queue_init(&uploads);
    upload_queue_join(&uploads, &first, now_us);
    upload_queue_join(&uploads, &second, now_us);
    while (upload_queue_take(&uploads, true, now_us) == NULL) {
        ck_assert(!first.is_waiting && second.is_waiting);
        now_us += 10 * MILLISECOND_US;
        upload_queue_join(&uploads, &first, now_us);
    }
    ck_assert_uint_eq(now_us, 2 * SECOND_US);

    upload_queue_join(&uploads, &first, now_us);
    ck_assert(first.is_waiting && !second.is_waiting);
    ck_assert_ptr_eq(upload_queue_take(&uploads, false, now_us), &first);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, NULL);
    tcase_add_test(tests, a_large_reply_waits_for_unsent_output_and_for_replies_under_way);
    tcase_add_test(tests, a_budget_past_the_memory_still_gets_its_turn);
    tcase_add_test(tests, bulk_goes_in_order_but_one_without_a_leader_holds_up_none);
    tcase_add_test(tests,
                   a_client_that_has_stopped_reading_is_closed_before_a_larger_one_that_reads);
    tcase_add_test(tests, uploads_take_turns_and_one_that_trickles_loses_its_turn);
}
