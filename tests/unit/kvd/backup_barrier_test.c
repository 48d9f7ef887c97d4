/* The barrier at which a backup pins every shard, and what the pins then hold. */
#include "base/checksum.h"
#include "ring/map.h"
#include "tests/support/stage_requests.h"
#include "tests/support/suite.h"
#include "types/number.h"
#include "workerd/pins.h"

/* Less than any timeout that would move a transaction on. */
#define MOMENT_US (5 * MILLISECOND_US)

#define SLOW_ROUND_US (200 * MILLISECOND_US)

enum {
    MUCH_MIB = 8,

    /* Each of these keys fills a page. */
    LARGE_KEYS = 12,
    LARGE_BYTES = 300 * 1024,
};

static void tell_kvd(enum message_type type, const void *message)
{
    stage_post(STAGE_CLIENT, STAGE_KVD, type, message);
    stage_run(MOMENT_US);
}

static void ask_for_backup(void)
{
    Question question = QUESTION__INIT;

    tell_kvd(MESSAGE_BACKUP_REQ, &question);
}

static const Instant *latest_instant(void)
{
    const Instant *instant = stage_latest(MESSAGE_INSTANT, ANY_SHARD);

    ck_assert_ptr_nonnull(instant);
    return instant;
}

static const Instant *take_backup(void)
{
    ask_for_backup();
    ck_assert_str_eq(latest_instant()->error, "");
    return latest_instant();
}

static const Page *page_from(const Instant *instant, uint32_t shard, Bytes from)
{
    PageReq request = PAGE_REQ__INIT;

    request.backup = instant->backup;
    request.node = instant->holders[shard];
    request.shard = shard;
    request.from = from;
    tell_kvd(MESSAGE_PAGE_REQ, &request);
    return stage_latest(MESSAGE_PAGE, ANY_SHARD);
}

static const Page *page_of(const Instant *instant, uint32_t shard)
{
    return page_from(instant, shard, (Bytes){0});
}

/* An absent key counts as 0. */
static int64_t backed_up(const Instant *instant, uint32_t shard)
{
    const Page *page = page_of(instant, shard);
    int64_t number = 0;

    ck_assert_str_eq(page->error, "");
    ck_assert(page->keys->n_items == 0 ||
              number_parse_integer(page->keys->items[0]->value, &number));
    return number;
}

static Request *submitted(Op *first, Op *second)
{
    Request *request = request_of(first, second);

    submit(request);
    return request;
}

static void let_through(enum message_type type)
{
    stage_set_fate(type, ANY_SHARD, FATE_DELIVERED);
    stage_run(MOMENT_US);
}

/* The worker has paused, and kvd has not heard so. The round before took this long. */
static void stop_between_pause_and_pin_after(uint64_t round_us)
{
    stage_set_fate(MESSAGE_BARRIER_ACK, ANY_SHARD, FATE_DELAYED);
    ask_for_backup();
    stage_run(round_us - MOMENT_US);

    stage_set_fate(MESSAGE_BARRIER, ANY_SHARD, FATE_DELAYED);
    let_through(MESSAGE_BARRIER_ACK);
    stage_set_fate(MESSAGE_BARRIER_ACK, ANY_SHARD, FATE_DELAYED);
    let_through(MESSAGE_BARRIER);
}

static void stop_between_pause_and_pin(void)
{
    stop_between_pause_and_pin_after(MOMENT_US);
}

/* Each of these writes gets a checkpoint of its own. */
static void write_much(void)
{
    for (int i = 0; i < MUCH_MIB; i++) {
        ck_assert_int_eq(status_of(submitted(op_put_bytes(0, MIB), NULL)), REPLY__STATUS__DONE);
        stage_run(2 * SECOND_US);
    }
}

static uint64_t copied_bytes(void)
{
    return stage_counter(STAGE_WORKER, COUNTER_BACKUP_COPIED_BYTES);
}

