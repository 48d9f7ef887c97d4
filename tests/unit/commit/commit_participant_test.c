/* The participant's side of two-phase commit. The test plays the coordinator, for transactions over
 * shards 0 and 1. */
#include "base/memory.h"
#include "command/op.h"
#include "commit/txn_id.h"
#include "tests/support/stage_requests.h"
#include "tests/support/suite.h"

#define RESTED_US (50 * MILLISECOND_US)

enum {
    PATIENCE_MS = 500,
    ORIGIN = 0xabc0001
};

/* Long enough for workers to take a transaction over, finish it, and forget it. */
#define TAKEOVER_US (3 * SECOND_US)

static uint32_t participants[] = {0, 1};

static void silence_coordinator(void)
{
    stage_pause(STAGE_COORDINATOR, true);
}

static TxnId *txn(uint64_t sequence)
{
    TxnId *id = message_create(&txn_id__descriptor, stage_arena());

    id->origin = ORIGIN;
    id->sequence = sequence;
    return id;
}

static void tell(enum message_type type, const void *message)
{
    stage_post(STAGE_COORDINATOR, STAGE_WORKER, type, message);
    stage_run(0);
}

/* Each is younger than those made before. */
static VoteReq *vote_req(uint64_t sequence, Op *op)
{
    const Request *request = request_of(op, NULL);
    VoteReq *self = message_create(&vote_req__descriptor, stage_arena());

    self->txn = txn(sequence);
    self->shard = op->shard;
    self->participants = participants;
    self->n_participants = COUNT_OF(participants);
    ARENA_APPEND(stage_arena(), self->parts, self->n_parts,
                 message_create(&part__descriptor, stage_arena()));
    self->parts[0]->ops = request->ops;
    self->parts[0]->n_ops = request->n_ops;
    self->parts[0]->request = request->id;
    self->age = request->age;
    self->patience_ms = PATIENCE_MS;
    return self;
}

static void tell_note(enum message_type type, uint64_t sequence, uint32_t shard)
{
    TxnNote note = TXN_NOTE__INIT;

    note.txn = txn(sequence);
    note.shard = shard;
    note.participants = participants;
    note.n_participants = COUNT_OF(participants);
    tell(type, &note);
}

static void tell_to_forget(uint64_t sequence, uint32_t shard)
{
    Forget forget = FORGET__INIT;
    TxnId *id = txn(sequence);

    forget.shard = shard;
    forget.txns = &id;
    forget.n_txns = 1;
    tell(MESSAGE_FORGET, &forget);
}

static Decision__State latest_decision(uint32_t shard)
{
    const Decision *decision = stage_latest(MESSAGE_DECISION, shard);

    return decision != NULL ? decision->state : DECISION__STATE__INVALID;
}

static Vote__Reason latest_no(uint32_t shard)
{
    const Vote *vote = stage_latest(MESSAGE_VOTE_ABORT, shard);

    return vote != NULL ? vote->reason : VOTE__REASON__NONE;
}

/* The old leader has time to flush what nobody waits for. The new one may take transactions over,
 * but learns nothing: the test stays in charge. */
static void fail_over(void)
{
    stage_run(RESTED_US);
    stage_set_fate(MESSAGE_DECISION, ANY_SHARD, FATE_LOST);
    stage_crash(STAGE_WORKER);
    stage_start(STAGE_WORKER);
}

static void assert_no_record_is_left(void)
{
    for (uint32_t shard = 0; shard < COUNT_OF(participants); shard++) {
        ck_assert_uint_eq(report_of(shard)->prepared, 0);
        ck_assert_uint_eq(report_of(shard)->outcomes, 0);
    }
}

