/* The CAs, the certificate and the key of one side, read from their files and checked. */
#ifndef NET_TLS_CREDENTIALS_H
#define NET_TLS_CREDENTIALS_H

#include <openssl/x509.h>

#include "net/tls_context.h"

struct tls_credentials {
    STACK_OF(X509) * authorities;
    X509_STORE *store;      /* of the authorities */
    X509 *certificate;      /* NULL for a client that has none */
    STACK_OF(X509) * chain; /* what follows it in its file */
    EVP_PKEY *key;
    struct tls_expiry expiry;
    int verdict; /* X509_V_*, for a node's own certificate */
};

/* On failure there is nothing to release, and the error names the file. */
bool tls_credentials_read(const struct tls_options *options, struct tls_credentials *credentials,
                          struct error *error);

void tls_credentials_release(struct tls_credentials *self);

enum tls_dates {
    TLS_DATES_NO_FAULT, /* the files are good, or bad for another reason */
    TLS_DATES_TOO_EARLY,
    TLS_DATES_TOO_LATE,
};

/* Whether this machine's clock lies outside the dates of a node's certificate or its authority. */
enum tls_dates tls_credentials_check_dates(const struct tls_options *options);

#endif
