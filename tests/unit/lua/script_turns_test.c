/* What scripts may take of a turn of the event loop, however their time is spent. */
#include "command/args.h"
#include "command/op.h"
#include "command/scripts/engine.h"
#include "lua/sandbox.h"
#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"

static uint64_t clock_us;

/* So each script takes well under a millisecond, and hardly a step. */
static uint64_t read_clock(struct host *host)
{
    (void)host;
    return clock_us += 100;
}

/* Returns how the request failed. */
static Failure__Reason run_short_scripts(struct script_engine *engine, size_t count)
{
    struct arena *arena = arena_create();
    struct memory_shard shard = {0};
    struct kv_source source = memory_shard_source(&shard);
    Bytes words[] = {bytes_of_text("eval_ro"), bytes_of_text("return 1"), bytes_of_text("0")};
    Op *op = op_create(OP__KIND__COMMAND, bytes_of_text(""), arena);
    Op **ops = arena_allocate(arena, count * sizeof(*ops));
    struct kv_txn txn;

    op->value = args_pack((struct args){words, COUNT_OF(words)}, arena);
    for (size_t i = 0; i < count; i++) {
        ops[i] = op;
    }
    source.scripts = engine;
    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);

    const Failure *failure = evaluate(&txn, ops, count).failure;
    Failure__Reason reason = failure != NULL ? failure->reason : FAILURE__REASON__NONE;
    kv_txn_release(&txn);
    memory_shard_release(&shard);
    arena_release(arena);
    return reason;
}

START_TEST(short_scripts_leave_the_event_loop_once_together_they_have_filled_its_turn)
{
    struct script_engine *engine = script_engine_create(SECOND_US, MIB, read_clock, NULL);

    ck_assert_int_eq(run_short_scripts(engine, 100), FAILURE__REASON__NONE);
    ck_assert_int_eq(run_short_scripts(engine, 10000), FAILURE__REASON__ELSEWHERE);
    ck_assert_uint_lt(clock_us, 300 * MILLISECOND_US);
    ck_assert_int_eq(run_short_scripts(engine, 1), FAILURE__REASON__ELSEWHERE);

    script_engine_end_turn(engine);
    ck_assert_int_eq(run_short_scripts(engine, 100), FAILURE__REASON__NONE);
    script_engine_destroy(engine);
}
END_TEST

enum {
    DECODED_STEPS = 100000 /* less than decoding is charged beforehand, more than anything else */
};

struct stopping_meter {
    struct meter meter; /* first */
    bool is_decoding;
    size_t refusals;
};

static bool refuse_while_decoding(struct meter *meter, uint64_t steps)
{
    struct stopping_meter *self = (struct stopping_meter *)meter;

    self->refusals += self->is_decoding;
    self->is_decoding |= steps > DECODED_STEPS;
    return self->refusals == 0;
}

static int add_no_globals(lua_State *lua)
{
    (void)lua;
    return 0;
}

static int decode_many_tables(lua_State *lua)
{
    sandbox_compile(lua, bytes_of_text("cjson.decode('[' .. ('{},'):rep(20000) .. '1]')"), "test");
    lua_pcall(lua, 0, 0, 0);
    return 0;
}

/* Only the meter can pause a long run. */
START_TEST(a_function_that_cannot_be_stopped_still_asks_the_meter_after_a_stop)
{
    struct sandbox *sandbox = sandbox_create(add_no_globals);
    struct stopping_meter meter = {.meter = {refuse_while_decoding, 64 * MIB}};

    ck_assert_int_eq(sandbox_run(sandbox, &meter.meter, decode_many_tables), SANDBOX_STOPPED);
    ck_assert_uint_gt(meter.refusals, 100);
    sandbox_destroy(sandbox);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests,
                   short_scripts_leave_the_event_loop_once_together_they_have_filled_its_turn);
    tcase_add_test(tests, a_function_that_cannot_be_stopped_still_asks_the_meter_after_a_stop);
}
