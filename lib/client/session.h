/* The ids that make a write apply once: a pool of sessions, and tokens that stand for an id. */
#ifndef CLIENT_SESSION_H
#define CLIENT_SESSION_H

#include "client/core.h"

/* Sessions with no request under way. A zeroed struct is an empty pool. It never holds more than
 * were once in flight together. */
struct session_pool {
    struct session *idle;
    size_t count;
    size_t capacity;
};

/* The next id of an idle session, or the first of a new one. */
RequestId *session_take(struct session_pool *self, struct client_host *host, struct arena *arena);

/* Only once no attempt with this id can still be on its way. */
void session_give_back(struct session_pool *self, const RequestId *id);

void session_pool_release(struct session_pool *self);

/* Text that token_parse() turns into this id again. */
const char *token_format(const RequestId *id, struct arena *arena);

/* Any text that token_format() did not make is hashed into a session of its own. */
RequestId *token_parse(const char *token, struct arena *arena);

#endif
