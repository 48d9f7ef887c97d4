/* What the rest of the library needs of a client, beyond ringvote.h. */
#ifndef CLIENT_CLIENT_H
#define CLIENT_CLIENT_H

#include "client/driver.h"
#include "client/ringvote.h"

#define DEFAULT_SERVERS "127.0.0.1:7400"

/* One run of a transaction. */
struct flight;

/* Cuts the tie to a transaction that is being destroyed. */
void flight_abandon(struct flight *self);

/* Starts a transaction that is not in flight, outside the user's limits and unseen by rv_poll().
 * The caller must rv_wait() for it. */
void client_start(struct rv_client *self, struct rv_txn *txn);

/* Lets the time pass, while what is in flight goes on. */
void client_pause(struct rv_client *self, uint64_t duration_us);

/* Takes ownership of the transaction that rv_last() returns. */
void client_set_last(struct rv_client *self, struct rv_txn *txn);

/* Whether the latest question, as opposed to a transaction, was refused for want of a right. */
bool client_was_denied(const struct rv_client *self);
void client_set_denied(struct rv_client *self, bool denied);

/* For a scan with values that is at a collection: its first piece, packed, or else nothing. */
Bytes scan_first_piece(const struct rv_scan *scan);

/* NULL for plain connections. */
const struct tls_context *client_tls(const struct rv_client *self);

/* Its name is empty unless the client logs in by password. */
const Login *client_login(const struct rv_client *self);

/* For what is started from now on. No scan may be open. */
void client_set_database(struct rv_client *self, uint32_t database);
uint32_t client_database(const struct rv_client *self);

uint32_t client_timeout_ms(const struct rv_client *self);

/* NULL, with an error, in a process that only inherited the client. */
struct driver *client_driver(const struct rv_client *self, struct error *error);

#endif
