/* The log's ring, through growth, wrapping and shrinking. */
#include "raft/log.h"

#include <malloc.h>

#include "base/prng.h"
#include "tests/support/suite.h"

START_TEST(every_entry_stays_at_its_index_while_the_log_grows_wraps_and_shrinks)
{
    struct raft_log log = {0};
    size_t wrong = 0;

    raft_log_reset(&log, 1000, 1);
    for (uint64_t index = 1001; index <= 100000; index++) {
        uint8_t data[sizeof(index)];

        bytes_write_u64(data, index);
        raft_log_append(&log, 1, RAFT_ENTRY__KIND__EFFECTS, bytes_of(data, sizeof(data)));
        raft_log_compact(&log, index < 60000 ? index / 2 : index - 10);

        uint64_t oldest = log.base_index + 1;
        wrong += bytes_read_u64(raft_log_entry(&log, oldest)->data.data) != oldest;
    }

    ck_assert_uint_eq(wrong, 0);
    ck_assert_uint_lt(log.capacity, 10000);
    raft_log_reset(&log, 0, 0);
}
END_TEST

static size_t heap_bytes(void)
{
    struct mallinfo2 heap = mallinfo2();

    return heap.uordblks + heap.hblkhd;
}

START_TEST(entries_of_mixed_sizes_stay_whole_and_take_little_more_than_their_offsets_say)
{
    static uint8_t data[20000];
    struct raft_log log = {0};
    struct prng prng = {1};
    size_t before = heap_bytes();
    size_t wrong = 0;

    for (int step = 0; step < 20000; step++) {
        size_t size = 1 + prng_below(&prng, step % 10 == 0 ? sizeof(data) : 500);

        memset(data, (uint8_t)size, size);
        raft_log_append(&log, 1, RAFT_ENTRY__KIND__EFFECTS, bytes_of(data, size));
        if (step % 500 == 499) {
            raft_log_truncate(&log, log.last_index - prng_below(&prng, 20));
            raft_log_compact(&log, log.last_index / 2);
        }
    }
    for (uint64_t index = log.base_index + 1; index <= log.last_index; index++) {
        Bytes held = raft_log_entry(&log, index)->data;

        wrong += held.data[0] != (uint8_t)held.len || held.data[held.len - 1] != (uint8_t)held.len;
    }
    ck_assert_uint_eq(wrong, 0);

    size_t counted_bytes = raft_log_offset(&log, log.last_index) - log.base_offset;
    ck_assert_uint_le(heap_bytes() - before, counted_bytes + counted_bytes / 8);
    raft_log_reset(&log, 0, 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests,
                   entries_of_mixed_sizes_stay_whole_and_take_little_more_than_their_offsets_say);
    tcase_add_test(tests, every_entry_stays_at_its_index_while_the_log_grows_wraps_and_shrinks);
}
