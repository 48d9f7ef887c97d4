/* A participant's yes as it is stored: flat, so that every replica can commit it in place. */
#ifndef REPLICA_PREPARED_ROW_H
#define REPLICA_PREPARED_ROW_H

#include "replica/flat.h"

/* Into an empty buffer. The vote has changes, and a session for each reply. */
void prepared_row_write(const Prepared *vote, struct buffer *flat);

/* These read rows of format 1 too, and stop the daemon at what they do not understand. The result
 * is in the arena, and does not point into the row. */
Prepared *prepared_row_read(Bytes row, struct arena *arena);

/* Quicker, for its participants, age and locks alone. */
Prepared *prepared_row_read_head(Bytes row, struct arena *arena);

/* Appends a FLAT_REPLY's value as a row of REPLIES has it: with `saved_at_ms`, in its place. */
void prepared_row_date_reply(Bytes reply, uint64_t saved_at_ms, struct buffer *dated);

#endif
