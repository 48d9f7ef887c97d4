/* The rule that a daemon listens beyond loopback only with TLS and logins, unless it is told to. */
#ifndef CONFIG_EXPOSURE_H
#define CONFIG_EXPOSURE_H

#include "config/config.h"

enum exposure {
    EXPOSURE_ALLOWED,
    EXPOSURE_REFUSED,
    EXPOSURE_UNKNOWN, /* a name does not resolve, at least for now */
};

/* Judges this daemon's own ports, and sets `error` unless they are allowed. For a host name it may
 * block. */
enum exposure exposure_check(const struct config *config, enum peer_kind role, struct error *error);

#endif
