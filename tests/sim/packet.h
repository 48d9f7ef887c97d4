/* Something on its way to a daemon or a client: a packed message, raw bytes, or news of a link. */
#ifndef SIM_PACKET_H
#define SIM_PACKET_H

#include "cluster/peer.h"

enum packet_kind {
    PACKET_MESSAGE,
    PACKET_BYTES,
    PACKET_LINK_UP,
    PACKET_LINK_DOWN,
};

/* One allocation, released with free(). */
struct packet {
    struct packet *next;
    enum packet_kind kind;
    enum message_type type;
    peer_id from;         /* as the receiver knows the sender */
    uint64_t sender_life; /* between daemons: how often each end had started at the sending */
    uint64_t receiver_life;
    uint64_t delay_us; /* on the wire, in place of the usual latency; or 0 */
    size_t size;
    uint8_t data[];
};

/* Takes ownership of the packet. */
typedef void packet_receiver(void *context, struct packet *packet);

/* A zeroed struct is empty. */
struct packet_queue {
    struct packet *first;
    struct packet *last;
    size_t size_bytes;
};

struct packet *packet_of_message(enum message_type type, const void *message);
struct packet *packet_of_bytes(Bytes bytes);
struct packet *packet_of_link(peer_id peer, bool up);
struct packet *packet_copy(const struct packet *self);

static inline Bytes packet_bytes(const struct packet *self)
{
    return bytes_of(self->data, self->size);
}

/* The message, in the arena. */
__attribute__((returns_nonnull)) void *packet_unpack(const struct packet *self,
                                                     struct arena *arena);

/* Appends a line of text without its newline. */
void packet_describe(const struct packet *self, struct buffer *text);

void packet_queue_push(struct packet_queue *self, struct packet *packet);

/* NULL if it is empty. */
struct packet *packet_queue_pop(struct packet_queue *self);
void packet_queue_clear(struct packet_queue *self);

#endif
