/* What a host lends to its links and visitors, and the framing that both kinds share. */
#ifndef DAEMON_WIRING_H
#define DAEMON_WIRING_H

#include "daemon/complaints.h"
#include "daemon/crash_trigger.h"
#include "daemon/handshake.h"
#include "net/connection.h"
#include "net/dialer.h"

#define HANDSHAKE_TIMEOUT_US (5 * SECOND_US)

struct wiring {
    struct loop *loop;
    struct connection_pool *pool;
    struct resolver *resolver;
    const struct tls_context *tls; /* NULL for plain connections */
    const struct handshake *handshake;
    const struct crash_trigger *trigger;
    struct complaints *complaints;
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
enum intake wiring_take_frame(Bytes input, peer_id from, struct envelope *envelope,
                              struct error *reason);

void wiring_deliver(const struct wiring *self, const struct envelope *envelope);

/* Each does nothing on a connection that is closing. */
void wiring_send(struct connection *connection, enum message_type type, const void *message);
void wiring_write(struct connection *connection, Bytes bytes);
void wiring_send_hello(const struct wiring *self, struct connection *connection, peer_id to);

/* Hands the logic the HELLO of a daemon or a seed with which we have no version in common. */
void wiring_report_version(const struct wiring *self, peer_id from, const Hello *hello);

/* For a connection that has closed: logs the problem, if it was one with TLS. */
void wiring_report_tls(const struct wiring *self, const struct connection *connection,
                       const char *whom);

/* Logs the reason, sends it as a REFUSAL, and finishes the connection. */
void wiring_refuse(const struct wiring *self, struct connection *connection, const char *whom,
                   const char *reason);

#endif
