/* One end of a TLS connection, without its socket.
 *
 * OpenSSL reads and writes memory here, through a BIO of our own. So one system call moves many
 * records, no write is partial or raises SIGPIPE, and no complete record ever waits inside OpenSSL
 * where poll() cannot see it. */
#include "net/tls_session.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "base/buffer.h"
#include "base/invariant.h"
#include "base/memory.h"

enum {
    RECORD_PAYLOAD_BYTES = SSL3_RT_MAX_PLAIN_LENGTH,
    RECORD_OVERHEAD_BYTES = 32,

    /* AES-GCM is good for about 2^24 records under one key, and OpenSSL 3.0 does not count. */
    RECORDS_PER_KEY = 1 << 16,
};

struct tls_session {
    const struct tls_context *context;
    BIO_METHOD *method;
    SSL *ssl;
    bool established;
    bool has_ended;
    struct tls_identity identity;

    Bytes input;  /* during tls_session_decrypt() */
    bool starved; /* OpenSSL has asked for more than that */

    struct buffer output;
    size_t output_sent;
    bool keeps_buffers;
    size_t records_under_key;
};

static int give_input(BIO *bio, char *to, size_t room, size_t *size)
{
    struct tls_session *self = BIO_get_data(bio);

    BIO_clear_retry_flags(bio);
    *size = min_u64(room, self->input.len);
    if (*size == 0) {
        self->starved = true;
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(to, self->input.data, *size);
    self->input = bytes_of(self->input.data + *size, self->input.len - *size);
    return 1;
}

static int take_output(BIO *bio, const char *bytes, size_t count, size_t *size)
{
    struct tls_session *self = BIO_get_data(bio);

    buffer_append(&self->output, bytes_of(bytes, count));
    *size = count;
    return 1;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio;
    (void)number;
    (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static const char *explain_their_certificate(long reason)
{
    switch (reason) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
        return "its certificate, or the authority's, has expired";
    case X509_V_ERR_CERT_NOT_YET_VALID:
        return "its certificate is not valid yet; check the clocks";
    case X509_V_ERR_INVALID_PURPOSE:
        return "its certificate is not a node's";
    case X509_V_ERR_CERT_REJECTED:
        return "its certificate is for another cluster";
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_CERT_SIGNATURE_FAILURE:
        return "its certificate is not from an authority that is trusted here; compare the two "
               "sides' ca.pem";
    default:
        return X509_verify_cert_error_string(reason);
    }
}

static const char *explain_failure(const struct tls_session *self)
{
    unsigned long code = ERR_peek_last_error();
    const char *text = ERR_reason_error_string(code);

    ERR_clear_error();
    if (SSL_get_verify_result(self->ssl) != X509_V_OK) {
        return explain_their_certificate(SSL_get_verify_result(self->ssl));
    }
    switch (ERR_GET_REASON(code)) {
    case SSL_R_TLSV1_ALERT_UNKNOWN_CA:
    case SSL_R_TLSV1_ALERT_DECRYPT_ERROR:
        return "it does not trust the authority of our certificate; compare the two sides' ca.pem";
    case SSL_R_SSLV3_ALERT_CERTIFICATE_EXPIRED:
        return "it says that our certificate has expired";
    case SSL_R_SSLV3_ALERT_BAD_CERTIFICATE:
    case SSL_R_SSLV3_ALERT_UNSUPPORTED_CERTIFICATE:
        return "it refused our certificate, which may be for another cluster or not valid yet";
    case SSL_R_UNSUPPORTED_PROTOCOL:
    case SSL_R_TLSV1_ALERT_PROTOCOL_VERSION:
        return "it does not speak TLS 1.3";
    default:
        return text != NULL ? text : "TLS failed";
    }
}

/* Returns NULL if the call that gave up only needs more input, or has met the end. SSL_get_error()
 * would need the thread's error queue cleared before every call, which costs more than a record. */
static const char *judge_pause(struct tls_session *self)
{
    if (self->starved) {
        return NULL;
    }
    self->has_ended = self->established && (SSL_get_shutdown(self->ssl) & SSL_RECEIVED_SHUTDOWN) &&
                      ERR_GET_LIB(ERR_peek_last_error()) != ERR_LIB_SSL;
    return self->has_ended ? NULL : explain_failure(self);
}

static const char *shake_hands(struct tls_session *self)
{
    self->starved = false;
    if (SSL_do_handshake(self->ssl) != 1) {
        return judge_pause(self);
    }

    /* The authorities may have been reloaded since the handshake began. */
    const char *problem = tls_session_review(self);
    if (problem == NULL) {
        self->established = true;
        self->identity = tls_identity_of(SSL_get0_peer_certificate(self->ssl));
    }
    return problem;
}

struct tls_session *tls_session_create(const struct tls_context *context, bool dials)
{
    struct tls_session *self = memory_zeroed(1, sizeof(*self));

    self->context = context;
    self->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "ringvote");
    INVARIANT(self->method != NULL);
    BIO_meth_set_read_ex(self->method, give_input);
    BIO_meth_set_write_ex(self->method, take_output);
    BIO_meth_set_ctrl(self->method, control);

    BIO *bio = BIO_new(self->method);
    INVARIANT(bio != NULL);
    BIO_set_data(bio, self);
    BIO_set_init(bio, 1);

    self->ssl = tls_context_new_ssl(context);
    SSL_set_bio(self->ssl, bio, bio);
    if (dials) {
        SSL_set_connect_state(self->ssl);
        shake_hands(self); /* a failure comes again at the next step */
    } else {
        SSL_set_accept_state(self->ssl);
    }
    return self;
}

void tls_session_destroy(struct tls_session *self)
{
    if (self != NULL) {
        SSL_free(self->ssl);
        BIO_meth_free(self->method);
        buffer_release(&self->output);
        free(self);
    }
}

void tls_session_keep_buffers(struct tls_session *self)
{
    self->keeps_buffers = true;
    SSL_clear_mode(self->ssl, SSL_MODE_RELEASE_BUFFERS);
}

const char *tls_session_decrypt(struct tls_session *self, Bytes records, uint8_t *to, size_t *size)
{
    size_t room = records.len + TLS_RECORD_MAX_BYTES;

    *size = 0;
    self->input = records;
    const char *problem = self->established ? NULL : shake_hands(self);

    while (problem == NULL && self->established && !self->has_ended && self->input.len > 0) {
        size_t count = 0;

        self->starved = false;
        if (SSL_read_ex(self->ssl, to + *size, room - *size, &count) == 1) {
            *size += count;
        } else {
            problem = judge_pause(self);
        }
    }
    self->input = bytes_of(NULL, 0);
    return problem;
}

const char *tls_session_encrypt(struct tls_session *self, Bytes bytes)
{
    size_t records = bytes.len / RECORD_PAYLOAD_BYTES + 1;
    size_t size = 0;

    INVARIANT(self->established);
    self->records_under_key += records;
    if (self->records_under_key > RECORDS_PER_KEY &&
        SSL_key_update(self->ssl, SSL_KEY_UPDATE_NOT_REQUESTED) == 1) {
        self->records_under_key = records;
    }

    buffer_reserve(&self->output, bytes.len + records * RECORD_OVERHEAD_BYTES);
    return SSL_write_ex(self->ssl, bytes.data, bytes.len, &size) == 1 ? NULL
                                                                      : explain_failure(self);
}

void tls_session_end(struct tls_session *self)
{
    if (self->established && (SSL_get_shutdown(self->ssl) & SSL_SENT_SHUTDOWN) == 0) {
        SSL_shutdown(self->ssl);
        ERR_clear_error();
    }
}

Bytes tls_session_output(const struct tls_session *self)
{
    size_t size = self->output.size - self->output_sent;

    return bytes_of(size > 0 ? self->output.data + self->output_sent : NULL, size);
}

void tls_session_drop_output(struct tls_session *self, size_t size)
{
    self->output_sent += size;
    if (self->output_sent < self->output.size) {
        return;
    }
    self->output_sent = 0;
    self->output.size = 0;
    if (!self->keeps_buffers) {
        buffer_release(&self->output);
    }
}

bool tls_session_is_established(const struct tls_session *self)
{
    return self->established;
}

bool tls_session_has_ended(const struct tls_session *self)
{
    return self->has_ended;
}

const struct tls_identity *tls_session_identity(const struct tls_session *self)
{
    return self->established ? &self->identity : NULL;
}

const char *tls_session_review(const struct tls_session *self)
{
    return tls_context_still_trusts(self->context, self->ssl)
               ? NULL
               : "the authority of its certificate is no longer trusted";
}
