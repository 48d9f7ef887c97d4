/* The one-pass codec: what it reads, protobuf-c reads alike, and it writes protobuf-c's bytes. */
#include "proto/codec.h"
#include "proto/message.h"
#include "tests/fuzz/target.h"

static Bytes pack_with_library(const ProtobufCMessage *message, struct arena *arena)
{
    uint8_t *packed = arena_allocate(arena, protobuf_c_message_get_packed_size(message));

    return bytes_of(packed, protobuf_c_message_pack(message, packed));
}

static void check(const ProtobufCMessageDescriptor *descriptor, Bytes input, struct arena *arena)
{
    ProtobufCMessage *theirs = protobuf_c_message_unpack(descriptor, NULL, input.len, input.data);
    const ProtobufCMessage *ours = codec_unpack(descriptor, input, SIZE_MAX, arena);
    struct buffer packed = {0};

    INVARIANT(ours == NULL || theirs != NULL);
    if (theirs == NULL) {
        return;
    }

    Bytes expected = pack_with_library(theirs, arena);
    codec_pack(theirs, &packed);
    INVARIANT(bytes_equal(buffer_bytes(&packed), expected));
    INVARIANT(ours == NULL || bytes_equal(pack_with_library(ours, arena), expected));
    buffer_release(&packed);
    protobuf_c_message_free_unpacked(theirs, NULL);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    const struct message_kind *kind = message_kind(fuzz_take_byte(&input));

    if (kind != NULL) {
        check(kind->descriptor, input, arena);
    }
}
