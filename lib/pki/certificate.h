/* What a certificate says: its holder, the holder's role in a cluster, and how long it is valid. */
#ifndef PKI_CERTIFICATE_H
#define PKI_CERTIFICATE_H

#include <openssl/types.h>
#include <time.h>

#include "base/arena.h"
#include "base/error.h"

#define DAY_S ((time_t)24 * 60 * 60)

enum holder_role {
    HOLDER_AUTHORITY,
    HOLDER_NODE,
    HOLDER_CLIENT,
    HOLDER_OTHER, /* of a certificate that was made for something else */
};

/* The subject is O=cluster, OU=role, CN=name. */
struct certificate {
    enum holder_role role;
    const char *cluster;
    const char *name;
    const char **hosts; /* of a node: host names, and IP addresses without brackets */
    size_t host_count;
    time_t valid_from;
    time_t valid_until;
    const char *issuer; /* the authority's name; only in one that was read */
};

const char *holder_role_name(enum holder_role role);

/* Describes each certificate in the PEM text, and fails unless there is one. Nothing is verified.
 * A missing name is "". */
bool certificates_read(const char *pem, struct certificate **certificates, size_t *count,
                       struct arena *arena, struct error *error);

/* The first certificate in the PEM text, to be freed with X509_free(), or NULL. */
X509 *certificate_decode(const char *pem);

/* Whether the first certificate of `pem` bears the signature of the first of `authority_pem`. */
bool certificate_is_signed_by(const char *pem, const char *authority_pem);

#endif
