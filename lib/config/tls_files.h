/* A daemon's TLS files: loading them at the start, and again on SIGHUP. */
#ifndef CONFIG_TLS_FILES_H
#define CONFIG_TLS_FILES_H

#include "config/config.h"

/* A machine may boot with its clock behind. Waits for as long as the certificate is not valid yet.
 * False if the daemon was told to stop meanwhile. */
bool tls_files_await_clock(const struct config *config);

/* Whether the certificate or its authority has expired, by a clock that may be wrong. */
bool tls_files_has_expired(const struct config *config);

/* Loads and checks the files of [tls]. `tls` is left NULL if there is no such section. */
bool tls_files_load(const struct config *config, struct tls_context **tls, struct error *error);

/* Logs what the operator should put right: an early expiry, or a key that anyone can read. */
void tls_files_advise(const struct config *config, const struct tls_context *tls);

/* Returns whether the new files are in use, and logs that or why not. `tls` may be NULL. */
bool tls_files_reload(const struct config *config, struct tls_context *tls);

#endif
