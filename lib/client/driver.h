/* Runs the client's core on real sockets, the real clock and the kernel's randomness. */
#ifndef CLIENT_DRIVER_H
#define CLIENT_DRIVER_H

#include "base/error.h"
#include "client/core.h"
#include "net/tls_context.h"

struct driver;

/* `servers` is "HOST:PORT,...". `tls` names no authority for plain connections. Returns NULL if
 * either is wrong. */
struct driver *driver_create(const char *servers, const struct tls_options *tls,
                             struct error *error);

/* Ends the calls in flight, through their callbacks, and sends nothing more. */
void driver_destroy(struct driver *self);

/* Before the first call. Both are copied. */
void driver_set_login(struct driver *self, const char *user, const char *password);

/* Its name is empty if none was set. */
const Login *driver_login(const struct driver *self);

struct client_core *driver_core(struct driver *self);

/* NULL for plain connections. */
const struct tls_context *driver_tls(const struct driver *self);

/* Sends and receives until a callback sets `*done`, or until the time. Even if either is so
 * already, it sends what is due. */
void driver_run(struct driver *self, const bool *done, uint64_t until_us);

uint64_t driver_now_us(void);
uint64_t driver_random(void);

#endif
