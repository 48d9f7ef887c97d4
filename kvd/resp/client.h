/* What a command can see and change: its own connection, and what all connections share. */
#ifndef KVD_RESP_CLIENT_H
#define KVD_RESP_CLIENT_H

#include "base/table.h"
#include "command/table.h"
#include "kvd/authenticate.h"
#include "kvd/blocker.h"
#include "kvd/latency_history.h"
#include "kvd/resp/key_counts.h"
#include "kvd/resp/sentinel.h"
#include "kvd/resp/transaction.h"
#include "kvd/slowlog.h"

struct resp_shared {
    const struct settings *settings;
    struct host *host;
    struct router *router;
    struct blocker *blocker;
    struct authenticator *authenticator;
    struct pubsub *pubsub;

    struct sentinel sentinel;
    struct command_table commands;
    struct table clients;  /* by peer */
    struct buffer output;  /* one client's replies; empty between calls into the server */
    size_t gathered_bytes; /* see walk.h */

    struct key_count_cache key_counts;
    struct slowlog slowlog;
    struct latency_history command_latency;
    int64_t latency_threshold_ms; /* 0: that is not kept */

    uint64_t started_us;
    uint64_t connections_received;
    uint64_t commands_processed;
    uint64_t clients_evicted;
    uint64_t input_bytes;
    uint64_t output_bytes;
};

struct resp_client {
    struct resp_shared *shared;
    peer_id peer;
    struct caller *caller;
    struct client_socket socket;
    uint64_t connected_us;
    uint64_t active_us;                 /* when a piece of its commands last began or ended */
    const struct command *last_command; /* NULL if it has sent none, or an unknown one */
    char *name;                         /* each NULL if it has none */
    char *library_name;
    char *library_version;
    uint32_t database;
    struct transaction transaction;
    struct blocked *blocked;       /* while its command is one that may wait */
    struct subscriber *subscriber; /* both NULL while it is none */
    struct tracker *tracker;

    /* How its latest requests went: see piece.h. */
    uint32_t caution; /* each step of it halves the number of commands in a piece, down to one */
    uint64_t expected_bytes;

    size_t stranger_bytes; /* what it has sent without being logged in */
    enum {
        PASSWORD_UNSEEN,
        PASSWORD_PENDING,
        PASSWORD_JUDGED
    } password; /* in its next command */

    enum {
        REPLIES_ON,
        REPLIES_OFF,
        REPLIES_SKIP_NEXT, /* while CLIENT REPLY SKIP itself is answered */
        REPLIES_SKIP_THIS,
    } replies;

    bool resp3;
    bool no_evict;
    bool stale_reads;
    bool finished; /* none of its further commands will run */
    bool closed;   /* nothing more can be sent to it */
};

/* Fills in a zeroed struct. */
void client_init(struct resp_client *self, struct resp_shared *shared, peer_id peer);

/* Sends the shared output. */
void client_send_output(struct resp_client *self);

/* The error is its last reply. */
void client_finish_with_error(struct resp_client *self, const char *text);

/* Back to the state of a new connection, but for its login and its library. */
void client_reset(struct resp_client *self);

/* Frees all that the client holds. */
void client_release(struct resp_client *self);

struct session_usage {
    size_t input_bytes; /* that have not been run */
    size_t input_free_bytes;
    size_t batch_bytes;
    size_t total_bytes; /* of these, and of the session itself */
    bool is_read;
};

/* In server.c. The second is for another client than the one whose command runs: it ends any wait
 * at once, and sends no further reply. */
struct session_usage session_usage(const struct resp_client *client);
void session_close(struct resp_client *client);

#endif
