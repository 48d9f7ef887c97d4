/* The state and the framing that a host's links and inbound connections share. */
#ifndef TRANSPORT_LINK_CONTEXT_H
#define TRANSPORT_LINK_CONTEXT_H

#include "net/connection.h"
#include "net/dialer.h"
#include "transport/crash_trigger.h"
#include "transport/handshake.h"
#include "transport/log_throttle.h"

#define HANDSHAKE_TIMEOUT_US (5 * SECOND_US)

struct link_context {
    struct loop *loop;
    struct connection_pool *pool;
    struct resolver *resolver;
    const struct tls_context *tls; /* NULL for plain connections */
    const struct handshake *handshake;
    const struct crash_trigger *trigger;
    struct log_throttle *log_throttle;
    struct logic *logic;
};

enum intake {
    INTAKE_FRAME,
    INTAKE_PARTIAL,
    INTAKE_BAD,
};

/* Takes one frame off the front of the input, if `from` may send a message of that type and size.
 * `from` is PEER_NONE before the handshake. After INTAKE_FRAME the caller releases the envelope's
 * arena, and has used FRAME_HEADER_BYTES + envelope->size_bytes. */
enum intake link_context_take_frame(Bytes input, peer_id from, struct envelope *envelope,
                                    struct error *reason);

void link_context_deliver(const struct link_context *self, const struct envelope *envelope);

/* Each does nothing on a connection that is closing. */
void link_context_send(struct connection *connection, enum message_type type, const void *message);
void link_context_write(struct connection *connection, Bytes bytes);
void link_context_send_hello(const struct link_context *self, struct connection *connection,
                             peer_id to);

/* Hands the logic the HELLO of a daemon or a seed with which we have no version in common. */
void link_context_report_version(const struct link_context *self, peer_id from, const Hello *hello);

/* For a connection that has closed: logs the problem, if it was one with TLS. */
void link_context_report_tls(const struct link_context *self, const struct connection *connection,
                             const char *whom);

/* Logs the reason, sends it as a REFUSAL, and finishes the connection. */
void link_context_refuse(const struct link_context *self, struct connection *connection,
                         const char *whom, const char *reason);

#endif
