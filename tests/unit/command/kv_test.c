/* What operations return and change. Their Redis side is compared with Redis in tests/cluster. */
#include "base/checksum.h"
#include "command/op.h"
#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"
#include "types/kv_cursor.h"

static struct arena *arena;
static struct memory_shard shard;
static Op **ops;
static size_t op_count;

static void set_up(void)
{
    arena = arena_create();
    shard = (struct memory_shard){.now_ms = 1000};
}

static void tear_down(void)
{
    memory_shard_release(&shard);
    arena_release(arena);
}

static Op *add(Op__Kind kind, const char *key, const char *value)
{
    Op *op = message_create(&op__descriptor, arena);

    op->kind = kind;
    op->key = bytes_of_text(key);
    op->value = bytes_of_text(value);
    op->checksum = checksum_of(op->value);
    ARENA_APPEND(arena, ops, op_count, op);
    return op;
}

/* Runs the operations added since the last call. */
static struct shard_outcome run(void)
{
    size_t count = op_count;

    op_count = 0;
    return memory_shard_run(&shard, ops, count, arena);
}

static Failure__Reason failure_of_run(void)
{
    const Failure *failure = run().failure;

    return failure != NULL ? failure->reason : FAILURE__REASON__NONE;
}

static bool is(Bytes bytes, const char *text)
{
    return bytes_equal(bytes, bytes_of_text(text));
}

START_TEST(later_operations_see_earlier_ones_with_one_lookup_and_one_row)
{
    add(OP__KIND__PUT, "a", "4");
    add(OP__KIND__APPEND, "a", "1");
    add(OP__KIND__GET, "a", "");
    add(OP__KIND__SET_RANGE, "a", "5");
    add(OP__KIND__ADD, "a", "")->number = 1;
    struct shard_outcome out = run();

    ck_assert(is(out.results[2]->value, "41") && out.results[4]->number == 52);
    ck_assert_uint_eq(out.results[2]->checksum, checksum_of(bytes_of_text("41")));
    ck_assert_uint_eq(out.results[2]->version, shard.version);
    ck_assert(out.changes.n_rows == 1 && shard.key_count == 1 && shard.lookups == 1);
}
END_TEST

START_TEST(a_failure_undoes_the_request_unless_it_is_soft)
{
    for (uint32_t soft = 0; soft <= OP__FLAG__SOFT; soft += OP__FLAG__SOFT) {
        add(OP__KIND__PUT, "a", "1");
        Op *debit = add(OP__KIND__ADD, "b", "");
        debit->number = -1;
        debit->flags = OP__FLAG__HAS_MIN | soft;
        struct shard_outcome out = run();

        ck_assert_uint_eq(shard.key_count, soft ? 1 : 0);
        ck_assert_int_eq(soft ? out.results[1]->failure : out.failure->reason,
                         FAILURE__REASON__BELOW_MIN);
    }
}
END_TEST

START_TEST(an_expired_key_is_absent_and_is_reclaimed_with_its_index_row)
{
    struct expired_key keys[2];
    int64_t next_ms = 0;

    add(OP__KIND__PUT, "a", "1")->expiry_ms = 5;
    add(OP__KIND__PUT, "b", "1")->expiry_ms = 5;
    run();
    add(OP__KIND__EXPIRE, "b", "")->expiry_ms = 50;
    run();
    shard.now_ms += 5;

    add(OP__KIND__COUNT, "", "");
    add(OP__KIND__SCAN, "", "");
    Result **results = run().results;
    ck_assert(results[0]->number == 1 && results[1]->n_items == 1 && shard.key_count == 2);

    struct kv_source source = memory_shard_source(&shard);
    ck_assert_uint_eq(kv_expired_keys(&source, keys, 2, arena, &next_ms), 1);
    ck_assert(is(keys[0].name, "a") && next_ms == 1050);

    add(OP__KIND__GET, "a", "");
    ck_assert(!run().results[0]->found && shard.key_count == 1);
    ck_assert_uint_eq(kv_expired_keys(&source, keys, 2, arena, &next_ms), 0);
}
END_TEST

START_TEST(a_key_that_came_and_went_in_one_request_has_changed)
{
    uint64_t stamp = shard.version;

    add(OP__KIND__CHECK_UNCHANGED, "a", "")->version = stamp;
    add(OP__KIND__PUT, "a", "1");
    add(OP__KIND__DEL, "a", "");
    ck_assert_int_eq(failure_of_run(), FAILURE__REASON__NONE);

    add(OP__KIND__CHECK_UNCHANGED, "a", "")->version = stamp;
    ck_assert_int_eq(failure_of_run(), FAILURE__REASON__CONDITION);
}
END_TEST

