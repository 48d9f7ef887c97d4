/* Strings in chunks: they behave as those in one piece, and cost by the bytes that are touched. */
#include "base/checksum.h"
#include "base/memory.h"
#include "command/args.h"
#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"

#define LARGE_BYTES (10 * MIB)

/* A chunk or two, and the head. */
#define PART_BYTES (2 * STRING_CHUNK_BYTES + 300)

static struct arena *arena;
static struct memory_shard shard;

static void set_up(void)
{
    arena = arena_create();
    shard = (struct memory_shard){.now_ms = 1000, .chunk_bytes = STRING_CHUNK_BYTES};
}

static void tear_down(void)
{
    memory_shard_release(&shard);
    arena_release(arena);
}

static Op *command(const char *line)
{
    Op *op = op_create(OP__KIND__COMMAND, (Bytes){0}, arena);
    struct args args = {0};

    for (char *rest = arena_print(arena, "%s", line); rest != NULL;) {
        Bytes word = bytes_of_text(strsep(&rest, " "));
        ARENA_APPEND(arena, args.at, args.count, word);
    }
    op->value = args_pack(args, arena);
    op->flags = OP__FLAG__WRITES;
    return op;
}

static Op *native(Op__Kind kind, const char *key)
{
    return op_create(kind, bytes_of_text(key), arena);
}

static struct shard_outcome run(Op *op)
{
    return memory_shard_run(&shard, &op, 1, arena);
}

static Failure__Reason failure_of(Op *op)
{
    const Failure *failure = run(op).failure;

    return failure != NULL ? failure->reason : FAILURE__REASON__NONE;
}

static Op *put(const char *key, size_t length)
{
    Op *op = native(OP__KIND__PUT, key);

    op->value = bytes_of(arena_allocate(arena, length), length);
    for (size_t i = 0; i < length; i++) {
        op->value.data[i] = (uint8_t)(i % 251);
    }
    op->checksum = checksum_of(op->value);
    return op;
}

static size_t count_chunks(const struct memory_shard *of)
{
    return of->spaces[ROW__SPACE__ELEMENTS].count;
}

struct bill {
    size_t written_bytes; /* of rows */
    size_t lookups;
    struct cost charged;
};

static struct bill bill_of(Op *op)
{
    struct kv_source source = memory_shard_source(&shard);
    struct bill bill = {0};
    struct kv_txn txn;

    shard.lookups = 0;
    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
    struct evaluation evaluation = evaluate(&txn, &op, 1);
    ck_assert_ptr_null(evaluation.failure);
    ck_assert(op->kind != OP__KIND__COMMAND || evaluation.results[0]->value.data[0] != '-');

    Changes changes = kv_txn_changes(&txn);
    for (size_t i = 0; i < changes.n_rows; i++) {
        bill.written_bytes += changes.rows[i]->key.len + changes.rows[i]->value.len;
    }
    bill.lookups = shard.lookups;
    bill.charged = txn.cost;
    kv_txn_release(&txn);
    memory_shard_apply(&shard, &changes);
    return bill;
}

static void expect_cheap(Op *op, size_t least_bytes, size_t most_bytes)
{
    struct bill bill = bill_of(op);

    ck_assert_uint_ge(bill.written_bytes, least_bytes);
    ck_assert_uint_le(bill.written_bytes, most_bytes);
    ck_assert_uint_le(bill.lookups, 3);
    ck_assert_uint_le(bill.charged.of[COST_WRITTEN], most_bytes);
    ck_assert_uint_le(bill.charged.of[COST_WORK], 2 * PART_BYTES);
}

START_TEST(a_few_bytes_of_a_large_string_cost_a_chunk_or_two)
{
    Op *append = native(OP__KIND__APPEND, "a");

    append->value = bytes_of_text("0123456789");
    run(put("a", LARGE_BYTES));
    expect_cheap(append, 10, PART_BYTES);
    expect_cheap(command("append a 0123456789"), 10, PART_BYTES);
    expect_cheap(command("setrange a 4060 0123456789"), 10, PART_BYTES);
    expect_cheap(command("setbit a 0 1"), 1, PART_BYTES);
    expect_cheap(command("bitfield a incrby i64 #500000 7"), 1, PART_BYTES);

    expect_cheap(command("strlen a"), 0, 0);
    expect_cheap(command("getrange a 4060 4070"), 0, 0);
    expect_cheap(command("getbit a 70000000"), 0, 0);
    expect_cheap(command("bitcount a -100 -1"), 0, 0);
    expect_cheap(command("bitpos a 1 5000000"), 0, 0);
    expect_cheap(command("setbit a 0 1"), 0, 0);

    expect_cheap(command("expire a 100"), 1, 100);
    expect_cheap(command("persist a"), 1, 100);
    expect_cheap(native(OP__KIND__DEL, "a"), 1, 100);
    ck_assert_uint_eq(count_chunks(&shard), 0);
}
END_TEST

