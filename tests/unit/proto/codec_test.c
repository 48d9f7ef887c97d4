/* The one-pass codec agrees with protobuf-c on every message, filled at random. */
#include "base/prng.h"
#include "proto/codec.h"
#include "proto/message.h"
#include "tests/support/suite.h"

enum {
    ROUNDS = 30,
    REPEATS_MAX = 3,
    SHORT_BYTES = 200,
    LONG_BYTES = 20000,
};

static ProtobufCMessage *draw_message(const ProtobufCMessageDescriptor *descriptor,
                                      struct prng *prng, struct arena *arena);

static Bytes draw_text(struct prng *prng, struct arena *arena)
{
    size_t length = prng_below(prng, prng_below(prng, 16) == 0 ? LONG_BYTES : SHORT_BYTES);

    return bytes_of(memset(arena_zeroed(arena, length + 1, 1), 'x', length), length);
}

/* Returns the size of the value. */
static size_t draw_value(const ProtobufCFieldDescriptor *field, void *value, struct prng *prng,
                         struct arena *arena)
{
    uint64_t number = prng_next(prng) >> prng_below(prng, 64);

    switch (field->type) {
    case PROTOBUF_C_TYPE_BOOL:
        *(protobuf_c_boolean *)value = number % 2 != 0;
        return sizeof(protobuf_c_boolean);
    case PROTOBUF_C_TYPE_ENUM:
        *(int32_t *)value = (int32_t)(number % INT32_MAX);
        return sizeof(int32_t);
    case PROTOBUF_C_TYPE_UINT32:
    case PROTOBUF_C_TYPE_FIXED32:
        *(uint32_t *)value = (uint32_t)number;
        return sizeof(uint32_t);
    case PROTOBUF_C_TYPE_STRING:
        *(char **)value = (char *)draw_text(prng, arena).data;
        return sizeof(char *);
    case PROTOBUF_C_TYPE_BYTES:
        *(Bytes *)value = draw_text(prng, arena);
        return sizeof(Bytes);
    case PROTOBUF_C_TYPE_MESSAGE:
        *(ProtobufCMessage **)value = draw_message(field->descriptor, prng, arena);
        return sizeof(void *);
    default:
        *(uint64_t *)value = prng_below(prng, 2) == 0 ? number : -number;
        return sizeof(uint64_t);
    }
}

static ProtobufCMessage *draw_message(const ProtobufCMessageDescriptor *descriptor,
                                      struct prng *prng, struct arena *arena)
{
    uint8_t *base = message_create(descriptor, arena);

    for (unsigned i = 0; i < descriptor->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &descriptor->fields[i];

        ck_assert_msg(field->label == PROTOBUF_C_LABEL_NONE ||
                          field->label == PROTOBUF_C_LABEL_REPEATED,
                      "the codec knows no label like that of %s", field->name);
        if (prng_below(prng, 3) == 0) {
            continue;
        }
        if (field->label != PROTOBUF_C_LABEL_REPEATED) {
            draw_value(field, base + field->offset, prng, arena);
            continue;
        }

        uint8_t *values = arena_allocate(arena, REPEATS_MAX * sizeof(Bytes));
        size_t count = 1 + prng_below(prng, REPEATS_MAX);
        *(uint8_t **)(base + field->offset) = values;
        *(size_t *)(base + field->quantifier_offset) = count;
        for (size_t j = 0; j < count; j++) {
            values += draw_value(field, values, prng, arena);
        }
    }
    return (ProtobufCMessage *)base;
}

static Bytes pack_with_library(const ProtobufCMessage *message, struct arena *arena)
{
    uint8_t *packed = arena_allocate(arena, protobuf_c_message_get_packed_size(message));

    return bytes_of(packed, protobuf_c_message_pack(message, packed));
}

static void check_alike(const ProtobufCMessageDescriptor *descriptor, struct prng *prng)
{
    struct arena *arena = arena_create();
    const ProtobufCMessage *message = draw_message(descriptor, prng, arena);
    Bytes expected = pack_with_library(message, arena);
    struct buffer packed = {0};

    codec_pack(message, &packed);
    ck_assert_msg(bytes_equal(buffer_bytes(&packed), expected), "%s", descriptor->name);

    const ProtobufCMessage *copy = codec_unpack(descriptor, expected, SIZE_MAX, arena);
    ck_assert_msg(copy != NULL && bytes_equal(pack_with_library(copy, arena), expected), "%s",
                  descriptor->name);
    buffer_release(&packed);
    arena_release(arena);
}

START_TEST(it_writes_and_reads_every_message_as_protobuf_c_does)
{
    struct prng prng = {1};

    for (int round = 0; round < ROUNDS; round++) {
        for (unsigned type = 0; type < MESSAGE_TYPE_LIMIT; type++) {
            if (message_kind(type) != NULL) {
                check_alike(message_kind(type)->descriptor, &prng);
            }
        }
        check_alike(&journal_record__descriptor, &prng);
        check_alike(&prepared__descriptor, &prng);
    }
}
END_TEST

START_TEST(fields_out_of_order_are_left_to_protobuf_c)
{
    static const uint8_t sequence_then_origin[] = {0x10, 2, 0x08, 1};
    Bytes packed = bytes_of(sequence_then_origin, sizeof(sequence_then_origin));
    struct arena *arena = arena_create();

    ck_assert_ptr_null(codec_unpack(&txn_id__descriptor, packed, SIZE_MAX, arena));
    const TxnId *id = message_unpack(&txn_id__descriptor, packed, arena);
    ck_assert(id != NULL && id->origin == 1 && id->sequence == 2);
    arena_release(arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, it_writes_and_reads_every_message_as_protobuf_c_does);
    tcase_add_test(tests, fields_out_of_order_are_left_to_protobuf_c);
}
