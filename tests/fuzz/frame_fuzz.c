/* Frames, and the messages in them: what unpacks survives a round trip, what is damaged on the way
 * is refused, and what passes validation is safe to use. */
#include "command/op.h"
#include "command/split.h"
#include "net/frame.h"
#include "ring/map.h"
#include "tests/fuzz/target.h"

enum {
    SHARDS = 64
};

static void *read_frame(Bytes frame, struct arena *arena)
{
    struct frame_header header;
    struct error error;

    if (frame.len < FRAME_HEADER_BYTES ||
        !frame_read_header(frame.data, frame.len - FRAME_HEADER_BYTES, &header, &error)) {
        return NULL;
    }
    INVARIANT(message_kind(header.type) != NULL);
    return frame_unpack(&header, frame.data + FRAME_HEADER_BYTES, arena, &error);
}

static void check_round_trip(enum message_type type, const void *message, size_t damaged_byte,
                             struct arena *arena)
{
    struct buffer frame = {0};

    frame_append(&frame, type, message);
    const void *copy = read_frame(buffer_bytes(&frame), arena);
    INVARIANT(copy != NULL);
    INVARIANT(bytes_equal(message_pack(copy, arena), message_pack(message, arena)));

    /* Only the second byte, which is reserved, has no bearing on the message. */
    damaged_byte %= frame.size;
    frame.data[damaged_byte] ^= 1;
    INVARIANT(damaged_byte == 1 || read_frame(buffer_bytes(&frame), arena) == NULL);
    buffer_release(&frame);
}

static void check_request(const Request *request, struct arena *arena)
{
    struct error error;
    size_t op_count = 0;

    if (!request_validate(request, SHARDS, &error)) {
        return;
    }

    struct split split = split_ops(request->ops, request->n_ops, SHARDS, arena);
    for (size_t i = 0; i < split.count; i++) {
        INVARIANT(split.parts[i].shard < SHARDS);
        op_count += split.parts[i].op_count;
    }
    INVARIANT(op_count > 0 && op_count == request->n_ops);
    INVARIANT(!ops_write(request->ops, op_count) || request->id->session.len == SESSION_BYTES);
}

static void check_map(const Map *map)
{
    struct error error;

    if (!map_validate(map, &error)) {
        return;
    }
    for (size_t i = 0; i < map->n_nodes; i++) {
        INVARIANT(map_node(map, map->nodes[i]->id) == map->nodes[i]);
        INVARIANT(map_node_named(map, map->nodes[i]->name) == map->nodes[i]);
    }
    for (size_t i = 0; i < map->n_shards; i++) {
        INVARIANT(map->shards[i]->membership != NULL && map->shards[i]->n_target > 0);
    }
    INVARIANT(map->n_shards > 0 && map->directory->membership != NULL);
}

/* No mutation finds a checksum, so the input is also read as a type, a byte and a payload. */
void fuzz_one(Bytes input, struct arena *arena)
{
    read_frame(input, arena);

    enum message_type type = fuzz_take_byte(&input);
    size_t damaged_byte = fuzz_take_byte(&input);
    const struct message_kind *kind = message_kind(type);
    const void *message = kind != NULL ? message_unpack(kind->descriptor, input, arena) : NULL;
    if (message == NULL) {
        return;
    }

    check_round_trip(type, message, damaged_byte, arena);
    if (type == MESSAGE_REQUEST) {
        check_request(message, arena);
    } else if (type == MESSAGE_MAP) {
        check_map(message);
    }
}
