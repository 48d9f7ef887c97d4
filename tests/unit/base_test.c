/* The containers of lib/base, compared with a plain array. */
#include "base/prng.h"
#include "base/rowset.h"
#include "base/table.h"
#include "tests/unit/suite.h"

enum {
    KEYS = 256,
    STEPS = 5000
};

START_TEST(a_table_and_a_rowset_hold_what_was_put_and_not_removed)
{
    bool present[KEYS] = {0};
    struct table table = {0};
    struct rowset rows = {0};
    struct prng prng = {1};

    for (int step = 0; step < STEPS; step++) {
        uint8_t key = (uint8_t)prng_below(&prng, KEYS);

        present[key] = prng_below(&prng, 2) == 0;
        if (present[key]) {
            table_put(&table, key, &present[key]);
            rowset_put(&rows, bytes_of(&key, 1), bytes_of(&key, 1));
        } else {
            table_remove(&table, key);
            rowset_remove(&rows, bytes_of(&key, 1));
        }
    }

    const struct rowset_row *row = rowset_first(&rows);
    for (size_t key = 0; key < KEYS; key++) {
        ck_assert_ptr_eq(table_get(&table, key), present[key] ? &present[key] : NULL);
        if (present[key]) {
            ck_assert_uint_eq(row->value.data[0], key);
            row = rowset_next(row);
        }
    }
    ck_assert_ptr_null(row);
    ck_assert_uint_eq(table.count, rows.count);
    table_release(&table);
    rowset_release(&rows);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_table_and_a_rowset_hold_what_was_put_and_not_removed);
}
