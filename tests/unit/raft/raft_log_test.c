/* The log's ring, through growth, wrapping and shrinking. */
#include "raft/log.h"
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

void add_tests(TCase *tests)
{
    tcase_add_test(tests, every_entry_stays_at_its_index_while_the_log_grows_wraps_and_shrinks);
}
