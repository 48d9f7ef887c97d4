/* Buffered connections on the event loop. They know nothing of what the bytes mean.
 *
 * Input is read into one buffer that all share, and a connection keeps only what its owner leaves
 * over. Output is gathered during a turn and written once at its end. No function here calls a
 * handler, but for connection_pool_reap(). */
#ifndef NET_CONNECTION_H
#define NET_CONNECTION_H

#include "base/buffer.h"
#include "net/budget.h"
#include "net/loop.h"
#include "net/stream.h"

struct connection;
struct connection_pool;

struct connection_handlers {
    /* Returns how many bytes it has used, and is called again with the rest. 0 waits for more. */
    size_t (*on_input)(void *owner, Bytes input);

    /* The other side will send no more, but may still be reading. */
    void (*on_input_end)(void *owner);

    void (*on_timeout)(void *owner);

    /* The last call, whoever closed it. The connection is freed on return. */
    void (*on_close)(void *owner, const char *reason);
};

/* The reason given for a connection that was closed to keep within the budget. */
extern const char connection_over_budget[];

/* Connections that are not trusted hold at most `budget_bytes` of input and output together. */
struct connection_pool *connection_pool_create(struct loop *loop, size_t budget_bytes);

/* Every connection must have been closed and reaped. */
void connection_pool_destroy(struct connection_pool *self);

/* Writes the output of this turn. Returns true if the next turn should not wait: a connection has
 * closed, or its backlog has fallen to `backlog_mark_bytes` from above. */
bool connection_pool_flush(struct connection_pool *self, size_t backlog_mark_bytes);

/* Reports and frees the connections that have closed. */
void connection_pool_reap(struct connection_pool *self);

void connection_pool_close_all(struct connection_pool *self, const char *reason);

/* After a reload of the authorities: closes the connections that were let in under one that is
 * gone. Returns how many. */
size_t connection_pool_review(struct connection_pool *self);

/* What the connections that are not trusted hold. */
const struct budget *connection_pool_budget(const struct connection_pool *self);

/* Takes the descriptor, and starts to read. */
struct connection *connection_pool_add(struct connection_pool *pool, int descriptor,
                                       const struct connection_handlers *handlers, void *owner);

/* Answers, in the clear, a caller that should have spoken TLS. Then the connection is finished. */
typedef void connection_not_tls(void *owner, uint8_t first_byte);

/* Straight after connection_pool_add(): speak TLS, unless `tls` is NULL. The owner sees only what
 * is inside it, and must set a timeout for the handshake. */
void connection_accept_tls(struct connection *self, const struct tls_context *tls,
                           connection_not_tls *on_not_tls);
void connection_dial_tls(struct connection *self, const struct tls_context *tls);

/* Whom the other side's verified certificate names. NULL without TLS, and once it is closed. */
const struct tls_identity *connection_identity(const struct connection *self);

/* Allowed inside on_input(): the rest of the input goes to the new owner. */
void connection_hand_over(struct connection *self, const struct connection_handlers *handlers,
                          void *owner);

/* For a connection that is finishing or closed: its owner hears no more of it. */
void connection_abandon(struct connection *self);

/* Makes it a link: outside the budget, read in larger pieces, and watched closely. */
void connection_trust(struct connection *self);

/* To send, append to the buffer and then call connection_commit(). NULL if it is closing. */
struct buffer *connection_output(struct connection *self);
void connection_commit(struct connection *self);

/* Calls back, once, straight after the write that takes the last of the present output. */
void connection_when_written(struct connection *self, void (*callback)(void *), void *context);

/* Output that the network has not yet taken. */
size_t connection_unsent_bytes(const struct connection *self);

const struct stream *connection_stream(const struct connection *self);

/* While false, on_input() is not called. */
void connection_set_reading(struct connection *self, bool reading);

/* Replaces any earlier timeout; NEVER cancels it. */
void connection_set_timeout(struct connection *self, uint64_t timeout_us);

/* Closes once the output has gone, or has stopped moving. Only on_close() is still to come. */
void connection_finish(struct connection *self);

/* Closes now and drops the output. `reason` must be a constant. Closing again does nothing. */
void connection_close(struct connection *self, const char *reason);

#endif
