/* The client's core against a scripted host, and the text form of transactions. */
#include "base/memory.h"
#include "cli/commands/data/script.h"
#include "client/core.h"
#include "client/token.h"
#include "client/txn.h"
#include "tests/support/suite.h"

static struct arena *arena;
static struct client_core *core;
static uint64_t clock_us, draws;
static link_id dialled, used;
static enum fate {
    OPENS,
    IS_DOWN,
    DENIES,
    MISMATCHES
} fates[2]; /* of a dial to a, and to b */
static enum fate dialled_fates[2];
static size_t dial_count;
static Request *sent;
static Reply__Status ended;

static void dial(struct client_host *host, link_id link, const char *address)
{
    (void)host;
    dialled = link;
    ck_assert_uint_lt(dial_count, COUNT_OF(dialled_fates));
    dialled_fates[dial_count++] = fates[address[0] - 'a'];
}

static void record(struct client_host *host, link_id link, enum message_type type, const void *body)
{
    (void)host;
    if (type == MESSAGE_REQUEST) {
        used = link;
        sent = message_copy(body, arena);
    }
}

static size_t backlog(struct client_host *host, link_id link)
{
    (void)host, (void)link;
    return 0;
}

static void drop(struct client_host *host, link_id link)
{
    (void)host, (void)link;
}

static uint64_t now_us(struct client_host *host)
{
    (void)host;
    return clock_us;
}

static uint64_t draw(struct client_host *host)
{
    (void)host;
    return ++draws;
}

static void on_end(void *context, const struct client_outcome *outcome)
{
    (void)context;
    ended = ((Reply *)outcome->message)->status;
}

static void set_up(void)
{
    static struct client_host host = {dial, record, backlog, drop, now_us, draw};

    arena = arena_create();
    clock_us = SECOND_US;
    fates[0] = fates[1] = OPENS;
    ended = REPLY__STATUS__INVALID;
    core = client_core_create(&host, (const char *[]){"a:1", "b:1"}, 2);
}

static void tear_down(void)
{
    client_core_destroy(core);
    arena_release(arena);
}

static void end_dial(link_id link, enum fate fate)
{
    if (fate == OPENS) {
        client_core_on_opened(core, link, 1, 0);
        return;
    }
    if (fate == DENIES) {
        client_core_on_denied(core, "wrong password");
    } else if (fate == MISMATCHES) {
        client_core_on_mismatch(core, link);
    }
    client_core_on_closed(core, link, "closed");
}

/* Lets time pass, in which every dial meets its fate at once. */
static void run_for(uint64_t duration_ms)
{
    for (uint64_t i = 0; i < duration_ms; i++, clock_us += MILLISECOND_US) {
        dial_count = 0;
        client_core_end_turn(core);
        for (size_t j = 0; j < dial_count; j++) {
            end_dial(dialled - (dial_count - 1 - j), dialled_fates[j]);
        }
    }
}

static void start(Op__Kind kind)
{
    struct rv_txn *txn = rv_txn_create();
    struct arena *own = arena_create();

    txn_append(txn, kind, bytes_of_text("k"), bytes_of(NULL, 0));
    client_core_submit(core, txn_begin(txn, 0, own), own, on_end, NULL);
    rv_txn_destroy(txn);
    arena_release(own);
    run_for(2);
}

/* The result is a found value with a wrong checksum, which only a get looks at. */
static void answer(Reply__Status status)
{
    Reply *reply = message_create(&reply__descriptor, arena);
    Result *result = message_create(&result__descriptor, arena);

    result->found = true;
    ARENA_APPEND(arena, reply->results, reply->n_results, result);
    reply->call = sent->call;
    reply->status = status;
    client_core_on_message(core, used, MESSAGE_REPLY, reply, arena);
}

START_TEST(a_silent_kvd_is_passed_over_with_the_same_id)
{
    start(OP__KIND__DEL);
    const char *token = token_format(sent->id, arena);
    link_id first = used;

    run_for(1000);
    ck_assert_uint_ne(used, first);
    ck_assert_str_eq(token_format(sent->id, arena), token);
    ck_assert_str_eq(token_format(token_parse(token, arena), arena), token);
    answer(REPLY__STATUS__DONE);
    ck_assert_int_eq(ended, REPLY__STATUS__DONE);
}
END_TEST

START_TEST(a_write_that_was_only_refused_is_not_applied_and_frees_its_session)
{
    start(OP__KIND__DEL);
    answer(REPLY__STATUS__UNAVAILABLE);
    client_core_give_up(core);
    ck_assert_int_eq(ended, REPLY__STATUS__UNAVAILABLE);

    start(OP__KIND__DEL);
    ck_assert_uint_eq(sent->id->sequence, 2);
}
END_TEST

START_TEST(a_lost_attempt_stays_unknown_and_retires_its_session)
{
    start(OP__KIND__DEL);
    client_core_on_closed(core, used, "reset");
    run_for(2);
    answer(REPLY__STATUS__UNAVAILABLE);
    client_core_give_up(core);
    ck_assert_int_eq(ended, REPLY__STATUS__UNKNOWN);

    start(OP__KIND__DEL);
    ck_assert_uint_eq(sent->id->sequence, 1);
}
END_TEST

