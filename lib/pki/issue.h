/* Makes ECDSA P-256 keys and their certificates, for an authority, a node or a client. */
#ifndef PKI_ISSUE_H
#define PKI_ISSUE_H

#include "pki/certificate.h"

/* Both are PEM text. */
struct credential {
    const char *certificate;
    const char *key;
};

/* Valid for `days` from `now`, and since a day before, for machines whose clocks are behind. */
struct certificate issue_terms(enum holder_role role, const char *cluster, const char *name,
                               time_t now, int64_t days);

/* An authority signs its own certificate: `authority` is NULL for that role, and only for that. Its
 * name gains a random suffix, which tells it from its successor. No other certificate outlasts its
 * authority's, and a node's also names this machine's loopback addresses. */
bool issue_credential(const struct certificate *terms, const struct credential *authority,
                      struct credential *issued, struct arena *arena, struct error *error);

#endif
