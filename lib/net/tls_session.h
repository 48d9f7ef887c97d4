/* One end of a TLS connection, without its socket: records go in, and records come out. */
#ifndef NET_TLS_SESSION_H
#define NET_TLS_SESSION_H

#include "base/bytes.h"
#include "net/tls_context.h"

enum {
    TLS_HANDSHAKE_BYTE = 0x16, /* the first that a TLS client sends */
    TLS_ALERT_BYTE = 0x15,
    TLS_RECORD_MAX_BYTES = 17 * 1024,
};

/* The REFUSAL for a frame that came in the clear. Clients know it by these very words. */
#define TLS_REQUIRED_TEXT                                                                       \
    "this port speaks only TLS; a client needs the cluster's authority (--ca), and a daemon a " \
    "[tls] section"

struct tls_session;

/* The side that dials has its first records ready at once. */
struct tls_session *tls_session_create(const struct tls_context *context, bool dials);

/* Sends nothing. NULL is allowed. */
void tls_session_destroy(struct tls_session *self);

/* For a busy connection: its buffers are no longer freed whenever they are empty. */
void tls_session_keep_buffers(struct tls_session *self);

/* Takes all of `records`, which may start and end anywhere, and writes the `size` bytes that they
 * complete at `to`. There must be room for TLS_RECORD_MAX_BYTES more than `records` has; `records`
 * may be in that room, TLS_RECORD_MAX_BYTES from its start.
 *
 * Returns NULL, or a constant that says why the session has failed. */
const char *tls_session_decrypt(struct tls_session *self, Bytes records, uint8_t *to, size_t *size);

/* After the handshake: turns all the bytes into output. Returns as above. */
const char *tls_session_encrypt(struct tls_session *self, Bytes bytes);

/* Adds the record which says that no more will follow. */
void tls_session_end(struct tls_session *self);

/* Records for the other end. Any of the calls above may add some, even one that fails. */
Bytes tls_session_output(const struct tls_session *self);
void tls_session_drop_output(struct tls_session *self, size_t size);

bool tls_session_is_established(const struct tls_session *self);

/* Whether the other end has said that no more will follow. */
bool tls_session_has_ended(const struct tls_session *self);

/* NULL until the handshake is complete. */
const struct tls_identity *tls_session_identity(const struct tls_session *self);

/* NULL, or a constant that says why the other end is no longer trusted after a reload. */
const char *tls_session_review(const struct tls_session *self);

#endif
