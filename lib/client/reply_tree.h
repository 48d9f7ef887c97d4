/* A Redis command's reply, as a tree that the library's users can walk. */
#ifndef CLIENT_REPLY_TREE_H
#define CLIENT_REPLY_TREE_H

#include "base/arena.h"
#include "client/ringvote.h"

/* From the form of command/reply.h. The tree lives in the arena, and points into `bytes`. NULL if
 * they are not exactly one reply, or it is nested deeper than RV_REPLY_MAX_DEPTH. */
const struct rv_reply *reply_tree_read(Bytes bytes, struct arena *arena);

#endif
