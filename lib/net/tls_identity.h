/* The identity in a certificate: O is the cluster, OU is "node" or "client", and CN is the name. */
#ifndef NET_TLS_IDENTITY_H
#define NET_TLS_IDENTITY_H

#include <openssl/types.h>

#include "base/limits.h"

enum {
    TLS_FINGERPRINT_BYTES = 32
};

enum tls_holder {
    TLS_ANONYMOUS, /* no certificate, or one with a subject of another form */
    TLS_CLIENT,    /* `name` is a user's */
    TLS_NODE,      /* `name` is a node's */
};

struct tls_identity {
    enum tls_holder holder;
    char cluster[NAME_MAX_BYTES + 1]; /* a client's certificate need not name one */
    char name[NAME_MAX_BYTES + 1];
    uint8_t fingerprint[TLS_FINGERPRINT_BYTES]; /* SHA-256 of the certificate's DER form */
};

/* Reads the subject, and verifies nothing. NULL is allowed. */
struct tls_identity tls_identity_of(const X509 *certificate);

#endif
