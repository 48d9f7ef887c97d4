/* The counted tree beneath sorted sets, compared with a plain array. */
#include "types/rank_tree.h"

#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"

enum {
    STRINGS_MAX = 6000,
    SCALED_VALUE_MAX_BYTES = 1024,
};

enum pattern {
    AT_RANDOM,
    AS_QUEUE,       /* rising strings come, and the lowest go */
    AS_QUEUE_DOWN,  /* the reverse */
    SHARING_STARTS, /* they differ only after their first 9,000 bytes, if at all */
    PATTERNS,
};

static struct memory_shard shard;
static struct arena *arena; /* of the model */
static struct prng prng;
static bool is_scaled;

static Bytes model[STRINGS_MAX];
static size_t model_count;

static struct kv_txn txn;
static struct kv_key *key;
static struct rank_tree *tree;

static void set_up(void)
{
    arena = arena_create();
}

static void tear_down(void)
{
    memory_shard_release(&shard);
    arena_release(arena);
}

static void begin(void)
{
    struct kv_source source = memory_shard_source(&shard);

    source.value_max_bytes = is_scaled ? SCALED_VALUE_MAX_BYTES : VALUE_MAX_BYTES;
    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena_create());
    key = kv_open(&txn, bytes_of_text("key"), NEED_LENGTH);
    if (!key->present) {
        kv_create(&txn, key, KEY_TYPE__ZSET);
    }
    tree = rank_tree_of(&txn, key);
}

/* Returns how many rows it wrote. */
static size_t commit(void)
{
    rank_tree_finish(tree);

    Changes changes = kv_is_sound(&txn) ? kv_txn_changes(&txn) : (Changes)CHANGES__INIT;
    kv_txn_release(&txn);
    memory_shard_apply(&shard, &changes);
    arena_release(txn.arena);
    return changes.n_rows;
}

static size_t count_stored_rows(void)
{
    size_t count = 0;

    for (const struct rowset_row *row = rowset_first(&shard.spaces[ROW__SPACE__ELEMENTS]);
         row != NULL; row = rowset_next(row)) {
        count += row->value.len > 0;
    }
    return count;
}

/* The number after so many zeros, and then perhaps a filling. */
static Bytes string_of(size_t zeros, uint64_t number, size_t filling)
{
    size_t length = zeros + sizeof(number) + filling;
    uint8_t *string = arena_zeroed(arena, length, 1);

    bytes_write_u64(string + zeros, number);
    return bytes_of(string, length);
}

static Bytes draw_string(enum pattern pattern, uint64_t step)
{
    size_t filling = prng_below(&prng, 8) == 0 ? prng_below(&prng, 200) : 0;

    if (pattern == AS_QUEUE || pattern == AS_QUEUE_DOWN) {
        return string_of(0, pattern == AS_QUEUE ? step : ~step, filling);
    }

    Bytes string = string_of(pattern == SHARING_STARTS ? 9000 : 0,
                             prng_next(&prng) >> prng_below(&prng, 64), filling);
    if (prng_below(&prng, 8) == 0) {
        string.len = prng_below(&prng, string.len);
    }
    return string;
}

static size_t model_find(Bytes string, bool *is_there)
{
    size_t rank = 0;

    while (rank < model_count && bytes_compare(model[rank], string) < 0) {
        rank++;
    }
    *is_there = rank < model_count && bytes_equal(model[rank], string);
    return rank;
}

/* These return whether the tree agrees with the model. */
static bool add(Bytes string)
{
    bool is_there = false;
    bool seems_there = false;
    size_t rank = model_find(string, &is_there);
    bool agrees = rank_tree_find(tree, string, &seems_there) == rank && seems_there == is_there;

    if (!is_there) {
        rank_tree_insert(tree, string);
        memmove(&model[rank + 1], &model[rank], (model_count++ - rank) * sizeof(*model));
        model[rank] = string;
    }
    return agrees;
}

static bool has_at(size_t rank)
{
    Bytes string;

    return rank_tree_at(tree, rank, &string) && bytes_equal(string, model[rank]);
}

static bool take(size_t rank)
{
    bool agrees = has_at(rank);

    rank_tree_remove(tree, rank);
    memmove(&model[rank], &model[rank + 1], (--model_count - rank) * sizeof(*model));
    return agrees;
}

static bool has_all(void)
{
    bool agrees = elements_size(key) == model_count;

    for (size_t rank = 0; rank < model_count; rank++) {
        agrees &= has_at(rank) && rank_tree_find(tree, model[rank], NULL) == rank;
    }
    return agrees;
}

static bool take_step(enum pattern pattern, uint64_t step, unsigned percent_added)
{
    if (model_count == 0 || prng_below(&prng, 100) < percent_added) {
        return add(draw_string(pattern, step));
    }
    if (pattern == AS_QUEUE || pattern == AS_QUEUE_DOWN) {
        return take(pattern == AS_QUEUE ? 0 : model_count - 1);
    }
    return take(prng_below(&prng, model_count));
}

