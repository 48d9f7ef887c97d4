/* For the ringvote command only: any question to a kvd, and its answer as a message. */
#ifndef CLIENT_ASK_H
#define CLIENT_ASK_H

#include "base/error.h"
#include "client/ringvote.h"
#include "proto/message.h"

/* Sends `question` to any kvd that can be reached, and waits for the answer, up to the client's
 * timeout. Both messages have a field named `call`, which this fills in. The question is sent again
 * if its connection breaks, so it must be safe to repeat.
 *
 * Returns the answer, which is not validated and lives as long as `arena`. Returns NULL if no kvd
 * answered, or if the answer was not of `answer_type`; client_was_denied() tells a refusal. */
void *client_ask(struct rv_client *client, enum message_type type, void *question,
                 enum message_type answer_type, struct arena *arena, struct error *error);

/* Asks for the routes until a kvd has a map. They have passed map_validate(), and have a leader or
 * 0 for each shard. NULL on failure. */
Routes *client_ask_routes(struct rv_client *client, struct arena *arena, struct error *error);

/* Version 1 does not tell its time. It has neither collections nor a second database. */
static inline bool routes_are_of_version_1(const Routes *routes)
{
    return routes->time_ms == 0;
}

#endif
