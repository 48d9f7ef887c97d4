/* A daemon's own rows that each hold a message, under a prefix and a number. */
#ifndef REPLICA_NUMBERED_ROWS_H
#define REPLICA_NUMBERED_ROWS_H

#include "replica/storage.h"

/* NULL deletes the row. Returns the journal record that will make the change durable. */
uint64_t numbered_row_put(struct storage *storage, const char *prefix, uint64_t number,
                          const void *message);

/* Whether a key of the SETTINGS space is such a row's. */
bool numbered_row_has_key(Bytes key, const char *prefix, uint64_t *number);

#endif
