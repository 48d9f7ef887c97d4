/* The pieces of a command that may wait, which is alone in its batch: one for each try. */
#ifndef KVD_RESP_BLOCKED_PIECE_H
#define KVD_RESP_BLOCKED_PIECE_H

#include "kvd/resp/run.h"

/* Returns true if the run's callback is to come, and false if its next step does not wait. */
bool blocked_piece_start(struct run *run);

/* For a client that is blocked. Returns true if it waits on, and false if the reply stands. */
bool blocked_piece_take_reply(struct run *run, const Reply *reply);

#endif