START_TEST(a_denial_is_final_but_leaves_a_lost_write_unknown)
{
    start(OP__KIND__DEL);
    answer(REPLY__STATUS__DENIED);
    ck_assert_int_eq(ended, REPLY__STATUS__DENIED);

    /* The connection is revoked under a write, and the next login is refused. */
    start(OP__KIND__DEL);
    client_core_on_closed(core, used, "closed");
    fates[0] = fates[1] = DENIES;
    run_for(10);
    ck_assert_int_eq(ended, REPLY__STATUS__UNKNOWN);
}
END_TEST

START_TEST(a_login_that_one_kvd_denies_is_tried_on_the_others)
{
    fates[0] = DENIES;
    start(OP__KIND__DEL);
    run_for(10);
    ck_assert_int_eq(ended, REPLY__STATUS__INVALID);

    answer(REPLY__STATUS__UNAVAILABLE);
    client_core_give_up(core);
    ck_assert_int_eq(ended, REPLY__STATUS__UNAVAILABLE);
}
END_TEST

START_TEST(a_denied_login_does_not_wait_for_a_kvd_that_is_down)
{
    fates[0] = DENIES;
    fates[1] = IS_DOWN;
    start(OP__KIND__DEL);
    run_for(10);
    ck_assert_int_eq(ended, REPLY__STATUS__DENIED);
}
END_TEST

START_TEST(a_mismatch_of_tls_ends_a_call_only_when_every_kvd_has_it)
{
    fates[0] = MISMATCHES;
    fates[1] = IS_DOWN;
    start(OP__KIND__DEL);
    run_for(3000);
    ck_assert_int_eq(ended, REPLY__STATUS__INVALID);

    fates[1] = MISMATCHES;
    run_for(1100);
    ck_assert_int_eq(ended, REPLY__STATUS__DENIED);
}
END_TEST

START_TEST(each_call_gives_the_host_a_chance_to_read_new_tls_files)
{
    fates[0] = fates[1] = MISMATCHES;
    start(OP__KIND__DEL);
    run_for(1000);
    ck_assert_int_eq(ended, REPLY__STATUS__DENIED);

    start(OP__KIND__DEL);
    fates[0] = fates[1] = OPENS;
    run_for(200);
    answer(REPLY__STATUS__DONE);
    ck_assert_int_eq(ended, REPLY__STATUS__DONE);
}
END_TEST

START_TEST(a_denial_has_a_status_of_its_own)
{
    struct rv_txn *txn = rv_txn_create();
    Reply reply = REPLY__INIT;

    rv_txn_get(txn, rv_text("k"));
    reply.status = REPLY__STATUS__DENIED;
    txn_end(txn, txn_begin(txn, 0, arena), &reply, arena);
    ck_assert_int_eq(rv_txn_status(txn), RV_DENIED);
    rv_txn_destroy(txn);
}
END_TEST

START_TEST(a_read_never_yields_a_damaged_value_and_is_never_unknown)
{
    start(OP__KIND__GET);
    answer(REPLY__STATUS__DONE);
    run_for(10001);
    ck_assert_int_eq(ended, REPLY__STATUS__UNAVAILABLE);
}
END_TEST

START_TEST(transaction_lines_are_quoted_as_in_a_shell_and_bad_ones_refused)
{
    struct script script = {.txn = rv_txn_create(), .arena = arena};
    const char *bad[] = {"get",     "put k a b", "put k 'a", "add k 1 min",
                         "add k x", "check k",   "x k"};
    const char *good = "PUT 'a b'\\ \"#\\\"\"$'\\x41\\n' v ttl 0.5 # note";
    struct error error;

    ck_assert(script_add_line(&script, bytes_of_text(good), 1, &error));
    ck_assert(bytes_equal(script.steps[0].key, bytes_of_text("a b #\"A\n")));
    for (size_t i = 0; i < sizeof(bad) / sizeof(*bad); i++) {
        ck_assert_msg(!script_add_line(&script, bytes_of_text(bad[i]), 2, &error), "%s", bad[i]);
    }
    rv_txn_destroy(script.txn);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_silent_kvd_is_passed_over_with_the_same_id);
    tcase_add_test(tests, a_write_that_was_only_refused_is_not_applied_and_frees_its_session);
    tcase_add_test(tests, a_lost_attempt_stays_unknown_and_retires_its_session);
    tcase_add_test(tests, a_denial_is_final_but_leaves_a_lost_write_unknown);
    tcase_add_test(tests, a_login_that_one_kvd_denies_is_tried_on_the_others);
    tcase_add_test(tests, a_denied_login_does_not_wait_for_a_kvd_that_is_down);
    tcase_add_test(tests, a_mismatch_of_tls_ends_a_call_only_when_every_kvd_has_it);
    tcase_add_test(tests, each_call_gives_the_host_a_chance_to_read_new_tls_files);
    tcase_add_test(tests, a_denial_has_a_status_of_its_own);
    tcase_add_test(tests, a_read_never_yields_a_damaged_value_and_is_never_unknown);
    tcase_add_test(tests, transaction_lines_are_quoted_as_in_a_shell_and_bad_ones_refused);
}
