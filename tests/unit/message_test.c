/* The table of messages, and packing and unpacking. */
#include "proto/message.h"
#include "tests/unit/suite.h"

START_TEST(only_known_types_have_a_kind)
{
    ck_assert_str_eq(message_kind(MESSAGE_VOTE_REQ)->name, "VOTE-REQ");
    ck_assert_uint_eq(message_kind(MESSAGE_RAFT)->senders & SENDER_CLIENT, 0);
    ck_assert_ptr_null(message_kind(0));
    ck_assert_ptr_null(message_kind(MESSAGE_TYPE_LIMIT));
}
END_TEST

START_TEST(a_message_unpacks_whole_or_not_at_all)
{
    struct arena *arena = arena_create();
    RaftEntry *entry = message_create(&raft_entry__descriptor, arena);

    entry->data = bytes_of("a\0b", 3);
    Bytes packed = message_pack(entry, arena);
    const RaftEntry *copy = message_unpack(&raft_entry__descriptor, packed, arena);
    ck_assert(bytes_equal(copy->data, entry->data));

    packed.len--;
    ck_assert_ptr_null(message_unpack(&raft_entry__descriptor, packed, arena));
    arena_release(arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, only_known_types_have_a_kind);
    tcase_add_test(tests, a_message_unpacks_whole_or_not_at_all);
}
