/* A command past a limit on elements is refused before it reads any, and takes its MULTI with it.
 */
#include "base/memory.h"
#include "tests/support/command_op.h"
#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"
#include "types/hash.h"
#include "types/zset.h"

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

/* Commands with commas between them, as one transaction. */
static struct shard_outcome run(const char *commands)
{
    char *rest = arena_print(arena, "%s", commands);
    Op **ops = NULL;
    size_t count = 0;

    while (rest != NULL) {
        Op *op = command_op(strsep(&rest, ","), arena);
        ARENA_APPEND(arena, ops, count, op);
    }
    return memory_shard_run(&shard, ops, count, arena);
}

static struct kv_key *begin(struct kv_txn *txn)
{
    struct kv_source source = memory_shard_source(&shard);

    kv_txn_begin(txn, &source, (struct cost){{UINT64_MAX, UINT64_MAX, UINT64_MAX}}, arena);
    return kv_open(txn, bytes_of_text("{t}k"), NEED_LENGTH);
}

static void commit(struct kv_txn *txn)
{
    Changes changes = kv_txn_changes(txn);

    kv_txn_release(txn);
    memory_shard_apply(&shard, &changes);
}

/* Only a head, which says that there are a million elements. A sorted set's has one child. */
static void make_head(KeyType type)
{
    static const uint8_t root[] = {0x81, 2, 3, 2, 1, 0, 0xc0, 0x84, 0x3d};
    struct kv_txn txn;
    struct kv_key *key = begin(&txn);

    kv_create(&txn, key, type);
    elements_set_size(&txn, key, 1000000);
    elements_set_state(&txn, key, bytes_of(root, type == KEY_TYPE__ZSET ? sizeof(root) : 0));
    commit(&txn);
}

static const struct {
    KeyType type;
    const char *command;
    const char *advice;
} refusals[] = {
    {KEY_TYPE__HASH, "hgetall {t}k", "is 200000: use HSCAN"},
    {KEY_TYPE__SET, "smembers {t}k", "is 200000: use SSCAN"},
    {KEY_TYPE__SET, "sunion {t}k other", "is 200000: use SSCAN"},
    {KEY_TYPE__SET, "sdiffstore to {t}k other", "is 200000: use SSCAN"},
    {KEY_TYPE__LIST, "lrange {t}k 0 -1", "is 200000: use LRANGE"},
    {KEY_TYPE__HASH, "copy {t}k {t}to", "is 100000: copy it in pages"},
    {KEY_TYPE__LIST, "rename {t}k to", "same {tag}"},
    {KEY_TYPE__SET, "move {t}k 1", "is 100000"},
    {KEY_TYPE__ZSET, "zrange {t}k 0 -1", "is 500000: page with ZRANGE"},
    {KEY_TYPE__ZSET, "zrandmember {t}k -9223372036854775807", "is 500000"},
    {KEY_TYPE__ZSET, "zunionstore to 1 {t}k", "ZSCAN"},
    {KEY_TYPE__ZSET, "zrangestore to {t}k 0 100000", "is 100000"},
    {KEY_TYPE__ZSET, "zremrangebyrank {t}k 1 -1", "in parts with ZREMRANGEBYRANK"},
    {KEY_TYPE__ZSET, "zpopmin {t}k 100001", "pop fewer"},
};

START_TEST(a_refusal_reads_no_element_says_what_to_do_and_keeps_a_later_del_from_running)
{
    make_head(refusals[_i].type);
    shard.lookups = 0;

    struct shard_outcome outcome = run(arena_print(arena, "%s,del {t}k", refusals[_i].command));
    ck_assert(outcome.failure != NULL && outcome.changes.n_rows == 0);
    ck_assert_int_eq(outcome.failure->reason, FAILURE__REASON__TOO_MANY_ELEMENTS);
    ck_assert_ptr_nonnull(strstr(failure_describe(outcome.failure, arena), refusals[_i].advice));
    ck_assert_uint_le(shard.lookups, 5);
}
END_TEST

START_TEST(what_touches_no_element_has_no_limit)
{
    make_head(KEY_TYPE__ZSET);
    ck_assert_ptr_null(
        run("rename {t}k {t}to,zcount {t}to -inf +inf,zremrangebyrank {t}to 0 -1").failure);
    ck_assert_uint_eq(shard.key_count, 0);
}
END_TEST

/* A hundredth of each limit must cost no more than a hundredth of what a request may. */
START_TEST(the_limits_can_be_reached_with_short_elements)
{
    static const struct {
        KeyType type;
        uint64_t limit;
        const char *command;
    } cases[] = {
        {KEY_TYPE__HASH, ELEMENTS_READ_MAX, "hgetall {t}k"},
        {KEY_TYPE__HASH, ELEMENTS_COPIED_MAX, "copy {t}k to"},
        {KEY_TYPE__ZSET, ELEMENTS_COPIED_MAX, "copy {t}k to"},
        {KEY_TYPE__ZSET, ZSET_READ_MAX, "zrange {t}k 0 -1"},
        {KEY_TYPE__ZSET, ZSET_WRITE_MAX, "zremrangebyrank {t}k 1 -1"},
    };
    struct kv_txn txn;
    struct kv_key *key = begin(&txn);

    for (unsigned i = 0; i < cases[_i].limit / 100; i++) {
        Bytes name = bytes_of_text(arena_print(arena, "%16u", i));

        if (cases[_i].type == KEY_TYPE__HASH) {
            hash_set(&txn, key, name, bytes_of_text(arena_print(arena, "%84u", i)));
        } else {
            zset_put(&txn, key, (struct scored){name, i}, NULL);
        }
    }
    zset_finish(&txn, key);
    commit(&txn);

    Op *op = command_op(cases[_i].command, arena);
    begin(&txn);
    ck_assert_ptr_null(evaluate(&txn, &op, 1).failure);
    ck_assert_uint_le(100 * txn.cost.of[COST_WORK], COST_WORK_MAX);
    ck_assert_uint_gt(200 * txn.cost.of[COST_WORK], COST_WORK_MAX);
    ck_assert_uint_le(100 * cost_bytes(txn.cost), TRANSACTION_MAX_BYTES);
    kv_txn_release(&txn);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(
        tests, a_refusal_reads_no_element_says_what_to_do_and_keeps_a_later_del_from_running, 0,
        COUNT_OF(refusals));
    tcase_add_test(tests, what_touches_no_element_has_no_limit);
    tcase_add_loop_test(tests, the_limits_can_be_reached_with_short_elements, 0, 5);
}
