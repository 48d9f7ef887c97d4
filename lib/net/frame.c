/* The frame around every message on a connection. */
#include "net/frame.h"

#include "base/checksum.h"
#include "base/invariant.h"

enum {
    RESERVED_OFFSET = 1,
    TYPE_OFFSET = 2,
    LENGTH_OFFSET = 4,
    CHECKSUM_OFFSET = 8,
};

static uint32_t frame_checksum(enum message_type type, Bytes payload)
{
    return (uint32_t)hash_bytes(payload, (uint64_t)type << 32 | payload.len);
}

void frame_append(struct buffer *out, enum message_type type, const void *message)
{
    const struct message_kind *kind = message_kind(type);
    size_t start = out->size;

    INVARIANT(kind != NULL && kind->descriptor == ((const ProtobufCMessage *)message)->descriptor);
    buffer_extend(out, FRAME_HEADER_BYTES);
    message_append(message, out);

    size_t payload_bytes = out->size - start - FRAME_HEADER_BYTES;
    uint8_t *header = out->data + start;
    const uint8_t *payload = header + FRAME_HEADER_BYTES;
    INVARIANT(payload_bytes <= UINT32_MAX);

    header[0] = FRAME_MAGIC;
    header[RESERVED_OFFSET] = 0;
    header[TYPE_OFFSET] = (uint8_t)(type >> 8);
    header[TYPE_OFFSET + 1] = (uint8_t)type;
    bytes_write_u32(header + LENGTH_OFFSET, (uint32_t)payload_bytes);
    bytes_write_u32(header + CHECKSUM_OFFSET,
                    frame_checksum(type, bytes_of(payload, payload_bytes)));
}

bool frame_check_first_byte(uint8_t byte, struct error *error)
{
    return byte == FRAME_MAGIC ||
           error_set(error, "not a Ringvote frame: it starts with byte 0x%02x, not 0x%02x", byte,
                     FRAME_MAGIC);
}

bool frame_read_header(const uint8_t *bytes, size_t max_payload_bytes, struct frame_header *header,
                       struct error *error)
{
    unsigned type = (unsigned)bytes[TYPE_OFFSET] << 8 | bytes[TYPE_OFFSET + 1];
    uint32_t payload_bytes = bytes_read_u32(bytes + LENGTH_OFFSET);

    if (!frame_check_first_byte(bytes[0], error)) {
        return false;
    }
    if (bytes[RESERVED_OFFSET] != 0) {
        return error_set(error,
                         "a frame is damaged or of a newer format: its second byte is 0x%02x",
                         bytes[RESERVED_OFFSET]);
    }
    if (payload_bytes > max_payload_bytes) {
        return error_set(error, "a frame of %u bytes is past the limit of %zu bytes", payload_bytes,
                         max_payload_bytes);
    }
    if (message_kind(type) == NULL) {
        return error_set(error, "a frame has the unknown message type %u", type);
    }

    *header = (struct frame_header){
        .type = (enum message_type)type,
        .payload_bytes = payload_bytes,
        .checksum = bytes_read_u32(bytes + CHECKSUM_OFFSET),
    };
    return true;
}

void *frame_unpack(const struct frame_header *header, const uint8_t *payload, struct arena *arena,
                   struct error *error)
{
    const struct message_kind *kind = message_kind(header->type);
    Bytes packed = bytes_of(payload, header->payload_bytes);

    if (frame_checksum(header->type, packed) != header->checksum) {
        error_set(error, "a %s frame has a wrong checksum", kind->name);
        return NULL;
    }

    void *message = message_unpack(kind->descriptor, packed, arena);
    if (message == NULL) {
        error_set(error, "a %s frame holds a malformed message", kind->name);
    }
    return message;
}
