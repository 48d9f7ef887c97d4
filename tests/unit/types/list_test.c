/* Lists, compared with a plain array, and what their operations cost. */
#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"
#include "types/list.h"

enum {
    SEEDS = 4,
    TRANSACTIONS = 250,
    MODEL_SIZE_MAX = 4000,
    PUSH_MAX = 700,
    VALUES = 5,

    HEIGHT_OFFSET = 8, /* in the state */
    LONG_SIZE = 150000,
};

struct model {
    uint8_t at[MODEL_SIZE_MAX + PUSH_MAX];
    size_t size;
};

static const uint8_t letters[VALUES] = {0, 1, 2, 3, 4};
static struct memory_shard shard;
static struct arena *arena;
static struct kv_txn txn;
static struct kv_key *key;

static void begin(void)
{
    struct kv_source source = memory_shard_source(&shard);

    arena = arena_create();
    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
    key = kv_open(&txn, bytes_of_text("list"), NEED_LENGTH);
}

/* Returns the number of rows and ranges that it wrote, and begins the next transaction. */
static size_t commit(void)
{
    ck_assert_int_eq(txn.trouble, FAILURE__REASON__NONE);

    Changes changes = kv_txn_changes(&txn);
    kv_txn_release(&txn);
    memory_shard_apply(&shard, &changes);
    arena_release(arena);
    begin();
    return changes.n_rows + changes.n_ranges;
}

static void tear_down(void)
{
    kv_txn_release(&txn);
    arena_release(arena);
    memory_shard_release(&shard);
}

static Bytes letter(size_t number)
{
    return bytes_of(&letters[number], 1);
}

static void model_insert(struct model *self, size_t index, size_t value)
{
    memmove(self->at + index + 1, self->at + index, self->size++ - index);
    self->at[index] = (uint8_t)value;
}

static void model_cut(struct model *self, size_t index, size_t count)
{
    self->size -= count;
    memmove(self->at + index, self->at + index + count, self->size - index);
}

static void push_some(struct model *model, struct prng *prng, enum list_end end)
{
    Bytes values[PUSH_MAX];
    size_t count = 1 + prng_below(prng, prng_below(prng, 2) ? 3 : PUSH_MAX);

    for (size_t i = 0; i < count; i++) {
        values[i] = letter(prng_below(prng, VALUES));
        model_insert(model, end == LIST_LEFT ? 0 : model->size, values[i].data[0]);
    }
    list_push(&txn, key, end, values, count);
}

static void remove_some(struct model *model, struct prng *prng, enum list_end end, size_t value)
{
    uint64_t limit = prng_below(prng, 2) ? 1 + prng_below(prng, 3) : prng_below(prng, 400);
    uint64_t removed = 0;

    for (size_t kept = 0; kept < model->size && removed < limit;) {
        size_t index = end == LIST_LEFT ? kept : model->size - 1 - kept;

        if (model->at[index] == value) {
            model_cut(model, index, 1);
            removed++;
        } else {
            kept++;
        }
    }
    ck_assert_uint_eq(list_remove(&txn, key, end, letter(value), limit), removed);
}

static void take_step(struct model *model, struct prng *prng)
{
    enum list_end end = (enum list_end)prng_below(prng, 2);
    size_t value = prng_below(prng, VALUES);
    uint64_t luck = prng_below(prng, 10);

    if (model->size == 0 || (luck < 3 && model->size < MODEL_SIZE_MAX)) {
        push_some(model, prng, end);
    } else if (luck < 5 || model->size >= MODEL_SIZE_MAX) {
        size_t count = 1 + prng_below(prng, prng_below(prng, 4) ? 6 : model->size + 50);
        list_drop(&txn, key, end, count);
        count = min_u64(count, model->size);
        model_cut(model, end == LIST_LEFT ? 0 : model->size - count, count);
    } else if (luck < 7) {
        remove_some(model, prng, end, value);
    } else if (luck < 9) {
        size_t index = prng_below(prng, model->size + 1);
        list_insert(&txn, key, index, letter(value));
        model_insert(model, index, value);
    } else {
        size_t index = prng_below(prng, model->size);
        list_set(&txn, key, index, letter(value));
        model->at[index] = (uint8_t)value;
    }
}

static void check_walk(const struct model *model, size_t index, enum direction direction)
{
    struct list_cursor cursor = list_cursor_begin(&txn, key, index, UINT64_MAX, direction);

    for (; index < model->size; direction == FORWARD ? index++ : index--) {
        if (!list_cursor_next(&cursor) || cursor.index != index ||
            !bytes_equal(cursor.value, letter(model->at[index]))) {
            ck_abort_msg("element %zu of %zu is wrong", index, model->size);
        }
    }
    ck_assert(!list_cursor_next(&cursor));
    list_cursor_release(&cursor);
}

