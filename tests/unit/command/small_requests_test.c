/* A small request, payload or piece has no large effect, and leaves nothing that others trip on. */
#include "base/memory.h"
#include "command/rdb/encoding.h"
#include "command/remote_txn.h"
#include "proto/message.h"
#include "tests/support/command_op.h"
#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"
#include "types/piece.h"

static struct memory_shard shard;
static struct arena *arena;

static void set_up(void)
{
    arena = arena_create();
}

static void tear_down(void)
{
    memory_shard_release(&shard);
    arena_release(arena);
}

static const char *repeated(const char *text, size_t count)
{
    size_t length = strlen(text);
    char *all = arena_zeroed(arena, length * count + 1, 1);

    for (size_t i = 0; i < count; i++) {
        bytes_write((uint8_t *)all + i * length, bytes_of_text(text));
    }
    return all;
}

static struct shard_outcome run_op(Op *op)
{
    return memory_shard_run(&shard, &op, 1, arena);
}

static void run(const char *command)
{
    ck_assert_ptr_null(run_op(command_op(command, arena)).failure);
}

/* First there is no such group, and then the command runs out of its budget. */
START_TEST(xreadgroup_takes_no_memory_for_a_long_name_times_its_keys)
{
    enum {
        KEYS = 2000
    };
    const char *name = repeated("n", KEY_MAX_BYTES);
    Op *op = command_op(arena_print(arena, "xreadgroup group %s %s streams%s%s", _i ? "g" : name,
                                    name, repeated(" s", KEYS), repeated(" 0", KEYS)),
                        arena);
    struct kv_txn txn;

    run("xgroup create s g 0 mkstream");
    run(_i ? "exists s" : "del s");

    size_t before = arena_size(arena);
    struct kv_source source = memory_shard_source(&shard);
    kv_txn_begin(&txn, &source, (struct cost){{MIB, KIB * (_i ? 1 : 32), COST_WORK_MAX}}, arena);
    ck_assert((evaluate(&txn, &op, 1).failure != NULL) == _i);
    kv_txn_release(&txn);
    ck_assert_uint_lt(arena_size(arena) - before, KEYS * KEY_MAX_BYTES / 4);
}
END_TEST

/* The second search finds the members in memory. */
START_TEST(a_search_pays_for_the_names_that_it_sorts_by)
{
    const char *name = repeated("m", 100 * KIB);
    Op *op = command_op("geosearch k fromlonlat 1 1 byradius 1 km asc count 1", arena);
    struct kv_txn txn;

    run(arena_print(arena, "geoadd k 1 1 a 1 1 %s1 1 1 %s2", name, name));

    struct kv_source source = memory_shard_source(&shard);
    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
    ck_assert_ptr_null(evaluate(&txn, &op, 1).failure);
    txn.cost = (struct cost){{0}};
    ck_assert_ptr_null(evaluate(&txn, &op, 1).failure);
    ck_assert_uint_ge(txn.cost.of[COST_WORK], 2 * strlen(name));
    kv_txn_release(&txn);
}
END_TEST

/* Copies k on the third route, and then so often changes the copy and counts the keys. */
static const Failure *copy_and_count(const char *change, size_t count)
{
    static const struct cost limit = {{MIB, MIB, MIB}};
    struct kv_source source = {.value_max_bytes = VALUE_MAX_BYTES};
    Op **ops = NULL;
    size_t op_count = 0;
    struct remote_txn txn;
    struct remote_run out;

    ARENA_APPEND(arena, ops, op_count, command_op("copy k to", arena));
    ARENA_APPEND(arena, ops[0]->more_keys, ops[0]->n_more_keys, bytes_of_text("to"));
    for (size_t i = 0; i < count; i++) {
        ARENA_APPEND(arena, ops, op_count, command_op(change, arena));
        ARENA_APPEND(arena, ops, op_count, op_create(OP__KIND__COUNT, (Bytes){0}, arena));
    }

    remote_txn_begin(&txn, ops, op_count, arena);
    while (!remote_txn_run(&txn,
                           memory_shard_run(&shard, txn.fetches, txn.fetch_count, arena).results,
                           source, limit, arena, &out)) {
    }
    remote_txn_release(&txn);

    /* By this, kvd knows to try again with a larger budget. */
    ck_assert(out.failure == NULL || !cost_is_within(out.cost, limit) ||
              out.sent.of[COST_WRITTEN] > limit.of[COST_WRITTEN]);
    return out.failure;
}

