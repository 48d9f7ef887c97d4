/* The coordinator's side of two-phase commit, seen from a client and on the wire. */
#include "base/memory.h"
#include "tests/support/stage_requests.h"
#include "tests/support/suite.h"

/* Past every timeout between the daemons, but not a request's own. */
#define LONG_US (5 * SECOND_US)

static Request *transfer(int64_t amount)
{
    return request_of(op_add(0, -amount), op_add(1, amount));
}

static void assert_transferred(int64_t amount)
{
    ck_assert_int_eq(number_in(0), -amount);
    ck_assert_int_eq(number_in(1), amount);
}

static void set_fate_of_answers(uint32_t shard, enum fate fate)
{
    stage_set_fate(MESSAGE_VOTE_COMMIT, shard, fate);
    stage_set_fate(MESSAGE_DECISION, shard, fate);
}

START_TEST(the_client_waits_for_the_votes_and_for_nothing_after_them)
{
    Request *request = transfer(5);

    stage_hold_flushes(STAGE_COORDINATOR, true);
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELAYED);
    stage_set_fate(MESSAGE_VOTE_COMMIT, 1, FATE_DELAYED);
    submit(request);
    ck_assert_int_eq(status_of(request), REPLY__STATUS__INVALID);

    stage_set_fate(MESSAGE_VOTE_COMMIT, 1, FATE_DELIVERED);
    stage_run(0);
    ck_assert_int_eq(status_of(request), REPLY__STATUS__DONE);
    ck_assert_int_eq(reply_to(request)->results[0]->number, -5);
    ck_assert_int_eq(reply_to(request)->results[1]->number, 5);
}
END_TEST

START_TEST(one_no_aborts_everywhere_and_a_repeat_fails_alike)
{
    Request *request = request_of(op_add(0, 5), op_on(1, OP__KIND__CHECK_EXISTS));

    submit(request);
    ck_assert_int_eq(status_of(request), REPLY__STATUS__FAILED);
    ck_assert_uint_eq(reply_to(request)->failure->op, 1);

    submit(request_of(op_add(1, 1), NULL));
    request->call += 1000;
    submit(request);
    ck_assert_int_eq(status_of(request), REPLY__STATUS__FAILED);
    ck_assert_int_eq(number_in(0), 0);
}
END_TEST

START_TEST(a_transaction_that_examines_much_is_given_time_for_it)
{
    uint64_t budgets[] = {KIB, KIB, 64 * MIB, KIB, KIB, 64 * MIB};
    Request *request = transfer(5);

    request->budgets = budgets;
    request->n_budgets = COUNT_OF(budgets);
    stage_set_fate(MESSAGE_VOTE_REQ, 1, FATE_DELAYED);
    stage_post(STAGE_KVD, STAGE_COORDINATOR, MESSAGE_REQUEST, request);
    stage_run(2 * SECOND_US);
    stage_set_fate(MESSAGE_VOTE_REQ, 1, FATE_DELIVERED);
    stage_run(SECOND_US);

    ck_assert_int_eq(stage_reply(STAGE_KVD, request->call)->status, REPLY__STATUS__DONE);
    ck_assert_uint_eq(stage_count(MESSAGE_GLOBAL_ABORT, ANY_SHARD), 0);
}
END_TEST

START_TEST(a_timeout_alone_never_aborts)
{
    Request *request = transfer(5);

    set_fate_of_answers(1, FATE_LOST);
    submit(request);
    stage_run(SECOND_US - 1);
    ck_assert_uint_gt(stage_count(MESSAGE_DECISION_REQ, 1), 0);
    ck_assert_uint_eq(stage_count(MESSAGE_GLOBAL_ABORT, ANY_SHARD), 0);

    stage_run(LONG_US / 2);
    ck_assert_uint_eq(report_of(0)->prepared, 1);

    set_fate_of_answers(1, FATE_DELIVERED);
    stage_run(LONG_US);
    ck_assert_int_eq(status_of(request), REPLY__STATUS__DONE);
    assert_transferred(5);
}
END_TEST

START_TEST(a_shard_that_never_got_its_vote_req_is_made_to_refuse_and_the_request_is_retried)
{
    Request *request = transfer(5);

    stage_set_fate(MESSAGE_VOTE_REQ, 1, FATE_DELAYED);
    submit(request);
    stage_run(SECOND_US);
    ck_assert_uint_gt(stage_counter(STAGE_WORKER, COUNTER_VOTES_REFUSED), 0);

    stage_set_fate(MESSAGE_VOTE_REQ, 1, FATE_DELIVERED);
    stage_run(LONG_US);
    ck_assert_int_eq(status_of(request), REPLY__STATUS__DONE);
    assert_transferred(5);
}
END_TEST

START_TEST(an_outcome_is_kept_until_every_participant_has_it)
{
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, 1, FATE_LOST);
    submit(transfer(5));
    stage_run(LONG_US);
    ck_assert_uint_eq(stage_count(MESSAGE_FORGET, ANY_SHARD), 0);
    ck_assert_uint_eq(report_of(0)->outcomes, 1);

    stage_set_fate(MESSAGE_GLOBAL_COMMIT, 1, FATE_DELIVERED);
    stage_run(LONG_US);
    assert_transferred(5);
    ck_assert_uint_eq(report_of(0)->outcomes + report_of(1)->outcomes, 0);
}
END_TEST

