/* What all the TLS connections of a daemon or a client share: whom they trust, and who they are.
 *
 * Whoever dials requires a node's certificate. Whoever accepts asks for a certificate but does
 * without; one that is shown must be good, and not of another cluster. */
#ifndef NET_TLS_CONTEXT_H
#define NET_TLS_CONTEXT_H

#include "base/error.h"
#include "net/tls_identity.h"

struct tls_options {
    /* Paths of PEM files. A client may have neither certificate nor key. */
    const char *authority;
    const char *certificate;
    const char *key;

    /* For a daemon, whom its certificate must name. NULL for a client. */
    const char *cluster_name;
    const char *node_name;
};

/* In seconds since 1970; 0 if there is no such thing. */
struct tls_expiry {
    uint64_t certificate_s;
    uint64_t authority_s; /* of the one that signed a node's certificate */
};

struct tls_context;

/* Reads and checks the files. The options are copied. NULL on failure. */
struct tls_context *tls_context_create(const struct tls_options *options, struct error *error);

/* It must outlive its connections. NULL is allowed. */
void tls_context_destroy(struct tls_context *self);

/* Reads the files again, for connections to come. On failure nothing has changed. */
bool tls_context_reload(struct tls_context *self, struct error *error);

struct tls_expiry tls_context_expiry(const struct tls_context *self);

/* One end of a new connection, with the files as they are loaded now. The caller frees it. */
SSL *tls_context_new_ssl(const struct tls_context *self);

/* False if the other end was let in under an authority that a reload has since dropped. */
bool tls_context_still_trusts(const struct tls_context *self, const SSL *ssl);

#endif
