/* The rule that a daemon listens beyond loopback only with TLS and logins, unless it is told to. */
#ifndef DAEMON_EXPOSURE_H
#define DAEMON_EXPOSURE_H

#include "daemon/config.h"

/* Judges this daemon's own ports. For a host name it may block. */
bool exposure_check(const struct config *config, enum peer_kind role, struct error *error);

#endif
