/* Packs and unpacks protobuf-c structures in one pass.
 *
 * protobuf-c goes over a message twice in each direction, and copies every `bytes` field by itself,
 * which took a sixth of the daemons' time. This writes the very same bytes. It reads only messages
 * in the form that both write, and leaves all others to protobuf-c. Use it through message.h. */
#ifndef PROTO_CODEC_H
#define PROTO_CODEC_H

#include "base/arena.h"
#include "base/buffer.h"

void codec_pack(const ProtobufCMessage *message, struct buffer *out);

/* Returns NULL for a field that is unknown, out of order or unusually encoded, and if its
 * structures would take more than `max_bytes`. The `bytes` fields point into `packed`. */
ProtobufCMessage *codec_unpack(const ProtobufCMessageDescriptor *descriptor, Bytes packed,
                               size_t max_bytes, struct arena *arena);

#endif