START_TEST(a_yes_and_an_ack_are_told_only_once_they_are_replicated)
{
    stage_hold_flushes(STAGE_WORKER, true);
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(0, 5)));
    ck_assert_uint_eq(stage_count(MESSAGE_VOTE_COMMIT, 0), 0);

    stage_hold_flushes(STAGE_WORKER, false);
    stage_run(0);
    ck_assert_uint_eq(stage_count(MESSAGE_VOTE_COMMIT, 0), 1);

    stage_hold_flushes(STAGE_WORKER, true);
    tell_note(MESSAGE_GLOBAL_COMMIT, 1, 0);
    ck_assert_uint_eq(stage_count(MESSAGE_ACK, 0), 0);

    stage_hold_flushes(STAGE_WORKER, false);
    ck_assert_int_eq(number_in(0), 5);
    ck_assert_uint_eq(stage_count(MESSAGE_ACK, 0), 1);
}
END_TEST

START_TEST(a_no_that_a_crash_could_turn_into_a_yes_is_not_told)
{
    stage_hold_flushes(STAGE_WORKER, true);
    tell_note(MESSAGE_DECISION_REQ, 1, 0);
    ck_assert_uint_eq(stage_count(MESSAGE_VOTE_ABORT, 0), 0);
    ck_assert_uint_eq(stage_count(MESSAGE_DECISION, 0), 0);

    fail_over();
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(0, 5)));
    ck_assert_uint_eq(stage_count(MESSAGE_VOTE_COMMIT, 0), 1);
}
END_TEST

START_TEST(a_shard_that_is_asked_before_it_has_voted_refuses_for_good)
{
    tell_note(MESSAGE_DECISION_REQ, 1, 0);
    ck_assert_int_eq(latest_decision(0), DECISION__STATE__ABORT);

    fail_over();
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(0, 5)));
    ck_assert_uint_eq(stage_count(MESSAGE_VOTE_COMMIT, 0), 0);
    ck_assert_int_eq(number_in(0), 0);
}
END_TEST

START_TEST(a_shard_that_only_checks_a_condition_holds_its_lock_until_the_outcome)
{
    Request *write = request_of(op_add(0, 5), NULL);

    tell(MESSAGE_VOTE_REQ, vote_req(1, op_on(0, OP__KIND__CHECK_ABSENT)));
    submit(write);
    ck_assert_int_eq(status_of(write), REPLY__STATUS__INVALID);

    tell_note(MESSAGE_GLOBAL_COMMIT, 1, 0);
    ck_assert_int_eq(status_of(write), REPLY__STATUS__DONE);
}
END_TEST

START_TEST(a_vote_and_its_locks_survive_a_failover)
{
    Request *read = request_of(op_on(0, OP__KIND__GET), NULL);
    const VoteReq *request = vote_req(1, op_add(0, 5));

    tell(MESSAGE_VOTE_REQ, request);
    fail_over();
    submit(read);
    ck_assert_int_eq(status_of(read), REPLY__STATUS__INVALID);

    tell(MESSAGE_VOTE_REQ, request);
    const Vote *again = stage_latest(MESSAGE_VOTE_COMMIT, 0);
    ck_assert_uint_eq(stage_count(MESSAGE_VOTE_COMMIT, 0), 2);
    ck_assert_int_eq(again->replies[0]->results[0]->number, 5);

    tell_note(MESSAGE_GLOBAL_COMMIT, 1, 0);
    ck_assert(bytes_equal(reply_to(read)->results[0]->value, bytes_of_text("5")));
}
END_TEST

START_TEST(an_outcome_shares_the_next_flush_or_gets_its_own_after_a_while)
{
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(0, 5)));
    tell_note(MESSAGE_GLOBAL_COMMIT, 1, 0);
    ck_assert_uint_eq(stage_count(MESSAGE_ACK, 0), 0);

    submit(request_of(op_add(0, 1), NULL));
    ck_assert_uint_eq(stage_count(MESSAGE_ACK, 0), 1);

    tell(MESSAGE_VOTE_REQ, vote_req(2, op_add(0, 5)));
    tell_note(MESSAGE_GLOBAL_COMMIT, 2, 0);
    stage_run(RESTED_US);
    ck_assert_uint_eq(stage_count(MESSAGE_ACK, 0), 2);
}
END_TEST