START_TEST(a_string_that_grows_by_appends_never_costs_more_than_a_few_chunks)
{
    Op *append = put("a", 1000);

    append->kind = OP__KIND__APPEND;
    for (int i = 0; i < 200; i++) {
        expect_cheap(append, 1000, PART_BYTES + 1000);
    }
    ck_assert_uint_eq(run(native(OP__KIND__GET, "a")).results[0]->value.len, 200 * 1000);
}
END_TEST

START_TEST(an_element_of_a_dense_hyperloglog_costs_a_chunk)
{
    for (int i = 0; i < 3000; i++) {
        run(command(arena_print(arena, "pfadd a %d", i)));
    }
    ck_assert_uint_eq(count_chunks(&shard), 4);
    expect_cheap(command("pfadd a new"), 1, STRING_CHUNK_BYTES + 200);
    expect_cheap(command("pfadd a new"), 0, 0);
}
END_TEST

START_TEST(a_gap_is_not_stored)
{
    ck_assert_uint_le(bill_of(command("setbit a 40000000 1")).written_bytes, PART_BYTES);
    ck_assert_uint_le(bill_of(command("setbit a 80000000 1")).written_bytes, PART_BYTES);
    ck_assert_uint_eq(count_chunks(&shard), 2);
    ck_assert_int_eq(run(native(OP__KIND__COUNT_BITS, "a")).results[0]->number, 2);
}
END_TEST

START_TEST(a_string_that_is_only_set_stays_in_one_row_up_to_16_chunks)
{
    run(put("a", 16 * STRING_CHUNK_BYTES));
    ck_assert_uint_eq(count_chunks(&shard), 0);
    run(put("a", 16 * STRING_CHUNK_BYTES + 1));
    ck_assert_uint_eq(count_chunks(&shard), 17);
    run(put("a", 1));
    ck_assert_uint_eq(count_chunks(&shard), 0);
}
END_TEST

START_TEST(a_large_string_of_format_1_is_split_by_its_first_change)
{
    Op *original = put("a", MIB);

    shard.chunk_bytes = 0;
    run(original);
    shard.chunk_bytes = STRING_CHUNK_BYTES;
    ck_assert_uint_gt(bill_of(command("expire a 100")).written_bytes, MIB);
    expect_cheap(command("expire a 200"), 1, 200);

    const Result *got = run(native(OP__KIND__GET, "a")).results[0];
    ck_assert(bytes_equal(got->value, original->value) && got->checksum == original->checksum);
}
END_TEST

static void spoil_first_row(Row__Space space)
{
    Bytes stored = rowset_first(&shard.spaces[space])->value;

    stored.data[stored.len - 1] ^= 1;
}

START_TEST(damage_is_found_and_never_gets_a_good_checksum)
{
    run(put("a", MIB));
    spoil_first_row(ROW__SPACE__ELEMENTS);
    ck_assert_int_eq(failure_of(native(OP__KIND__GET, "a")), FAILURE__REASON__DAMAGED_RECORD);
    ck_assert_int_eq(failure_of(command("setbit a 0 1")), FAILURE__REASON__DAMAGED_RECORD);
    ck_assert_int_eq(failure_of(command("getrange a 9000 9001")), FAILURE__REASON__NONE);

    run(put("a", MIB));
    rowset_remove(&shard.spaces[ROW__SPACE__ELEMENTS],
                  arena_copy_bytes(arena, rowset_first(&shard.spaces[ROW__SPACE__ELEMENTS])->key));
    ck_assert_int_eq(failure_of(command("get a")), FAILURE__REASON__DAMAGED_RECORD);

    shard.chunk_bytes = 0;
    run(put("a", MIB));
    shard.chunk_bytes = STRING_CHUNK_BYTES;
    spoil_first_row(ROW__SPACE__KEYS);
    ck_assert_int_eq(failure_of(command("expire a 100")), FAILURE__REASON__NONE);
    ck_assert_int_eq(failure_of(command("append a x")), FAILURE__REASON__DAMAGED_RECORD);
}
END_TEST

