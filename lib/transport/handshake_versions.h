/* The part of the handshake between daemons that is about their versions. No I/O. */
#ifndef TRANSPORT_HANDSHAKE_VERSIONS_H
#define TRANSPORT_HANDSHAKE_VERSIONS_H

#include "base/error.h"
#include "proto/message.h"

/* Whether the senders of two HELLOs have a version in common that their cluster has not left
 * behind. The reason names the one to upgrade, and reads right in the logs of both. */
bool handshake_versions_match(const Hello *ours, const Hello *theirs, struct error *reason);

/* A daemon of the first version answers no HELLO of ours. Its REFUSAL has fixed words. */
bool handshake_refusal_is_of_first_version(const Refusal *refusal);
void handshake_explain_first_version(const char *daemon_name, struct error *reason);

#endif
