/* Clients' connections to kvd: in order and without loss, until they stall or break. */
#ifndef SIM_STREAMS_H
#define SIM_STREAMS_H

#include "tests/sim/network.h"

struct streams;

struct streams *streams_create(struct timeline *timeline, const struct shape *shape);

/* Once no event is left. */
void streams_destroy(struct streams *self);

/* The kvd of a node starts, or ends. After a silent end, a client learns of it only by sending to
 * the next kvd. */
void streams_attach(struct streams *self, unsigned node, packet_receiver *receiver, void *context);
void streams_detach(struct streams *self, unsigned node, bool silently);

/* Returns the connection's name, which is also the `from` of each packet for either end. The client
 * gets LINK_UP unless it is refused, then data, and last LINK_DOWN. */
peer_id streams_dial(struct streams *self, unsigned node, packet_receiver *receiver, void *context);

/* Both take ownership of the packet. LINK_DOWN closes the connection; a client that has closed it
 * gets nothing more. */
void streams_send_to_kvd(struct streams *self, peer_id client, struct packet *packet);
void streams_send_to_client(struct streams *self, peer_id client, struct packet *packet);

/* Shows the bytes that kvd writes to this client at once, whether or not they will arrive. */
typedef void stream_tap(void *context, Bytes bytes);
void streams_tap(struct streams *self, peer_id client, stream_tap *tap, void *context);

/* How many bytes from this client have reached kvd. */
size_t streams_bytes_delivered(const struct streams *self, peer_id client);

void streams_set_reading(struct streams *self, peer_id client, bool reading);

/* Each strikes one open connection. */
void streams_break_one(struct streams *self);
void streams_stall_one(struct streams *self, uint64_t duration_us);

/* Tells the clients of every kvd that ended silently. */
void streams_heal(struct streams *self);

#endif