START_TEST(a_request_that_outlives_its_coordinator_is_applied_once_and_gets_its_results)
{
    Request *request = transfer(5);

    set_fate_of_answers(ANY_SHARD, FATE_LOST);
    submit(request);
    stage_crash(STAGE_COORDINATOR);
    stage_start(STAGE_COORDINATOR);
    ck_assert_uint_gt(stage_counter(STAGE_WORKER, COUNTER_VOTES_CONFLICT), 0);

    set_fate_of_answers(ANY_SHARD, FATE_DELIVERED);
    stage_run(LONG_US);
    ck_assert_int_eq(status_of(request), REPLY__STATUS__DONE);
    ck_assert_int_eq(reply_to(request)->results[1]->number, 5);
    assert_transferred(5);
}
END_TEST

START_TEST(a_restarted_coordinator_finishes_what_its_journal_leaves_open)
{
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_LOST);
    stage_set_fate(MESSAGE_DECISION_REQ, ANY_SHARD, FATE_LOST);
    submit(transfer(5));
    stage_run(SECOND_US);
    stage_crash(STAGE_COORDINATOR);

    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELIVERED);
    stage_start(STAGE_COORDINATOR);
    assert_transferred(5);

    stage_crash(STAGE_COORDINATOR);
    stage_start(STAGE_COORDINATOR);
    ck_assert_uint_eq(stage_counter(STAGE_COORDINATOR, COUNTER_RECOVERED_TXNS), 1);
}
END_TEST

START_TEST(no_id_is_used_again_after_a_crash_that_lost_its_start_record)
{
    stage_hold_flushes(STAGE_COORDINATOR, true);
    submit(transfer(5));
    const VoteReq *before = stage_latest(MESSAGE_VOTE_REQ, 0);

    stage_crash(STAGE_COORDINATOR);
    stage_start(STAGE_COORDINATOR);
    submit(transfer(5));
    const VoteReq *after = stage_latest(MESSAGE_VOTE_REQ, 0);
    ck_assert_uint_gt(after->txn->sequence, before->txn->sequence);
}
END_TEST

START_TEST(transactions_without_conditions_never_fail_from_contention)
{
    enum {
        COUNT = 12
    };
    Request *requests[COUNT];

    /* One coordinator's transactions take turns, so they meet locks only while those linger. */
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELAYED);
    for (int i = 0; i < COUNT; i++) {
        requests[i] = i % 2 == 0 ? transfer(1) : request_of(op_add(1, 1), op_add(0, -1));
        submit(requests[i]);
    }
    stage_run(100 * MILLISECOND_US);
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELIVERED);
    stage_run(LONG_US);

    for (int i = 0; i < COUNT; i++) {
        ck_assert_int_eq(status_of(requests[i]), REPLY__STATUS__DONE);
    }
    ck_assert_uint_gt(stage_counter(STAGE_COORDINATOR, COUNTER_LOCK_RETRIES), 0);
    assert_transferred(COUNT);
}
END_TEST

START_TEST(the_loser_of_a_lock_is_retried_with_its_first_age)
{
    stage_set_fate(MESSAGE_GLOBAL_COMMIT, ANY_SHARD, FATE_DELAYED);
    submit(transfer(1));
    stage_run(MILLISECOND_US);
    submit(transfer(1));
    const VoteReq *first = stage_latest(MESSAGE_VOTE_REQ, 0);

    stage_run(100 * MILLISECOND_US);
    const VoteReq *later = stage_latest(MESSAGE_VOTE_REQ, 0);
    ck_assert_uint_gt(later->txn->sequence, first->txn->sequence);
    ck_assert_uint_eq(later->age->time_us, first->age->time_us);
    ck_assert_uint_eq(later->age->tie_break, first->age->tie_break);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_test(tests, the_client_waits_for_the_votes_and_for_nothing_after_them);
    tcase_add_test(tests, one_no_aborts_everywhere_and_a_repeat_fails_alike);
    tcase_add_test(tests, a_transaction_that_examines_much_is_given_time_for_it);
    tcase_add_test(tests, a_timeout_alone_never_aborts);
    tcase_add_test(
        tests, a_shard_that_never_got_its_vote_req_is_made_to_refuse_and_the_request_is_retried);
    tcase_add_test(tests, an_outcome_is_kept_until_every_participant_has_it);
    tcase_add_test(tests,
                   a_request_that_outlives_its_coordinator_is_applied_once_and_gets_its_results);
    tcase_add_test(tests, a_restarted_coordinator_finishes_what_its_journal_leaves_open);
    tcase_add_test(tests, no_id_is_used_again_after_a_crash_that_lost_its_start_record);
    tcase_add_test(tests, transactions_without_conditions_never_fail_from_contention);
    tcase_add_test(tests, the_loser_of_a_lock_is_retried_with_its_first_age);
}