START_TEST(a_backup_has_earlier_writes_and_no_later_ones_even_after_checkpoints)
{
    submitted(op_add(0, 5), NULL);
    const Instant *instant = take_backup();

    ck_assert_int_eq(status_of(submitted(op_add(0, 1), op_add(1, 1))), REPLY__STATUS__DONE);
    ck_assert_int_eq(status_of(submitted(op_on(0, OP__KIND__CLEAR), NULL)), REPLY__STATUS__DONE);
    stage_run(SECOND_US);
    ck_assert_int_eq(backed_up(instant, 0), 5);
    ck_assert_int_eq(backed_up(instant, 1), 0);
}
END_TEST

START_TEST(a_transaction_that_one_shard_has_applied_is_in_the_backup_whole)
{
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, 1, FATE_DELAYED);
    submitted(op_add(0, -7), op_add(1, 7));
    ck_assert_uint_eq(report_of(0)->outcomes, 1);
    ck_assert_uint_eq(report_of(1)->prepared, 1);

    const Instant *instant = take_backup();
    ck_assert_int_eq(backed_up(instant, 0), -7);
    ck_assert_int_eq(backed_up(instant, 1), 7);
}
END_TEST

START_TEST(an_acknowledged_transaction_that_no_shard_has_applied_is_in_the_backup)
{
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELAYED);
    ck_assert_int_eq(status_of(submitted(op_add(0, -7), op_add(1, 7))), REPLY__STATUS__DONE);

    const Instant *instant = take_backup();
    ck_assert_int_eq(backed_up(instant, 0), -7);
    ck_assert_int_eq(backed_up(instant, 1), 7);
}
END_TEST

START_TEST(a_transaction_that_lacks_a_vote_is_left_out_though_it_commits_later)
{
    stage_set_fate(MESSAGE_VOTE_REQ, 1, FATE_DELAYED);
    const Request *transfer = submitted(op_add(0, -7), op_add(1, 7));
    ck_assert_uint_eq(report_of(0)->prepared, 1);

    const Instant *instant = take_backup();
    let_through(MESSAGE_VOTE_REQ);
    ck_assert_int_eq(status_of(transfer), REPLY__STATUS__DONE);
    ck_assert_int_eq(backed_up(instant, 0), 0);
    ck_assert_int_eq(backed_up(instant, 1), 0);
}
END_TEST

START_TEST(a_transaction_with_a_no_is_left_out)
{
    stage_set_fate(MESSAGE_GLOBAL_ABORT, 0, FATE_DELAYED);
    submitted(op_add(0, -7), op_on(1, OP__KIND__CHECK_EXISTS));
    ck_assert_uint_eq(report_of(0)->prepared, 1);
    ck_assert_int_eq(backed_up(take_backup(), 0), 0);
}
END_TEST

START_TEST(a_write_waits_from_the_pause_to_the_pin_and_is_not_in_the_backup)
{
    stop_between_pause_and_pin();
    const Request *write = submitted(op_add(0, 1), NULL);
    ck_assert_int_eq(status_of(write), REPLY__STATUS__INVALID);

    let_through(MESSAGE_BARRIER_ACK);
    ck_assert_int_eq(status_of(write), REPLY__STATUS__DONE);
    ck_assert_str_eq(latest_instant()->error, "");
    ck_assert_int_eq(backed_up(latest_instant(), 0), 0);
}
END_TEST

START_TEST(writes_go_on_by_themselves_if_the_barrier_stalls_and_then_it_fails)
{
    stop_between_pause_and_pin();
    const Request *write = submitted(op_add(0, 1), NULL);
    stage_run(PINS_PAUSE_SLACK_US + MOMENT_US);
    ck_assert_int_eq(status_of(write), REPLY__STATUS__DONE);

    let_through(MESSAGE_BARRIER_ACK);
    ck_assert_ptr_nonnull(strstr(latest_instant()->error, "changed"));
}
END_TEST