static size_t count_rows(bool of_elements)
{
    size_t count = 0;

    for (const struct rowset_row *row = rowset_first(&shard.spaces[ROW__SPACE__ELEMENTS]);
         row != NULL; row = rowset_next(row)) {
        count += row->value.len > 0 &&
                 (position_in_row_key(row->key).len == LIST_NAME_BYTES) == of_elements;
    }
    return count;
}

static unsigned height(void)
{
    return key->present ? key->collection->state.data[HEIGHT_OFFSET] : 0;
}

START_TEST(a_list_behaves_as_an_array_and_leaves_no_row_behind)
{
    struct prng prng = {(uint64_t)_i};
    struct model model = {0};
    unsigned greatest_height = 0;

    for (int i = 0; i < TRANSACTIONS; i++) {
        for (uint64_t steps = 1 + prng_below(&prng, 3); steps > 0; steps--) {
            take_step(&model, &prng);
        }
        check_walk(&model, prng_below(&prng, model.size + 1), (enum direction)(i % 2));
        commit();

        ck_assert_uint_eq(elements_size(key), model.size);
        ck_assert_int_eq(key->present, model.size > 0);
        ck_assert_uint_eq(count_rows(true), model.size);
        ck_assert_int_eq(count_rows(false) > 0, height() > 0);
        greatest_height = (unsigned)max_u64(greatest_height, height());
    }
    check_walk(&model, 0, FORWARD);
    ck_assert_uint_ge(greatest_height, 2);

    for (; model.size > 1; model.size -= model.size / 2) {
        list_drop(&txn, key, (enum list_end)prng_below(&prng, 2), model.size / 2);
        commit();
    }
    ck_assert_uint_eq(count_rows(false), 0);
}
END_TEST

/* The element in the middle is the only 1. */
static void make_long_list(void)
{
    Bytes *values = arena_allocate(arena, LONG_SIZE * sizeof(*values));

    for (size_t i = 0; i < LONG_SIZE; i++) {
        values[i] = letter(i == LONG_SIZE / 2);
    }
    list_push(&txn, key, LIST_RIGHT, values, LONG_SIZE);
    commit();
}

START_TEST(no_change_of_a_long_list_moves_its_elements)
{
    Bytes value = letter(2);

    make_long_list();
    ck_assert_uint_eq(list_remove(&txn, key, LIST_LEFT, letter(1), UINT64_MAX), 1);
    ck_assert_uint_eq(commit(), 2);
    list_insert(&txn, key, LONG_SIZE / 3, value);
    ck_assert_uint_eq(commit(), 2);
    list_push(&txn, key, LIST_LEFT, &value, 1);
    ck_assert_uint_eq(commit(), 2);
    list_drop(&txn, key, LIST_RIGHT, LONG_SIZE / 4);
    ck_assert_uint_eq(commit(), 2);

    ck_assert(list_get(&txn, key, LONG_SIZE / 3 + 1, &value) && bytes_equal(value, letter(2)));
    ck_assert_uint_lt(txn.cost.of[COST_WORK], (uint64_t)2 * COST_OF_ROW);
}
END_TEST

/* An import can write any state and any rows. */
START_TEST(a_damaged_list_is_trouble_or_a_list_and_never_a_crash)
{
    struct prng prng = {(uint64_t)_i};
    struct model model = {0};
    size_t troubles = 0;

    while (height() < 1) {
        take_step(&model, &prng);
    }
    commit();

    for (int i = 0; i < 300; i++) {
        Bytes state = arena_copy_bytes(arena, key->collection->state);
        Bytes value = letter(0);

        state.data[prng_below(&prng, state.len)] = (uint8_t)prng_below(&prng, i % 2 ? 256 : 4);
        elements_set_state(&txn, key, bytes_of(state.data, state.len - (i % 50 == 0)));
        list_push(&txn, key, (enum list_end)(i % 2), &value, 1);
        list_insert(&txn, key, elements_size(key) / 2, value);
        list_drop(&txn, key, LIST_RIGHT, 9);
        list_remove(&txn, key, LIST_LEFT, value, UINT64_MAX);

        ck_assert(kv_is_sound(&txn) || txn.trouble == FAILURE__REASON__DAMAGED_RECORD);
        troubles += !kv_is_sound(&txn);
        kv_txn_release(&txn);
        arena_release(arena);
        begin();
    }
    ck_assert_uint_gt(troubles, 100);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, begin, tear_down);
    tcase_set_timeout(tests, 120);
    tcase_add_loop_test(tests, a_list_behaves_as_an_array_and_leaves_no_row_behind, 0, SEEDS);
    tcase_add_test(tests, no_change_of_a_long_list_moves_its_elements);
    tcase_add_loop_test(tests, a_damaged_list_is_trouble_or_a_list_and_never_a_crash, 0, 2);
}
