/* The frame around every message on a connection. Pure: no sockets and no event loop.
 *
 *     magic (1)  reserved (1)  type (2)  length (4)  checksum (4)  payload (length)
 *
 * Numbers are big-endian. The checksum covers the type, the length and the payload. */
#ifndef NET_FRAME_H
#define NET_FRAME_H

#include "base/error.h"
#include "proto/message.h"

enum {
    /* Never occurs in UTF-8, so it starts no RESP, inline command or HTTP; nor a TLS record. */
    FRAME_MAGIC = 0xf5,
    FRAME_HEADER_BYTES = 12,
};

struct frame_header {
    enum message_type type;
    uint32_t payload_bytes;
    uint32_t checksum;
};

/* Appends one frame. `message` is the structure that message_kind(type) describes. */
void frame_append(struct buffer *out, enum message_type type, const void *message);

/* Tells garbage from a frame before a whole header has come. */
bool frame_check_first_byte(uint8_t byte, struct error *error);

/* Judges the FRAME_HEADER_BYTES at `bytes`, so that no payload need be buffered for a frame that
 * will be refused. On success the type is one that message_kind() knows. */
bool frame_read_header(const uint8_t *bytes, size_t max_payload_bytes, struct frame_header *header,
                       struct error *error);

/* Checks the header->payload_bytes at `payload` and unpacks them into the arena, which keeps no
 * pointer into them. Returns NULL if the checksum is wrong or the message is malformed. */
void *frame_unpack(const struct frame_header *header, const uint8_t *payload, struct arena *arena,
                   struct error *error);

#endif