START_TEST(over_slow_links_the_pause_lasts_for_their_round_trip)
{
    stop_between_pause_and_pin_after(SLOW_ROUND_US);
    const Request *write = submitted(op_add(0, 1), NULL);
    stage_run(SLOW_ROUND_US);
    ck_assert_int_eq(status_of(write), REPLY__STATUS__INVALID);

    let_through(MESSAGE_BARRIER_ACK);
    ck_assert_int_eq(status_of(write), REPLY__STATUS__DONE);
    ck_assert_str_eq(latest_instant()->error, "");
    ck_assert_int_eq(backed_up(latest_instant(), 0), 0);
}
END_TEST

START_TEST(over_slow_links_a_stalled_barrier_still_lets_writes_go_on)
{
    stop_between_pause_and_pin_after(SLOW_ROUND_US);
    const Request *write = submitted(op_add(0, 1), NULL);
    stage_run(2 * SLOW_ROUND_US);
    ck_assert_int_eq(status_of(write), REPLY__STATUS__DONE);
}
END_TEST

START_TEST(no_write_waits_for_a_barrier_that_a_worker_does_not_answer)
{
    stage_set_fate(MESSAGE_BARRIER_ACK, ANY_SHARD, FATE_LOST);
    ask_for_backup();
    ck_assert_int_eq(status_of(submitted(op_add(0, 1), NULL)), REPLY__STATUS__DONE);
}
END_TEST

static void put_large_keys(uint8_t filler)
{
    for (int i = 0; i < LARGE_KEYS; i++) {
        Op *op = op_put_bytes(0, LARGE_BYTES);

        op->key = bytes_of_text(arena_print(stage_arena(), "{large}%02d", i));
        memset(op->value.data, filler, op->value.len);
        op->checksum = checksum_of(op->value);
        ck_assert_int_eq(status_of(submitted(op, NULL)), REPLY__STATUS__DONE);
    }
}

/* The writes come after `_i` pages, and the page before them is asked for twice. */
START_TEST(writes_make_a_worker_copy_the_unread_pages_which_then_read_the_same)
{
    uint32_t shard = ring_shard_of(bytes_of_text("{large}"), STAGE_SHARDS);
    Bytes from = {0};

    put_large_keys('a');
    const Instant *instant = take_backup();
    for (int i = 0; i < LARGE_KEYS; i++) {
        if (i == _i) {
            ck_assert_ptr_nonnull(page_from(instant, shard, from)->keys);
            ck_assert_uint_eq(copied_bytes(), 0);
            put_large_keys('b');
            write_much();
        }

        const Result *keys = page_from(instant, shard, from)->keys;
        ck_assert_ptr_nonnull(keys);
        ck_assert_uint_eq(keys->n_items, 1);
        ck_assert_int_eq(keys->items[0]->key.data[keys->items[0]->key.len - 1], '0' + i % 10);
        ck_assert_int_eq(keys->items[0]->value.data[0], 'a');
        ck_assert_int_eq(keys->more, i < LARGE_KEYS - 1);
        from = keys->value;
    }
    ck_assert_uint_eq(copied_bytes() / LARGE_BYTES, (uint64_t)(LARGE_KEYS - _i));
}
END_TEST

START_TEST(a_little_writing_causes_only_a_little_copying)
{
    put_large_keys('a');
    take_backup();
    for (int i = 0; i < MUCH_MIB; i++) {
        submitted(op_add(0, 1), NULL);
        stage_run(SECOND_US);
    }
    ck_assert_uint_lt(copied_bytes(), 2 * (uint64_t)LARGE_BYTES);
}
END_TEST

START_TEST(a_pause_does_not_follow_straight_on_another)
{
    take_backup();
    ask_for_backup();
    ck_assert_ptr_nonnull(strstr(latest_instant()->error, "other backups"));
    stage_run(PINS_REST_US);
    take_backup();
}
END_TEST