/* It grows, stays as it is, and shrinks to nothing, in transactions of one or more commands. */
START_TEST(it_agrees_with_an_array_and_leaves_no_row_behind)
{
    enum pattern pattern = (enum pattern)(_i % PATTERNS);
    uint64_t step = 0;
    bool agrees = true;

    is_scaled = _i / PATTERNS % 2 == 1;
    prng.state = (uint64_t)_i;

    size_t steps = pattern == SHARING_STARTS ? 200 : is_scaled ? 800 : STRINGS_MAX / 2;
    for (unsigned phase = 0; phase < 3; phase++) {
        while (phase < 2 ? step < (phase + 1) * steps : model_count > 0) {
            begin();
            for (uint64_t left = 1 + prng_below(&prng, 12); left > 0; left--) {
                agrees &= take_step(pattern, step++, 90 - 40 * phase);
                if (prng_below(&prng, 2) == 0) {
                    rank_tree_finish(tree);
                }
            }
            commit();
            agrees &= kv_is_sound(&txn);
        }
        begin();
        ck_assert(agrees && has_all());
        commit();
    }
    ck_assert_uint_eq(count_stored_rows(), 0);
}
END_TEST

static void fill(uint64_t count, bool in_order)
{
    uint8_t string[24] = {0};

    for (uint64_t done = 0; done < count;) {
        begin();
        for (uint64_t end = min_u64(done + 20000, count); done < end; done++) {
            bytes_write_u64(string, in_order ? done : prng_next(&prng));
            rank_tree_insert(tree, bytes_of(string, sizeof(string)));
        }
        commit();
        ck_assert(kv_is_sound(&txn));
    }
}

START_TEST(a_few_strings_need_no_row)
{
    fill(8, false);
    ck_assert_uint_eq(count_stored_rows(), 0);
}
END_TEST

START_TEST(strings_that_come_in_order_fill_their_leaves)
{
    fill(2900, true);
    ck_assert_uint_le(count_stored_rows(), 2900 / (768 / 26) + 2);
}
END_TEST

/* Those are the head, a leaf and the counts of one branch, and now and then the rows of a split. */
START_TEST(a_write_among_tens_of_thousands_reads_and_writes_a_few_rows)
{
    enum {
        WRITES = 200
    };
    size_t written = 0;

    fill(30000, false);
    shard.lookups = 0;
    for (size_t i = 0; i < WRITES; i++) {
        begin();
        rank_tree_insert(tree, string_of(0, prng_next(&prng), 16));
        written += commit();
    }
    ck_assert_uint_le(shard.lookups, 4 * WRITES);
    ck_assert_uint_le(written, 7 * WRITES / 2);
}
END_TEST

START_TEST(a_queue_costs_the_same_however_much_has_passed_through_it)
{
    enum {
        LENGTH = 500,
        ROUNDS = 10
    };
    size_t lookups[ROUNDS];

    is_scaled = true;
    fill(LENGTH, true);
    for (uint64_t round = 0; round < ROUNDS; round++) {
        shard.lookups = 0;
        for (uint64_t i = 0; i < LENGTH; i++) {
            begin();
            rank_tree_insert(tree, string_of(0, (round + 1) * LENGTH + i, 16));
            rank_tree_remove(tree, 0);
            commit();
        }
        lookups[round] = shard.lookups;
    }
    ck_assert(kv_is_sound(&txn));
    ck_assert_uint_le(lookups[ROUNDS - 1], lookups[0] * 5 / 4);
    ck_assert_uint_le(count_stored_rows(), 3 * LENGTH);
}
END_TEST

START_TEST(on_a_full_disk_any_string_can_be_removed)
{
    fill(3000, false);
    shard.disk_full = true;
    for (uint64_t left = 3000; left > 0;) {
        begin();
        for (unsigned i = 0; i < 30; i++) {
            rank_tree_remove(tree, prng_below(&prng, left--));
        }
        commit();
        ck_assert(kv_is_sound(&txn));
    }
    ck_assert_uint_eq(count_stored_rows(), 0);
}
END_TEST

START_TEST(a_missing_row_is_damage_and_hides_only_what_is_under_it)
{
    size_t readable = 0;
    Bytes string;

    fill(100, true);
    struct rowset *rows = &shard.spaces[ROW__SPACE__ELEMENTS];
    rowset_remove(rows, arena_copy_bytes(arena, rowset_first(rows)->key));

    begin();
    for (uint64_t rank = 0; rank < 100; rank++) {
        readable += rank_tree_at(tree, rank, &string);
    }
    rank_tree_remove(tree, 99);
    ck_assert_uint_eq(commit(), 0);
    ck_assert_uint_eq(readable, 100 - 768 / 26);
    ck_assert_int_eq(txn.trouble, FAILURE__REASON__DAMAGED_RECORD);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, it_agrees_with_an_array_and_leaves_no_row_behind, 0, 2 * PATTERNS);
    tcase_add_test(tests, a_few_strings_need_no_row);
    tcase_add_test(tests, strings_that_come_in_order_fill_their_leaves);
    tcase_add_test(tests, a_write_among_tens_of_thousands_reads_and_writes_a_few_rows);
    tcase_add_test(tests, a_queue_costs_the_same_however_much_has_passed_through_it);
    tcase_add_test(tests, on_a_full_disk_any_string_can_be_removed);
    tcase_add_test(tests, a_missing_row_is_damage_and_hides_only_what_is_under_it);
}
