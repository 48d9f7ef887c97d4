/* What a Redis client is sent unasked. */
#ifndef KVD_PUBSUB_PUSH_H
#define KVD_PUBSUB_PUSH_H

#include "kvd/resp/client.h"

/* Begins a push in the shared output, with its first member. RESP2 gets an array. */
struct buffer *push_begin(struct resp_client *client, size_t count, const char *kind);

/* Sends the shared output, unless the client is so far behind that it is disconnected instead. */
void push_send(struct resp_client *client);

/* Counts the reason. Its session ends when the host reports the close. */
void push_disconnect(struct resp_client *client, enum counter reason);

#endif
