/* Takes a Redis client's commands out of its input, until a limit is reached. */
#ifndef KVD_RESP_INTAKE_H
#define KVD_RESP_INTAKE_H

#include "kvd/resp/batch.h"
#include "kvd/resp/parser.h"

/* Starts as all zeros, but for the first two. */
struct intake {
    struct resp_client *client;
    void (*on_password_checked)(void *client);

    struct parser parser;
    bool has_spoken;
};

/* Gives the batch, which lives in `arena`, the commands at the start of the input. Returns how many
 * bytes they took; the rest must be offered again. Input that cannot be served finishes the client.
 */
size_t intake_fill(struct intake *self, Bytes input, struct batch *batch, struct arena *arena);

#endif
