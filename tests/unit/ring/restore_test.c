/* How a restore closes and opens the shards, and what it does to versions. */
#include "ring/forced_recovery.h"
#include "ring/restore.h"
#include "tests/support/stage_requests.h"
#include "tests/support/suite.h"

#define NUMBER ((uint64_t)1 << 50)

/* Long enough for a map to spread and for the leaders to act on it. */
#define SPREAD_US (300 * MILLISECOND_US)

static AdminReply__Status enter(uint64_t number, Restore__Stage stage)
{
    AdminRequest request = ADMIN_REQUEST__INIT;
    Restore restore = RESTORE__INIT;

    restore.number = number;
    restore.stage = stage;
    request.kind = ADMIN_REQUEST__KIND__RESTORE;
    request.restore = &restore;
    stage_post(STAGE_CLIENT, STAGE_KVD, MESSAGE_ADMIN_REQ, &request);
    stage_run(SPREAD_US);
    return ((const AdminReply *)stage_latest(MESSAGE_ADMIN_REPLY, ANY_SHARD))->status;
}

static const Reply *run_for(uint64_t number, Op *op)
{
    Request *request = request_of(op, NULL);

    request->restore = number;
    submit(request);
    stage_run(SPREAD_US);
    return reply_to(request);
}

/* As from a kvd that has not heard of the restore. */
static Reply__Status worker_answers(Op *op, Request__Read read)
{
    Request *request = request_of(op, NULL);

    request->read = read;
    stage_post(STAGE_KVD, STAGE_WORKER, MESSAGE_REQUEST, request);
    stage_run(0);
    return stage_reply(STAGE_KVD, request->call)->status;
}

START_TEST(only_the_latest_restore_is_served_until_it_ends)
{
    enter(NUMBER, RESTORE__STAGE__CLOSING);
    ck_assert_int_eq(run_for(NUMBER, op_add(0, 1))->status, REPLY__STATUS__DONE);
    ck_assert_int_eq(run_for(0, op_add(0, 10))->status, REPLY__STATUS__UNAVAILABLE);
    ck_assert_int_eq(worker_answers(op_add(0, 10), REQUEST__READ__STRONG), REPLY__STATUS__RETRY);
    ck_assert_int_eq(worker_answers(op_on(0, OP__KIND__GET), REQUEST__READ__STALE),
                     REPLY__STATUS__RETRY);

    enter(NUMBER + 1, RESTORE__STAGE__CLOSING);
    ck_assert_int_eq(run_for(NUMBER, op_add(0, 100))->status, REPLY__STATUS__UNAVAILABLE);
    ck_assert_int_eq(enter(NUMBER, RESTORE__STAGE__ENDED), ADMIN_REPLY__STATUS__INVALID);

    enter(NUMBER + 1, RESTORE__STAGE__ENDED);
    ck_assert_int_eq(run_for(NUMBER + 1, op_add(0, 100))->status, REPLY__STATUS__UNAVAILABLE);
    ck_assert_int_eq(number_in(0), 1);
}
END_TEST

START_TEST(late_copies_of_its_requests_do_not_reopen_a_restore)
{
    enter(NUMBER, RESTORE__STAGE__CLOSING);
    enter(NUMBER, RESTORE__STAGE__ENDED);
    enter(NUMBER, RESTORE__STAGE__CLOSING);
    enter(NUMBER, RESTORE__STAGE__LOADING);
    ck_assert_int_eq(run_for(0, op_add(0, 1))->status, REPLY__STATUS__DONE);
}
END_TEST

START_TEST(a_shard_closes_only_after_the_writes_that_it_had_admitted)
{
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELAYED);
    submit(request_of(op_add(0, 1), op_add(1, 1)));
    enter(NUMBER, RESTORE__STAGE__CLOSING);

    Request *count = request_of(op_on(0, OP__KIND__COUNT), NULL);
    count->restore = NUMBER;
    stage_post(STAGE_KVD, STAGE_WORKER, MESSAGE_REQUEST, count);
    stage_run(0);
    ck_assert_int_eq(stage_reply(STAGE_KVD, count->call)->status, REPLY__STATUS__RETRY);

    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELIVERED);
    ck_assert_int_eq(run_for(NUMBER, op_on(0, OP__KIND__COUNT))->results[0]->number, 1);
}
END_TEST

START_TEST(versions_stay_above_the_number_after_a_crash)
{
    enter(NUMBER, RESTORE__STAGE__CLOSING);
    ck_assert_uint_gt(run_for(NUMBER, op_add(0, 1))->results[0]->version, NUMBER);
    enter(NUMBER, RESTORE__STAGE__ENDED);

    stage_crash(STAGE_WORKER);
    stage_start(STAGE_WORKER);
    ck_assert_uint_gt(run_for(0, op_add(1, 1))->results[0]->version, NUMBER);
}
END_TEST

START_TEST(the_number_outruns_the_source_whatever_the_clock_says_and_grows_with_time)
{
    const uint64_t taken_us = 1800000000 * SECOND_US;
    const uint64_t highest = 3 * taken_us;
    Map map = MAP__INIT;
    Placement rescued = PLACEMENT__INIT;

    rescued.rescues = 7;
    ck_assert_uint_gt(restore_choose_number(&map, highest, taken_us, 0),
                      highest + rescue_version_base(&rescued));
    ck_assert_uint_eq(restore_choose_number(&map, highest, taken_us, taken_us + SECOND_US),
                      restore_choose_number(&map, highest, taken_us, taken_us) + SECOND_US);
    ck_assert_uint_gt(restore_choose_number(&map, UINT64_MAX, UINT64_MAX, UINT64_MAX),
                      RESTORE_NUMBER_MAX);
    ck_assert_int_eq(enter(RESTORE_NUMBER_MAX + 1, RESTORE__STAGE__CLOSING),
                     ADMIN_REPLY__STATUS__INVALID);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_test(tests, only_the_latest_restore_is_served_until_it_ends);
    tcase_add_test(tests, late_copies_of_its_requests_do_not_reopen_a_restore);
    tcase_add_test(tests, a_shard_closes_only_after_the_writes_that_it_had_admitted);
    tcase_add_test(tests, versions_stay_above_the_number_after_a_crash);
    tcase_add_test(tests,
                   the_number_outruns_the_source_whatever_the_clock_says_and_grows_with_time);
}
