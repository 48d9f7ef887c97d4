/* Chooses which of a client's next commands go to the cluster as one request, and builds it.
 *
 * One request takes effect at one instant, so its commands run side by side on their shards, and
 * yet nobody can see a later one without an earlier one. That must never do worse than sending them
 * one by one. So several commands get only a small limit, and if they fail together, having written
 * nothing, the client goes on one command at a time, and then in ever larger pieces. */
#ifndef KVD_RESP_PIECE_H
#define KVD_RESP_PIECE_H

#include "command/fanout.h"
#include "kvd/resp/client.h"

/* One command of a batch. */
struct batch_call {
    struct call call;
    bool is_queued; /* for a later EXEC, so its reply is QUEUED */
    bool may_wait;  /* so it is alone in its batch */
    struct batch_call *next;

    /* In the latest piece that had it. */
    size_t first_op;
    size_t op_count;
    size_t first_answer;

    ChannelMessage **announced; /* that its script publishes to: see pubsub_piece.h */
    size_t announced_count;
};

static inline bool step_needs_pubsub(const struct batch_call *step)
{
    const struct command *command = step->call.command;

    return step->call.error == NULL && !step->is_queued &&
           (command->prepare != NULL || (command->flags & COMMAND_PUBLISHES));
}

struct piece {
    struct fanout fanout; /* its operations, in an arena of the piece's own */
    struct batch_call *first;
    struct batch_call *end; /* the step after its last */
    size_t call_count;      /* of those that have operations */
    uint32_t database;      /* that the next step will find selected */
    bool writes;
    bool watches;
    bool needs_pubsub; /* outside a transaction it then has no operations */
    bool walks;        /* its one call reads all keys, outside a transaction */
    const char *error; /* if not NULL, it must not be sent, and this is the reply */

    /* From the try of a blocked command; otherwise zero. */
    uint32_t timeout_ms;
    const bool *is_abandoned;
};

/* Takes at least one step, or with a transaction all of them, behind the checks of its watches. */
struct piece piece_build(struct resp_client *client, struct batch_call *first,
                         const struct transaction *transaction, struct arena *arena);

/* Zeroed for a transaction or a single call, which have the full limit. */
struct cost piece_limit(const struct piece *self, const struct resp_client *client);

/* The call that the failure of the piece's request names. */
struct batch_call *piece_find_failed(const struct piece *self, const Failure *failure);

/* These adapt the size of the client's next pieces. */
void piece_note_done(const struct piece *self, struct resp_client *client, const Reply *reply);
void piece_note_failed(struct resp_client *client);

#endif
