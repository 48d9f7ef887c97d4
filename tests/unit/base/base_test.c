/* The containers, arenas, errors and log of lib/base. */
#include "base/arena.h"
#include "base/buffer.h"
#include "base/error.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/prng.h"
#include "base/rowset.h"
#include "base/table.h"
#include "tests/support/suite.h"

enum {
    KEYS = 256,
    MANY_KEYS = 250000,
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

static void put_numbers(struct rowset *rows, uint32_t first, uint32_t end, size_t value_bytes)
{
    uint8_t key[sizeof(uint32_t)];

    for (uint32_t number = first; number < end; number++) {
        bytes_write_u32(key, number);
        rowset_put(rows, bytes_of(key, sizeof(key)), bytes_of(key, value_bytes));
    }
}

/* Among so many keys, some share a hash. */
START_TEST(a_rowset_finds_and_orders_its_rows_whenever_it_was_first_walked)
{
    const uint32_t count = _i == 0 ? KEYS : MANY_KEYS;
    struct rowset rows = {0};
    uint8_t key[sizeof(uint32_t)];

    put_numbers(&rows, count / 2, count, 1);
    ck_assert_uint_eq(bytes_read_u32(rowset_first(&rows)->key.data), count / 2);
    put_numbers(&rows, 0, count, 2);
    for (uint32_t number = 1; number < count; number += 2) {
        bytes_write_u32(key, number);
        rowset_remove(&rows, bytes_of(key, sizeof(key)));
    }
    ck_assert_uint_eq(rows.count, count / 2);

    const struct rowset_row **sorted = rowset_sorted(&rows);
    const struct rowset_row *row = rowset_first(&rows);
    size_t wrong = 0;
    for (size_t i = 0; i < rows.count; i++, row = rowset_next(row)) {
        wrong += row != sorted[i] || row != rowset_get(&rows, row->key) ||
                 bytes_read_u32(row->key.data) != 2 * i || row->value.len != 2;

        bytes_write_u32(key, (uint32_t)(2 * i + 1));
        wrong += rowset_seek_back(&rows, &(Bytes){sizeof(key), key}) != row ||
                 rowset_seek_back(&rows, &row->key) != (i > 0 ? sorted[i - 1] : NULL);
    }
    ck_assert_ptr_eq(rowset_seek_back(&rows, NULL), sorted[rows.count - 1]);
    ck_assert_uint_eq(wrong, 0);
    ck_assert_ptr_null(row);
    free(sorted);
    rowset_release(&rows);
}
END_TEST

START_TEST(bytes_sort_by_unsigned_value_and_a_prefix_comes_first)
{
    const Bytes ascending[] = {
        bytes_of(NULL, 0),  bytes_of("\0", 1),   bytes_of("a", 1),
        bytes_of("a\0", 2), bytes_of("\xff", 1),
    };

    for (size_t i = 0; i < COUNT_OF(ascending); i++) {
        for (size_t j = 0; j < COUNT_OF(ascending); j++) {
            ck_assert((bytes_compare(ascending[i], ascending[j]) < 0) == (i < j));
            ck_assert(bytes_equal(ascending[i], ascending[j]) == (i == j));
        }
    }
}
END_TEST

START_TEST(numbers_are_written_with_the_highest_byte_first)
{
    uint8_t bytes[sizeof(uint64_t)];

    bytes_write_u64(bytes, 0xf102030405060708U);
    ck_assert_mem_eq(bytes, "\xf1\2\3\4\5\6\7\x08", sizeof(bytes));
    ck_assert_uint_eq(bytes_read_u64(bytes), 0xf102030405060708U);
}
END_TEST

START_TEST(an_arenas_allocations_are_aligned_and_never_overlap)
{
    struct arena *arena = arena_create();
    struct prng prng = {1};
    Bytes *pieces = NULL;
    size_t count = 0;

    while (count < KEYS) {
        size_t size = 1 + prng_below(&prng, (uint64_t)1 << prng_below(&prng, 18));
        Bytes piece = bytes_of(memset(arena_allocate(arena, size), (int)count, size), size);
        ARENA_APPEND(arena, pieces, count, piece);
    }
    for (size_t i = 0; i < count; i++) {
        ck_assert_uint_eq((uintptr_t)pieces[i].data % sizeof(uint64_t), 0);
        ck_assert_uint_eq(pieces[i].data[0], i);
        ck_assert_uint_eq(pieces[i].data[pieces[i].len - 1], i);
    }
    arena_release(arena);
}
END_TEST

START_TEST(an_arena_lives_as_long_as_one_that_depends_on_it)
{
    struct arena *owner = arena_create();
    struct arena *user = arena_create();
    const char *text = arena_print(owner, "%s %d", "kept", 1);

    arena_depend_on(user, owner);
    arena_release(owner);

    /* This one would get the memory, had it been freed. */
    struct arena *next = arena_create();
    arena_print(next, "overwritten");
    ck_assert_str_eq(text, "kept 1");
    arena_release(next);
    arena_release(user);
}
END_TEST

START_TEST(a_buffer_uses_borrowed_room_until_it_outgrows_it)
{
    uint8_t room[4];
    struct buffer buffer = buffer_in(room, sizeof(room));

    buffer_append(&buffer, bytes_of_text("abcd"));
    ck_assert_ptr_eq(buffer.data, room);
    buffer_append(&buffer, bytes_of_text("e"));
    ck_assert_ptr_ne(buffer.data, room);
    ck_assert(bytes_equal(buffer_bytes(&buffer), bytes_of_text("abcde")));
    buffer_release(&buffer);
}
END_TEST

START_TEST(a_buffer_keeps_its_contents_as_it_grows)
{
    struct buffer buffer = {0};

    for (int i = 0; i < STEPS; i++) {
        buffer_print(&buffer, "%04d", i);
    }
    ck_assert_uint_eq(buffer.size, (size_t)4 * STEPS);
    ck_assert_mem_eq(buffer.data, "00000001", 8);
    ck_assert_str_eq((const char *)buffer.data + buffer.size - 4, "4999");
    buffer_release(&buffer);
}
END_TEST

START_TEST(an_error_gains_context_and_is_cut_to_fit)
{
    struct error error;

    ck_assert(!error_set(&error, "line %d", 3));
    ck_assert(!error_wrap(&error, "%s", "file"));
    ck_assert_str_eq(error.text, "file: line 3");

    error_wrap(&error, "%*s", 2 * ERROR_TEXT_BYTES, "");
    ck_assert_uint_eq(strlen(error.text), ERROR_TEXT_BYTES - 1);
}
END_TEST

static struct buffer logged;

static void keep_line(enum log_level level, const char *line)
{
    (void)level;
    buffer_print(&logged, "%s", line);
}

START_TEST(the_log_heeds_its_level_and_a_users_text_cannot_forge_a_line)
{
    log_configure(LOG_LEVEL_WARNING, keep_line);
    log_info("too verbose");
    ck_assert_uint_eq(logged.size, 0);

    log_warning("key %s", "a\nerror: \033[2J");
    ck_assert_ptr_nonnull(strstr((const char *)logged.data, "key a"));
    ck_assert_ptr_null(strpbrk((const char *)logged.data, "\n\033"));
    buffer_release(&logged);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_table_and_a_rowset_hold_what_was_put_and_not_removed);
    tcase_add_loop_test(tests, a_rowset_finds_and_orders_its_rows_whenever_it_was_first_walked, 0,
                        2);
    tcase_add_test(tests, bytes_sort_by_unsigned_value_and_a_prefix_comes_first);
    tcase_add_test(tests, numbers_are_written_with_the_highest_byte_first);
    tcase_add_test(tests, an_arenas_allocations_are_aligned_and_never_overlap);
    tcase_add_test(tests, an_arena_lives_as_long_as_one_that_depends_on_it);
    tcase_add_test(tests, a_buffer_uses_borrowed_room_until_it_outgrows_it);
    tcase_add_test(tests, a_buffer_keeps_its_contents_as_it_grows);
    tcase_add_test(tests, an_error_gains_context_and_is_cut_to_fit);
    tcase_add_test(tests, the_log_heeds_its_level_and_a_users_text_cannot_forge_a_line);
}