START_TEST(a_read_does_not_wait_for_an_outcome_to_have_rested)
{
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(0, 5)));
    tell_note(MESSAGE_GLOBAL_COMMIT, 1, 0);
    ck_assert_int_eq(number_in(0), 5);
}
END_TEST

START_TEST(an_outcome_survives_a_failover)
{
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(0, 5)));
    tell_note(MESSAGE_GLOBAL_COMMIT, 1, 0);
    fail_over();

    tell_note(MESSAGE_DECISION_REQ, 1, 0);
    ck_assert_int_eq(latest_decision(0), DECISION__STATE__COMMIT);
}
END_TEST

START_TEST(a_forgotten_transaction_is_too_old_for_a_late_vote_req_or_question)
{
    tell_note(MESSAGE_GLOBAL_ABORT, 1, 0);
    tell_to_forget(1, 0);
    assert_no_record_is_left();
    fail_over();

    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(0, 5)));
    ck_assert_uint_eq(stage_count(MESSAGE_VOTE_COMMIT, 0), 0);
    ck_assert_int_eq(latest_decision(0), DECISION__STATE__TOO_OLD);

    tell_note(MESSAGE_DECISION_REQ, 1, 0);
    ck_assert_int_eq(latest_decision(0), DECISION__STATE__TOO_OLD);

    tell(MESSAGE_VOTE_REQ, vote_req(2, op_add(0, 5)));
    ck_assert_uint_eq(stage_count(MESSAGE_VOTE_COMMIT, 0), 1);
}
END_TEST

START_TEST(a_transaction_in_doubt_is_never_forgotten)
{
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(0, 5)));
    tell_to_forget(1, 0);

    tell_note(MESSAGE_GLOBAL_COMMIT, 1, 0);
    ck_assert_int_eq(number_in(0), 5);
}
END_TEST

START_TEST(too_old_is_a_no_to_a_worker_that_is_still_in_ready)
{
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(0, 5)));
    tell_note(MESSAGE_GLOBAL_ABORT, 2, 1);
    tell_to_forget(2, 1);

    stage_run(TAKEOVER_US);
    ck_assert_int_eq(latest_decision(1), DECISION__STATE__TOO_OLD);
    ck_assert_int_eq(number_in(0), 0);
    assert_no_record_is_left();
}
END_TEST

START_TEST(workers_that_all_voted_yes_commit_without_their_coordinator)
{
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(0, -5)));
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(1, 5)));

    stage_run(TAKEOVER_US);
    ck_assert_int_eq(number_in(0), -5);
    ck_assert_int_eq(number_in(1), 5);
    assert_no_record_is_left();
}
END_TEST

START_TEST(workers_abort_without_their_coordinator_if_one_has_not_voted)
{
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(0, -5)));

    stage_run(TAKEOVER_US);
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_add(1, 5)));
    ck_assert_int_eq(number_in(0), 0);
    ck_assert_int_eq(number_in(1), 0);
    assert_no_record_is_left();
}
END_TEST

START_TEST(an_older_transaction_waits_for_a_lock_and_a_younger_one_dies)
{
    const VoteReq *older = vote_req(1, op_add(0, 1));
    const VoteReq *holder = vote_req(2, op_add(0, 10));
    const VoteReq *younger = vote_req(3, op_add(0, 100));

    tell(MESSAGE_VOTE_REQ, holder);
    tell(MESSAGE_VOTE_REQ, older);
    ck_assert_int_eq(latest_no(0), VOTE__REASON__NONE);
    tell(MESSAGE_VOTE_REQ, younger);
    ck_assert_int_eq(latest_no(0), VOTE__REASON__CONFLICT);

    tell_note(MESSAGE_GLOBAL_COMMIT, 2, 0);
    const Vote *vote = stage_latest(MESSAGE_VOTE_COMMIT, 0);
    ck_assert_uint_eq(vote->txn->sequence, 1);
    ck_assert_int_eq(vote->replies[0]->results[0]->number, 11);
}
END_TEST

