/* Frames: what is written is read back, and nothing else passes for a frame. */
#include "net/frame.h"
#include "tests/support/suite.h"

static struct buffer frame;
static struct arena *arena;
static struct error error;

static void make_frame(void)
{
    TxnNote note = TXN_NOTE__INIT;

    note.shard = 12;
    arena = arena_create();
    frame_append(&frame, MESSAGE_GLOBAL_COMMIT, &note);
}

static void release_frame(void)
{
    arena_release(arena);
    buffer_release(&frame);
}

static const TxnNote *read_frame(void)
{
    struct frame_header header;

    if (!frame_read_header(frame.data, frame.size - FRAME_HEADER_BYTES, &header, &error)) {
        return NULL;
    }
    return frame_unpack(&header, frame.data + FRAME_HEADER_BYTES, arena, &error);
}

START_TEST(a_frame_has_the_documented_layout_and_reads_back)
{
    const uint8_t start[] = {0xf5, 0, 0, 33, 0, 0, 0, 2};
    const TxnNote *note = read_frame();

    ck_assert_mem_eq(frame.data, start, sizeof(start));
    ck_assert(note != NULL && note->shard == 12);
}
END_TEST

START_TEST(every_flipped_bit_is_caught)
{
    for (size_t bit = 0; bit < frame.size * 8; bit++) {
        frame.data[bit / 8] ^= (uint8_t)(1 << bit % 8);
        ck_assert_msg(read_frame() == NULL, "bit %zu went unnoticed", bit);
        frame.data[bit / 8] ^= (uint8_t)(1 << bit % 8);
    }
}
END_TEST

START_TEST(a_commit_cannot_turn_into_an_abort)
{
    frame.data[3] = MESSAGE_GLOBAL_ABORT;
    ck_assert_ptr_null(read_frame());
    ck_assert_str_eq(error.text, "a GLOBAL-ABORT frame has a wrong checksum");
}
END_TEST

START_TEST(the_header_alone_shows_that_a_frame_is_too_long)
{
    struct frame_header header;

    ck_assert(!frame_read_header(frame.data, 1, &header, &error));
    ck_assert_str_eq(error.text, "a frame of 2 bytes is past the limit of 1 bytes");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, make_frame, release_frame);
    tcase_add_test(tests, a_frame_has_the_documented_layout_and_reads_back);
    tcase_add_test(tests, every_flipped_bit_is_caught);
    tcase_add_test(tests, a_commit_cannot_turn_into_an_abort);
    tcase_add_test(tests, the_header_alone_shows_that_a_frame_is_too_long);
}