START_TEST(a_page_of_only_expired_keys_says_where_to_go_on)
{
    for (int i = 0; i < 5000; i++) {
        add(OP__KIND__PUT, arena_print(arena, "k%d", i), "")->expiry_ms = 1;
    }
    add(OP__KIND__PUT, "kz", "");
    add(OP__KIND__PUT, "other", "");
    run();
    shard.now_ms++;

    add(OP__KIND__SCAN, "k", "");
    const Result *page = run().results[0];
    ck_assert(page->n_items == 0 && page->more);

    add(OP__KIND__SCAN, "k", "")->value = page->value;
    page = run().results[0];
    ck_assert(page->n_items == 1 && is(page->items[0]->key, "kz") && !page->more);
}
END_TEST

START_TEST(nothing_is_derived_from_a_damaged_value_or_an_unknown_record)
{
    add(OP__KIND__PUT, "a", "1");
    run();
    Bytes stored = rowset_first(&shard.spaces[ROW__SPACE__KEYS])->value;

    stored.data[stored.len - 1] = '3';
    add(OP__KIND__ADD, "a", "")->flags = OP__FLAG__SOFT;
    ck_assert_int_eq(failure_of_run(), FAILURE__REASON__DAMAGED_RECORD);

    stored.data[0] = UINT8_MAX;
    add(OP__KIND__GET, "a", "");
    ck_assert_int_eq(failure_of_run(), FAILURE__REASON__UNKNOWN_RECORD);
}
END_TEST

START_TEST(the_longest_transaction_takes_memory_in_proportion)
{
    for (int i = 0; i < TRANSACTION_MAX_OPS; i++) {
        add(OP__KIND__APPEND, "a", "0123456789");
    }
    ck_assert_int_eq(run().results[TRANSACTION_MAX_OPS - 1]->number, 1000000);
    ck_assert_uint_lt(arena_size(arena), 64 * MIB);
}
END_TEST

START_TEST(bytes_written_and_returned_are_bounded)
{
    for (int i = 0; i < 5; i++) {
        add(OP__KIND__SET_RANGE, arena_print(arena, "%d", i), "x")->number = 15 * MIB;
    }
    ck_assert_int_eq(failure_of_run(), FAILURE__REASON__TRANSACTION_TOO_LARGE);

    add(OP__KIND__SET_RANGE, "a", "x")->number = 15 * MIB;
    for (int i = 0; i < 5; i++) {
        add(OP__KIND__GET, "a", "");
    }
    ck_assert_int_eq(failure_of_run(), FAILURE__REASON__TRANSACTION_TOO_LARGE);
}
END_TEST

START_TEST(a_bad_operation_is_refused_with_its_cause)
{
    struct error error;
    Op *op = add(OP__KIND__PUT, "a", "1");
    uint64_t fingerprint = ops_fingerprint(ops, 1);

    ck_assert(ops_validate(ops, 1, 1, &error));
    op->value = bytes_of_text("2");
    ck_assert_uint_ne(ops_fingerprint(ops, 1), fingerprint);
    ck_assert(!ops_validate(ops, 1, 1, &error) && strstr(error.text, "checksum"));
    op->flags = OP__FLAG__IN_BITS;
    ck_assert(!ops_validate(ops, 1, 1, &error) && strstr(error.text, "flags"));
    op->kind = OP__KIND__INVALID;
    ck_assert(!ops_validate(ops, 1, 1, &error) && strstr(error.text, "unknown kind"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, later_operations_see_earlier_ones_with_one_lookup_and_one_row);
    tcase_add_test(tests, a_failure_undoes_the_request_unless_it_is_soft);
    tcase_add_test(tests, an_expired_key_is_absent_and_is_reclaimed_with_its_index_row);
    tcase_add_test(tests, a_key_that_came_and_went_in_one_request_has_changed);
    tcase_add_test(tests, a_page_of_only_expired_keys_says_where_to_go_on);
    tcase_add_test(tests, nothing_is_derived_from_a_damaged_value_or_an_unknown_record);
    tcase_add_test(tests, the_longest_transaction_takes_memory_in_proportion);
    tcase_add_test(tests, bytes_written_and_returned_are_bounded);
    tcase_add_test(tests, a_bad_operation_is_refused_with_its_cause);
}