/* It takes no exclusive lock on a key here, so only the request's own lock can stop it. */
START_TEST(a_second_attempt_finds_the_first_both_in_doubt_and_committed)
{
    VoteReq *request = vote_req(1, op_on(0, OP__KIND__GET));

    tell(MESSAGE_VOTE_REQ, request);
    request->txn = txn(2);
    tell(MESSAGE_VOTE_REQ, request);
    ck_assert_int_eq(latest_no(0), VOTE__REASON__CONFLICT);

    tell_note(MESSAGE_GLOBAL_COMMIT, 1, 0);
    fail_over();
    request->txn = txn(3);
    tell(MESSAGE_VOTE_REQ, request);
    ck_assert_int_eq(latest_no(0), VOTE__REASON__REPEATED);
    ck_assert_uint_eq(stage_count(MESSAGE_VOTE_COMMIT, 0), 1);
}
END_TEST

START_TEST(a_key_does_not_expire_under_a_transaction_that_saw_it_alive)
{
    Request *put = request_of(op_put_bytes(0, 1), NULL);

    put->ops[0]->expiry_ms = PATIENCE_MS / 5;
    submit(put);
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_on(0, OP__KIND__CHECK_EXISTS)));
    stage_run(PATIENCE_MS * MILLISECOND_US / 2);

    Request *read = request_of(op_on(0, OP__KIND__GET), NULL);
    submit(read);
    ck_assert_int_eq(status_of(read), REPLY__STATUS__INVALID);
    ck_assert_uint_eq(report_of(0)->key_count, 1);

    tell_note(MESSAGE_GLOBAL_COMMIT, 1, 0);
    ck_assert(!reply_to(read)->results[0]->found);
}
END_TEST

START_TEST(a_request_takes_no_more_memory_for_each_time_that_it_tries_a_lock)
{
    Request *large_reply = request_of(op_put_bytes(0, MIB), op_on(0, OP__KIND__GET));
    Request *waiter = request_of(op_on(0, OP__KIND__DEL), NULL);

    submit(large_reply);
    tell(MESSAGE_VOTE_REQ, vote_req(1, op_on(0, OP__KIND__CHECK_EXISTS)));
    waiter->age->time_us = NEVER;
    waiter->id->session = large_reply->id->session;
    waiter->id->sequence = 2;
    const struct arena *arena = stage_post(STAGE_KVD, STAGE_WORKER, MESSAGE_REQUEST, waiter);

    for (uint64_t sequence = 2; sequence < 10; sequence++) {
        tell(MESSAGE_VOTE_REQ, vote_req(sequence, op_on(0, OP__KIND__CHECK_EXISTS)));
        tell_note(MESSAGE_GLOBAL_COMMIT, sequence, 0);
    }
    ck_assert_ptr_null(stage_reply(STAGE_KVD, waiter->call));
    ck_assert_uint_lt(arena_size(arena), MIB);
}
END_TEST

START_TEST(a_saved_reply_is_not_given_to_other_operations_with_its_fingerprint)
{
    Request *impostor = request_of(op_add(0, 1), op_add(0, 1));
    VoteReq *first = vote_req(1, op_add(0, 5));

    first->parts[0]->request = impostor->id;
    first->parts[0]->fingerprint = ops_fingerprint(impostor->ops, impostor->n_ops);
    tell(MESSAGE_VOTE_REQ, first);
    tell_note(MESSAGE_GLOBAL_COMMIT, 1, 0);

    submit(impostor);
    ck_assert_int_eq(status_of(impostor), REPLY__STATUS__FAILED);
    ck_assert_int_eq(reply_to(impostor)->failure->reason, FAILURE__REASON__TOKEN_REUSED);
}
END_TEST

