/* When certificates run out, and the warnings that come before. Times are seconds since 1970. */
#ifndef CLUSTER_EXPIRY_H
#define CLUSTER_EXPIRY_H

#include "proto/message.h"

enum {
    EXPIRY_WARNING_DAYS = 30
};

struct expiry_date {
    char text[sizeof("9999-12-31 23:59 UTC")];
};

struct expiry_date expiry_date(uint64_t expires_s);

/* Whether it is time to warn. 0 stands for no certificate. */
bool expiry_is_near(uint64_t expires_s, uint64_t now_s);

/* Lowers each of `earliest`'s times to the other's, if that is set. `other` may be NULL. */
void expiry_merge(Expiry *earliest, const Expiry *other);

/* "expires within 12 days (2027-01-02 16:00 UTC)", or "expired on ...". */
const char *expiry_phrase(uint64_t expires_s, uint64_t now_s, struct arena *arena);

#endif
