/* Packets and their queues. */
#include "tests/sim/packet.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "tests/sim/describe.h"

static struct packet *create(enum packet_kind kind, size_t size)
{
    struct packet *self = memory_allocate(sizeof(*self) + size);

    *self = (struct packet){.kind = kind, .size = size};
    return self;
}

struct packet *packet_of_message(enum message_type type, const void *message)
{
    INVARIANT(message_kind(type) != NULL);
    INVARIANT(((const ProtobufCMessage *)message)->descriptor == message_kind(type)->descriptor);

    struct packet *self = create(PACKET_MESSAGE, protobuf_c_message_get_packed_size(message));
    self->type = type;
    protobuf_c_message_pack(message, self->data);
    return self;
}

struct packet *packet_of_bytes(Bytes bytes)
{
    struct packet *self = create(PACKET_BYTES, bytes.len);

    bytes_write(self->data, bytes);
    return self;
}

struct packet *packet_of_link(peer_id peer, bool up)
{
    struct packet *self = create(up ? PACKET_LINK_UP : PACKET_LINK_DOWN, 0);

    self->from = peer;
    return self;
}

struct packet *packet_copy(const struct packet *self)
{
    return memcpy(create(self->kind, self->size), self, sizeof(*self) + self->size);
}

void *packet_unpack(const struct packet *self, struct arena *arena)
{
    void *message = message_unpack(message_kind(self->type)->descriptor, packet_bytes(self), arena);

    INVARIANT(message != NULL);
    return message;
}

void packet_describe(const struct packet *self, struct buffer *text)
{
    if (self->kind == PACKET_MESSAGE) {
        struct arena *arena = arena_create();

        buffer_print(text, "%s ", message_kind(self->type)->name);
        describe_message(packet_unpack(self, arena), text);
        arena_release(arena);
    } else if (self->kind == PACKET_BYTES) {
        describe_bytes(packet_bytes(self), text);
    } else {
        buffer_print(text, "link %s", self->kind == PACKET_LINK_UP ? "up" : "down");
    }
}

void packet_queue_push(struct packet_queue *self, struct packet *packet)
{
    packet->next = NULL;
    if (self->first == NULL) {
        self->first = packet;
    } else {
        self->last->next = packet;
    }
    self->last = packet;
    self->size_bytes += packet->size;
}

struct packet *packet_queue_pop(struct packet_queue *self)
{
    struct packet *packet = self->first;

    if (packet != NULL) {
        self->first = packet->next;
        self->size_bytes -= packet->size;
    }
    return packet;
}

void packet_queue_clear(struct packet_queue *self)
{
    while (self->first != NULL) {
        free(packet_queue_pop(self));
    }
}