START_TEST(two_transactions_whose_ids_hash_alike_are_kept_apart)
{
    VoteReq *first = vote_req(1, op_add(0, 5));
    VoteReq *twin = vote_req(0, op_add(0, 7));

    twin->txn->origin ^= (uint64_t)1 << 32;
    twin->txn->sequence = txn_id_hash(twin->txn) ^ txn_id_hash(first->txn);
    tell(MESSAGE_VOTE_REQ, first);
    tell(MESSAGE_VOTE_REQ, twin);
    ck_assert_uint_eq(stage_count(MESSAGE_VOTE_COMMIT, 0), 1);

    tell_note(MESSAGE_GLOBAL_COMMIT, 1, 0);
    tell_to_forget(1, 0);
    tell(MESSAGE_VOTE_REQ, twin);
    const Vote *vote = stage_latest(MESSAGE_VOTE_COMMIT, 0);
    ck_assert_int_eq(vote->replies[0]->results[0]->number, 12);
}
END_TEST

START_TEST(a_malformed_vote_req_gets_no_vote)
{
    VoteReq *request = vote_req(1, op_add(0, 5));
    VoteReq faulty[] = {*request, *request, *request, *request, *request};

    faulty[0].txn = NULL;
    faulty[1].age = NULL;
    faulty[2].parts = vote_req(1, op_add(0, 5))->parts;
    faulty[2].parts[0]->request = NULL;
    faulty[3].shard = 1;
    faulty[4].n_participants = 0;
    for (size_t i = 0; i < COUNT_OF(faulty); i++) {
        tell(MESSAGE_VOTE_REQ, &faulty[i]);
    }
    assert_no_record_is_left();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, stage_open, stage_close);
    tcase_add_checked_fixture(tests, silence_coordinator, NULL);
    tcase_add_test(tests, a_yes_and_an_ack_are_told_only_once_they_are_replicated);
    tcase_add_test(tests, a_no_that_a_crash_could_turn_into_a_yes_is_not_told);
    tcase_add_test(tests, a_shard_that_is_asked_before_it_has_voted_refuses_for_good);
    tcase_add_test(tests, a_shard_that_only_checks_a_condition_holds_its_lock_until_the_outcome);
    tcase_add_test(tests, a_vote_and_its_locks_survive_a_failover);
    tcase_add_test(tests, an_outcome_shares_the_next_flush_or_gets_its_own_after_a_while);
    tcase_add_test(tests, a_read_does_not_wait_for_an_outcome_to_have_rested);
    tcase_add_test(tests, an_outcome_survives_a_failover);
    tcase_add_test(tests, a_forgotten_transaction_is_too_old_for_a_late_vote_req_or_question);
    tcase_add_test(tests, a_transaction_in_doubt_is_never_forgotten);
    tcase_add_test(tests, too_old_is_a_no_to_a_worker_that_is_still_in_ready);
    tcase_add_test(tests, workers_that_all_voted_yes_commit_without_their_coordinator);
    tcase_add_test(tests, workers_abort_without_their_coordinator_if_one_has_not_voted);
    tcase_add_test(tests, an_older_transaction_waits_for_a_lock_and_a_younger_one_dies);
    tcase_add_test(tests, a_second_attempt_finds_the_first_both_in_doubt_and_committed);
    tcase_add_test(tests, a_key_does_not_expire_under_a_transaction_that_saw_it_alive);
    tcase_add_test(tests, a_request_takes_no_more_memory_for_each_time_that_it_tries_a_lock);
    tcase_add_test(tests, a_saved_reply_is_not_given_to_other_operations_with_its_fingerprint);
    tcase_add_test(tests, two_transactions_whose_ids_hash_alike_are_kept_apart);
    tcase_add_test(tests, a_malformed_vote_req_gets_no_vote);
}
