/* The table of messages, and packing and unpacking. */
#include "proto/message.h"
#include "tests/support/suite.h"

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

static bool nests_within(const ProtobufCMessageDescriptor *descriptor, int levels)
{
    for (unsigned i = 0; levels > 0 && i < descriptor->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &descriptor->fields[i];

        if (field->type == PROTOBUF_C_TYPE_MESSAGE &&
            !nests_within(field->descriptor, levels - 1)) {
            return false;
        }
    }
    return levels > 0;
}

START_TEST(no_message_can_nest_deeply_enough_to_overflow_the_stack)
{
    for (unsigned type = 0; type < MESSAGE_TYPE_LIMIT; type++) {
        const struct message_kind *kind = message_kind(type);

        ck_assert(kind == NULL || nests_within(kind->descriptor, 10));
    }
}
END_TEST

START_TEST(neither_a_client_nor_a_guest_may_take_part_in_a_commit_or_in_raft)
{
    for (unsigned type = MESSAGE_VOTE_REQ; type <= MESSAGE_SNAPSHOT_ACK; type++) {
        const struct message_kind *kind = message_kind(type);

        ck_assert(kind == NULL || (kind->senders & (SENDER_CLIENT | SENDER_GUEST)) == 0);
    }
}
END_TEST

/* Packed messages that are laid end to end read as one. */
static bool unpacks_with_empty_operations(size_t count)
{
    struct arena *arena = arena_create();
    struct buffer packed = {0};
    Request request = REQUEST__INIT;

    ARENA_APPEND(arena, request.ops, request.n_ops, message_create(&op__descriptor, arena));
    Bytes one = message_pack(&request, arena);
    for (size_t i = 0; i < count; i++) {
        buffer_append(&packed, one);
    }

    const Request *whole = message_unpack(&request__descriptor, buffer_bytes(&packed), arena);
    bool unpacks = whole != NULL && whole->n_ops == count;
    buffer_release(&packed);
    arena_release(arena);
    return unpacks;
}

START_TEST(the_largest_transaction_unpacks_but_a_frame_stuffed_with_operations_does_not)
{
    ck_assert(unpacks_with_empty_operations(TRANSACTION_MAX_OPS));
    ck_assert(!unpacks_with_empty_operations((size_t)10 * TRANSACTION_MAX_OPS));
}
END_TEST

START_TEST(an_unknown_field_is_kept_unless_it_could_not_be_passed_on)
{
    static const uint8_t op_with_field_100[] = {0x12, 3, 0xa0, 0x06, 1};
    static const uint8_t op_with_field_0[] = {0x12, 3, 0x80, 0x00, 1};
    Bytes newer = bytes_of(op_with_field_100, sizeof(op_with_field_100));
    Bytes poisoned = bytes_of(op_with_field_0, sizeof(op_with_field_0));
    struct arena *arena = arena_create();

    const Request *request = message_unpack(&request__descriptor, newer, arena);
    ck_assert(bytes_equal(message_pack(request, arena), newer));
    ck_assert_ptr_null(message_unpack(&request__descriptor, poisoned, arena));
    arena_release(arena);
}
END_TEST

START_TEST(a_copy_shares_no_memory_with_its_original)
{
    struct arena *arena = arena_create();
    Op op = OP__INIT;
    char key[] = "key";

    op.key = bytes_of_text(key);
    const Op *copy = message_copy(&op, arena);
    key[0] = 'X';
    ck_assert(bytes_equal(copy->key, bytes_of_text("key")));
    arena_release(arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, only_known_types_have_a_kind);
    tcase_add_test(tests, a_message_unpacks_whole_or_not_at_all);
    tcase_add_test(tests, no_message_can_nest_deeply_enough_to_overflow_the_stack);
    tcase_add_test(tests, neither_a_client_nor_a_guest_may_take_part_in_a_commit_or_in_raft);
    tcase_add_test(tests,
                   the_largest_transaction_unpacks_but_a_frame_stuffed_with_operations_does_not);
    tcase_add_test(tests, an_unknown_field_is_kept_unless_it_could_not_be_passed_on);
    tcase_add_test(tests, a_copy_shares_no_memory_with_its_original);
}
