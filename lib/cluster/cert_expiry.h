/* When certificates expire, and the warnings that come before. Times are seconds since 1970. */
#ifndef CLUSTER_CERT_EXPIRY_H
#define CLUSTER_CERT_EXPIRY_H

#include "proto/message.h"

enum {
    EXPIRY_WARNING_DAYS = 30
};

struct cert_expiry_date {
    char text[sizeof("9999-12-31 23:59 UTC")];
};

struct cert_expiry_date cert_expiry_date(uint64_t expires_s);

/* Whether it is time to warn. 0 stands for no certificate. */
bool cert_expiry_is_near(uint64_t expires_s, uint64_t now_s);

/* Lowers each of `earliest`'s times to the other's, if that is set. `other` may be NULL. */
void cert_expiry_merge(Expiry *earliest, const Expiry *other);

/* "expires within 12 days (2027-01-02 16:00 UTC)", or "expired on ...". */
const char *cert_expiry_phrase(uint64_t expires_s, uint64_t now_s, struct arena *arena);

#endif
