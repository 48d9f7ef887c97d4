/* The pieces that need pub/sub: those with commands for the broker, and scripts that publish.
 *
 * Messages go to the broker only after their transaction has committed. Before it starts, kvd takes
 * a *hold* there: if the outcome stays unknown, or kvd dies, the broker tells all subscribers that
 * a message may be lost. A script that publishes without a hold fails, naming its channels, and is
 * sent again with one. */
#ifndef KVD_RESP_PUBSUB_PIECE_H
#define KVD_RESP_PUBSUB_PIECE_H

#include "kvd/resp/run.h"

/* For the run's piece, which has no error. Returns true if the run's callback is to come, and false
 * if the piece is to go on as any other. */
bool pubsub_piece_start(struct run *run);

/* Sees each reply of the router first. Returns true if it has taken that over. */
bool pubsub_piece_take_reply(struct run *run, Reply *reply, struct arena *arena);

#endif