START_TEST(a_pin_counts_only_once_its_entries_are_durable_but_writes_do_not_wait_for_that)
{
    stage_hold_flushes(STAGE_WORKER, true);
    submitted(op_add(0, 3), NULL);
    ask_for_backup();
    ck_assert_uint_eq(stage_count(MESSAGE_INSTANT, ANY_SHARD), 0);

    uint64_t last_index = report_of(0)->last_index;
    submitted(op_add(0, 1), NULL);
    ck_assert_uint_gt(report_of(0)->last_index, last_index);

    stage_hold_flushes(STAGE_WORKER, false);
    stage_run(MOMENT_US);
    ck_assert_int_eq(backed_up(latest_instant(), 0), 3);
}
END_TEST

START_TEST(a_barrier_fails_if_a_leader_changes_and_pins_do_not_outlive_their_worker)
{
    const Instant *earlier = take_backup();

    stage_run(PINS_REST_US);
    stop_between_pause_and_pin();
    stage_crash(STAGE_WORKER);
    stage_start(STAGE_WORKER);
    let_through(MESSAGE_BARRIER_ACK);
    ck_assert_str_ne(latest_instant()->error, "");
    ck_assert_ptr_null(page_of(earlier, 0)->keys);
    ck_assert(page_of(earlier, 0)->is_final);
}
END_TEST

START_TEST(pins_are_limited_in_number_and_in_idle_time)
{
    const Instant *first = take_backup();
    stage_run(PINS_REST_US);
    const Instant *second = take_backup();
    stage_run(PINS_REST_US);
    ask_for_backup();
    ck_assert_ptr_nonnull(strstr(latest_instant()->error, "other backups"));

    stage_run(PINS_IDLE_MIN_US);
    ck_assert_ptr_nonnull(page_of(first, 0)->keys);
    take_backup();
    ck_assert_ptr_null(page_of(second, 0)->keys);
    ck_assert_ptr_nonnull(page_of(first, 0)->keys);

    stage_run(PINS_IDLE_MAX_US);
    ck_assert_ptr_null(page_of(first, 0)->keys);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_test(tests, a_backup_has_earlier_writes_and_no_later_ones_even_after_checkpoints);
    tcase_add_test(tests, a_transaction_that_one_shard_has_applied_is_in_the_backup_whole);
    tcase_add_test(tests, an_acknowledged_transaction_that_no_shard_has_applied_is_in_the_backup);
    tcase_add_test(tests, a_transaction_that_lacks_a_vote_is_left_out_though_it_commits_later);
    tcase_add_test(tests, a_transaction_with_a_no_is_left_out);
    tcase_add_test(tests, a_write_waits_from_the_pause_to_the_pin_and_is_not_in_the_backup);
    tcase_add_test(tests, writes_go_on_by_themselves_if_the_barrier_stalls_and_then_it_fails);
    tcase_add_test(tests, over_slow_links_the_pause_lasts_for_their_round_trip);
    tcase_add_test(tests, over_slow_links_a_stalled_barrier_still_lets_writes_go_on);
    tcase_add_test(tests, no_write_waits_for_a_barrier_that_a_worker_does_not_answer);
    tcase_add_loop_test(tests, writes_make_a_worker_copy_the_unread_pages_which_then_read_the_same,
                        0, 3);
    tcase_add_test(tests, a_little_writing_causes_only_a_little_copying);
    tcase_add_test(tests, a_pause_does_not_follow_straight_on_another);
    tcase_add_test(tests,
                   a_pin_counts_only_once_its_entries_are_durable_but_writes_do_not_wait_for_that);
    tcase_add_test(tests, a_barrier_fails_if_a_leader_changes_and_pins_do_not_outlive_their_worker);
    tcase_add_test(tests, pins_are_limited_in_number_and_in_idle_time);
}
