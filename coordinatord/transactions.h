/* Requests across shards: each is tried as one transaction after another, with its first age and
 * id, until it commits, fails on its own account, or runs out of time. */
#ifndef COORDINATORD_TRANSACTIONS_H
#define COORDINATORD_TRANSACTIONS_H

#include "coordinatord/txn_journal.h"

struct transactions;

struct transactions *transactions_create(struct host *host, struct cluster_view *cluster,
                                         struct coordinator *coordinator,
                                         struct txn_journal *journal);
void transactions_destroy(struct transactions *self);

void transactions_on_request(struct transactions *self, const struct envelope *envelope);

/* Whether no request awaits its reply. */
bool transactions_are_idle(const struct transactions *self);

/* Starts the attempts that are due, and returns the next deadline. */
uint64_t transactions_end_turn(struct transactions *self);

#endif