/* Each count must see the writes before it, so the whole copy is sent for each. */
START_TEST(the_third_route_pays_each_time_that_it_sends_a_key)
{
    run(_i ? arena_print(arena, "rpush k%s", repeated(" x", 100))
           : arena_print(arena, "set k %s", repeated("x", 50 * KIB)));

    ck_assert_ptr_null(copy_and_count("expire to 100", 5));

    const Failure *failure = copy_and_count("expire to 100", 50);
    ck_assert(failure != NULL && failure->reason == FAILURE__REASON__TRANSACTION_TOO_LARGE);
}
END_TEST

static Collection *piece_with(KeyType type, uint64_t size, Bytes state)
{
    return piece_create(&(struct collection){.type = type, .size = size, .state = state}, arena);
}

static void import(const Collection *piece)
{
    Op *op = op_create(OP__KIND__PUT_ELEMENTS, bytes_of_text("k"), arena);

    op->value = message_pack(piece, arena);
    ck_assert_ptr_null(run_op(op).failure);
}

static void assert_is_damaged(const char *command)
{
    const Failure *failure = run_op(command_op(command, arena)).failure;

    ck_assert(failure != NULL && failure->reason == FAILURE__REASON__DAMAGED_RECORD);
}

/* LPOP would give no reply at all for an empty list. */
START_TEST(only_a_stream_can_be_imported_empty)
{
    import(piece_with((KeyType)_i, 0, (Bytes){0}));
    ck_assert_uint_eq(shard.key_count, _i == KEY_TYPE__STREAM);
}
END_TEST

START_TEST(an_imported_size_cannot_grow_past_what_a_restore_takes)
{
    import(piece_with(KEY_TYPE__SET, INT64_MAX, (Bytes){0}));
    assert_is_damaged("sadd k a");
}
END_TEST

/* A walk looks through the whole leaf for each of its runs. */
START_TEST(a_list_with_an_overlong_leaf_is_damaged)
{
    enum {
        RUNS = 33,
        ENTRY_BYTES = 24,
        COUNT_OFFSET = 16,
        HEIGHT_OFFSET = 8,
    };
    uint8_t root[HEIGHT_OFFSET + 1 + ENTRY_BYTES] = {[HEIGHT_OFFSET] = 1};
    uint8_t leaf[RUNS * ENTRY_BYTES] = {0};
    uint8_t id[sizeof(uint64_t)] = {0};

    bytes_write_u64(root + HEIGHT_OFFSET + 1 + COUNT_OFFSET, RUNS);
    for (size_t i = 0; i < RUNS; i++) {
        bytes_write_u64(leaf + i * ENTRY_BYTES + COUNT_OFFSET, 1);
    }

    Collection *piece = piece_with(KEY_TYPE__LIST, RUNS, bytes_of(root, sizeof(root)));
    piece_add(
        piece,
        &(struct element){.name = bytes_of(id, sizeof(id)), .value = bytes_of(leaf, sizeof(leaf))},
        arena);
    import(piece);
    assert_is_damaged("ltrim k 0 0");
}
END_TEST

/* Redis would restore it, so the DEL after it must not run. */
START_TEST(a_payload_past_a_limit_names_it_and_fails_the_whole_transaction)
{
    struct kv_source source = memory_shard_source(&shard);
    struct buffer payload = {0};
    struct kv_txn txn;

    source.value_max_bytes = 100;
    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
    rdb_write_little(&payload, 0, 1);
    rdb_write_string(&payload, bytes_of_text(repeated("x", 101)));
    rdb_seal(&txn, &payload);

    Bytes args[] = {bytes_of_text("restore"), bytes_of_text("k"), bytes_of_text("0"),
                    buffer_bytes(&payload)};
    Op *ops[] = {command_op("restore k", arena), command_op("del old", arena)};
    ops[0]->value = args_pack((struct args){args, COUNT_OF(args)}, arena);

    const Failure *failure = evaluate(&txn, ops, COUNT_OF(ops)).failure;
    ck_assert_ptr_nonnull(failure);
    ck_assert_str_eq(failure_describe(failure, arena),
                     "the payload has a value of 101 bytes, and the limit is 100");
    buffer_release(&payload);
    kv_txn_release(&txn);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, xreadgroup_takes_no_memory_for_a_long_name_times_its_keys, 0, 2);
    tcase_add_test(tests, a_search_pays_for_the_names_that_it_sorts_by);
    tcase_add_loop_test(tests, the_third_route_pays_each_time_that_it_sends_a_key, 0, 2);
    tcase_add_loop_test(tests, only_a_stream_can_be_imported_empty, KEY_TYPE__STRING + 1,
                        KEY_TYPE__STREAM + 1);
    tcase_add_test(tests, an_imported_size_cannot_grow_past_what_a_restore_takes);
    tcase_add_test(tests, a_list_with_an_overlong_leaf_is_damaged);
    tcase_add_test(tests, a_payload_past_a_limit_names_it_and_fails_the_whole_transaction);
}
