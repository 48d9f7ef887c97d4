/* A rowset against a model, and the memory that it takes. */
#include "base/rowset.h"

#include <malloc.h>

#include "base/prng.h"
#include "tests/support/suite.h"

enum {
    KEYS = 200,
    STEPS = 20000,
    VALUE_BYTES_MAX = 3000,
    MANY_ROWS = 20000,
};

struct model_row {
    bool present;
    size_t value_bytes;
    uint64_t mark;
};

static uint8_t pattern[VALUE_BYTES_MAX + KEYS];

static void change_at_random(struct rowset *rows, struct model_row *model, struct prng *prng,
                             uint64_t step)
{
    uint8_t key = (uint8_t)prng_below(prng, KEYS);
    uint64_t choice = prng_below(prng, 100);

    if (choice < 60) {
        size_t size = prng_below(prng, choice < 10 ? VALUE_BYTES_MAX : 100);
        rowset_put(rows, bytes_of(&key, 1), bytes_of(pattern + key, size))->mark = step;
        model[key] = (struct model_row){true, size, step};
    } else if (choice < 80) {
        rowset_remove(rows, bytes_of(&key, 1));
        model[key] = (struct model_row){0};
    } else if (choice < 99) {
        rowset_cancel(rows, bytes_of(&key, 1));
        model[key] = (struct model_row){.present = model[key].value_bytes == 0};
    } else {
        uint64_t mark = step - prng_below(prng, step < KEYS ? step : KEYS);
        rowset_remove_marked(rows, mark);
        for (size_t i = 0; i < KEYS; i++) {
            model[i] = model[i].mark > mark ? model[i] : (struct model_row){0};
        }
    }
}

static bool agrees(const struct rowset *rows, const struct model_row *model, bool walks)
{
    const struct rowset_row *next = walks ? rowset_first(rows) : NULL;
    size_t count = 0;

    for (size_t key = 0; key < KEYS; key++) {
        const struct rowset_row *row = rowset_get(rows, bytes_of(&(uint8_t){(uint8_t)key}, 1));

        if ((row != NULL) != model[key].present) {
            return false;
        }
        if (row == NULL) {
            continue;
        }
        if (!bytes_equal(row->value, bytes_of(pattern + key, model[key].value_bytes)) ||
            row->mark != model[key].mark || (walks && row != next)) {
            return false;
        }
        next = walks ? rowset_next(row) : NULL;
        count++;
    }
    return count == rows->count && next == NULL;
}

START_TEST(rows_of_any_size_are_put_cancelled_and_removed_by_mark_as_in_a_model)
{
    struct model_row model[KEYS] = {0};
    struct rowset rows = {0};
    struct prng prng = {(uint64_t)_i};
    size_t wrong = 0;

    for (size_t i = 0; i < sizeof(pattern); i++) {
        pattern[i] = (uint8_t)prng_next(&prng);
    }
    for (uint64_t step = 1; step <= STEPS; step++) {
        change_at_random(&rows, model, &prng, step);
        wrong += step % 8 == 0 && !agrees(&rows, model, _i == 1);
    }
    ck_assert_uint_eq(wrong, 0);

    rowset_remove_marked(&rows, STEPS);
    ck_assert_uint_eq(rows.size_bytes, 0);
    rowset_release(&rows);
}
END_TEST

static void put_number(struct rowset *rows, uint32_t number, size_t value_bytes)
{
    rowset_put(rows, bytes_of(&number, sizeof(number)), bytes_of(pattern, value_bytes));
}

static size_t heap_bytes(void)
{
    struct mallinfo2 heap = mallinfo2();

    return heap.uordblks + heap.hblkhd;
}

/* Each round leaves holes of a size that the next cannot use. */
START_TEST(a_rowset_counts_the_memory_that_its_replaced_rows_keep)
{
    struct rowset rows = {0};
    size_t before = heap_bytes();

    for (size_t value_bytes = 100; value_bytes < 1500; value_bytes += 200) {
        for (uint32_t number = 0; number < MANY_ROWS / 10; number++) {
            put_number(&rows, number, value_bytes);
        }
    }

    size_t taken_bytes = heap_bytes() - before;
    ck_assert_uint_ge(rows.size_bytes, taken_bytes - taken_bytes / 20);
    ck_assert_uint_ge(rows.size_bytes, rows.count * (100 + 300 + 500 + 700 + 900 + 1300));
    rowset_release(&rows);
}
END_TEST

START_TEST(rows_that_come_and_go_reuse_their_memory)
{
    struct rowset rows = {0};

    for (uint32_t number = 0; number < MANY_ROWS; number++) {
        uint32_t old = number - 10;

        put_number(&rows, number, number % 3 == 0 ? 2000 : 100);
        rowset_remove(&rows, bytes_of(&old, sizeof(old)));
    }
    ck_assert_uint_eq(rows.count, 10);
    ck_assert_uint_lt(rows.size_bytes, 20000);
    rowset_release(&rows);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, rows_of_any_size_are_put_cancelled_and_removed_by_mark_as_in_a_model,
                        0, 2);
    tcase_add_test(tests, a_rowset_counts_the_memory_that_its_replaced_rows_keep);
    tcase_add_test(tests, rows_that_come_and_go_reuse_their_memory);
}
