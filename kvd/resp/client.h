/* What a command can see and change: its own connection, and what all connections share. */
#ifndef KVD_RESP_CLIENT_H
#define KVD_RESP_CLIENT_H

#include "base/table.h"
#include "kvd/guard.h"
#include "kvd/resp/cursors.h"
#include "kvd/resp/output.h"
#include "kvd/resp/transaction.h"
#include "kvd/router.h"

/* The release whose commands and replies these are. */
#define REDIS_VERSION "7.0.15"

struct resp_shared {
    const struct settings *settings;
    struct host *host;
    struct router *router;
    struct guard *guard;

    struct table commands; /* see command_table.h */
    struct table clients;  /* by peer */
    struct cursors cursors;
    struct output output;  /* empty between calls into the server */
    size_t gathered_bytes; /* the sum of the clients' */

    uint64_t started_us;
    uint64_t connections_received;
    uint64_t commands_processed;
    uint64_t clients_evicted;
};

struct resp_client {
    struct resp_shared *shared;
    peer_id peer;
    struct caller *caller;
    uint64_t connected_us;
    char *name; /* NULL if it has none */
    struct transaction transaction;
    size_t gathered_bytes; /* of keys, for a KEYS or SCAN that is under way */

    size_t stranger_bytes; /* what it has sent without being logged in */
    enum {
        PASSWORD_UNSEEN,
        PASSWORD_PENDING,
        PASSWORD_JUDGED
    } password; /* in its next command */

    bool resp3;
    bool stale_reads;
    bool finished; /* none of its further commands will run */
    bool closed;   /* nothing more can be sent to it */
};

/* Replies go between these two calls, which no other client's may interleave. */
struct output *client_begin_output(struct resp_client *self);
void client_send_output(struct resp_client *self);

/* The error is its last reply. */
void client_finish_with_error(struct resp_client *self, const char *text);

/* Back to the state of a new connection, but for its login. Frees all that the client holds. */
void client_reset(struct resp_client *self);

#endif
