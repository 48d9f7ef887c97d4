/* A daemon's TLS files: loading them at the start, and again on SIGHUP. */
#ifndef DAEMON_SECURITY_H
#define DAEMON_SECURITY_H

#include "daemon/config.h"

/* A machine may boot with its clock behind. Waits for as long as the certificate is not valid yet.
 * False if the daemon was told to stop meanwhile. */
bool security_await_clock(const struct config *config);

/* Whether the certificate or its authority has expired, by a clock that may be wrong. */
bool security_has_expired(const struct config *config);

/* Loads and checks the files of [tls]. `tls` is left NULL if there is no such section. */
bool security_load(const struct config *config, struct tls_context **tls, struct error *error);

/* Logs what the operator should put right: an early expiry, or a key that anyone can read. */
void security_advise(const struct config *config, const struct tls_context *tls);

/* Returns whether the new files are in use, and logs that or why not. `tls` may be NULL. */
bool security_reload(const struct config *config, struct tls_context *tls);

#endif