START_TEST(a_full_disk_takes_no_new_chunk)
{
    shard.chunk_bytes = 100;
    run(command("setrange a 1000 x"));
    shard.disk_full = true;
    ck_assert_int_eq(failure_of(command("setrange a 1000 y")), FAILURE__REASON__NONE);
    ck_assert_int_eq(failure_of(command("setrange a 0 y")), FAILURE__REASON__DISK_FULL);
    ck_assert_int_eq(failure_of(command("append a y")), FAILURE__REASON__DISK_FULL);
    ck_assert_int_eq(failure_of(command("del a")), FAILURE__REASON__NONE);
}
END_TEST

/* K is a key, V a value, N a number of bytes, B one of bits, and Z a bit. */
static const char *const forms[] = {
    "set K V",
    "set K V px N",
    "append K V",
    "append K V",
    "setrange K N V",
    "setrange K N V",
    "setbit K B Z",
    "bitfield K incrby i47 B N",
    "get K",
    "getrange K N N",
    "bitcount K B B bit",
    "bitpos K Z N",
    "bitpos K Z B B bit",
    "bitop xor K K K",
    "pexpire K N",
    "persist K",
    "getex K px N",
    "rename K K",
    "copy K K replace",
    "del K",
    "hset K V V",
    "set K V keepttl get",
};

static Op *draw_op(struct prng *prng)
{
    const char *line = "";

    if (prng_below(prng, 8) == 0) {
        Op *op = prng_below(prng, 2) ? native(OP__KIND__SCAN, "") : native(OP__KIND__GET, "0");
        op->flags = op->kind == OP__KIND__SCAN ? OP__FLAG__WITH_VALUES : 0;
        return op;
    }
    for (const char *at = forms[prng_below(prng, COUNT_OF(forms))]; *at != '\0'; at++) {
        unsigned limit = *at == 'K' ? 3 : *at == 'Z' ? 2 : *at == 'B' ? 1600 : 200;
        int number = (int)prng_below(prng, limit);

        line = *at == 'V'                    ? arena_print(arena, "%s%0*d", line, number, number)
               : strchr("KNBZ", *at) != NULL ? arena_print(arena, "%s%d", line, number)
                                             : arena_print(arena, "%s%c", line, *at);
    }
    return command(line);
}

static bool are_alike(const Result *a, const Result *b)
{
    bool alike = bytes_equal(a->value, b->value) && a->checksum == b->checksum &&
                 a->failure == b->failure && a->n_items == b->n_items;

    for (size_t i = 0; alike && i < a->n_items; i++) {
        alike = bytes_equal(a->items[i]->value, b->items[i]->value) &&
                a->items[i]->checksum == b->items[i]->checksum;
    }
    return alike;
}

START_TEST(random_transactions_have_the_same_results_with_chunks_as_without)
{
    struct memory_shard plain = {0};
    struct prng prng = {(uint64_t)_i};
    size_t most_chunks = 0;

    for (int round = 0; round < 1500; round++) {
        Op *ops[5];
        size_t count = 1 + prng_below(&prng, COUNT_OF(ops));

        for (size_t i = 0; i < count; i++) {
            ops[i] = draw_op(&prng);
            ops[i]->flags |= OP__FLAG__SOFT;
        }
        shard.chunk_bytes = 1 + prng_below(&prng, 20);
        plain.now_ms = shard.now_ms += 10;

        Result **expected = memory_shard_run(&plain, ops, count, arena).results;
        Result **actual = memory_shard_run(&shard, ops, count, arena).results;
        for (size_t i = 0; i < count; i++) {
            if (actual == NULL || !are_alike(expected[i], actual[i])) {
                ck_abort_msg("round %d, operation %zu", round, i);
            }
        }
        most_chunks = max_u64(most_chunks, count_chunks(&shard) - count_chunks(&plain));
    }

    run(command("del 0 1 2"));
    ck_assert_uint_gt(most_chunks, 100);
    ck_assert_uint_eq(count_chunks(&shard), 0);
    memory_shard_release(&plain);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, a_few_bytes_of_a_large_string_cost_a_chunk_or_two);
    tcase_add_test(tests, a_string_that_grows_by_appends_never_costs_more_than_a_few_chunks);
    tcase_add_test(tests, an_element_of_a_dense_hyperloglog_costs_a_chunk);
    tcase_add_test(tests, a_gap_is_not_stored);
    tcase_add_test(tests, a_string_that_is_only_set_stays_in_one_row_up_to_16_chunks);
    tcase_add_test(tests, a_large_string_of_format_1_is_split_by_its_first_change);
    tcase_add_test(tests, damage_is_found_and_never_gets_a_good_checksum);
    tcase_add_test(tests, a_full_disk_takes_no_new_chunk);
    tcase_add_loop_test(tests, random_transactions_have_the_same_results_with_chunks_as_without, 0,
                        2);
}
