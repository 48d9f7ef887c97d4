/* A Redis command: a row of the table, one call of it, and what its handlers have in common.
 *
 * A command runs in two steps. plan() turns the arguments into operations; once the cluster has run
 * those, answer() turns their results into the reply. Only answer() may change the client. */
#ifndef KVD_RESP_COMMAND_H
#define KVD_RESP_COMMAND_H

#include "kvd/resp/client.h"
#include "kvd/resp/plan.h"

#define ERROR_SYNTAX "ERR syntax error"
#define ERROR_NOT_INTEGER "ERR value is not an integer or out of range"
#define ERROR_NOT_JOINED "UNAVAILABLE nothing was written: this node has not joined a cluster yet"
#define ERROR_TRANSACTION_TOO_LARGE \
    "ERR the transaction is past the limit of 100000 operations or 64 MiB"

enum command_flag {
    /* The rights that a command needs. One with neither needs only a login. */
    COMMAND_READS = 1 << 0,
    COMMAND_WRITES = 1 << 1,
    COMMAND_ALL_KEYS = 1 << 2, /* it reaches keys that it does not name */
    COMMAND_NO_AUTH = 1 << 3,  /* it may come before the client has authenticated */

    COMMAND_ALONE = 1 << 4,        /* never in a batch with its neighbours in a pipeline */
    COMMAND_NOT_QUEUED = 1 << 5,   /* it runs at once, even after MULTI */
    COMMAND_PREVIEWS = 1 << 6,     /* plan() asks whether its keys exist; see preview.h */
    COMMAND_COPIES_VALUE = 1 << 7, /* and also what they hold */
    COMMAND_WATCHES = 1 << 8,      /* it needs stamps, which only a request that just reads gets */
    COMMAND_EXECUTES = 1 << 9,     /* it runs the queued commands */
    COMMAND_HAS_SUBCOMMANDS = 1 << 10,
    COMMAND_IS_SUBCOMMAND = 1 << 11,

    COMMAND_ADMINISTERS = 1 << 12, /* it is for administrators only */
    COMMAND_KEEPS_TO_PREFIXES =
        1 << 13, /* of ALL_KEYS, it shows only those that its user reaches */

    COMMAND_UPDATES = COMMAND_READS | COMMAND_WRITES,
};

struct call {
    const struct command *command; /* NULL if there is no such command */
    struct args args;              /* the command's name comes first */
    struct resp_client *client;
    struct arena *arena; /* lasts until the call is answered */

    const char *error;          /* if set, this is the reply */
    const char *error_if_found; /* the reply if the first operation finds its key */
    void *state;                /* the handlers' own */
    int64_t outcome;            /* for a reply that plan() already knows */

    size_t first_op;
    size_t op_count;
    Result **results; /* valid in gather() and answer() */

    bool queued;
    struct call *next;
};

/* Which arguments are keys. `last` is -1 for the last argument; all are 0 if there are none. */
struct key_positions {
    int16_t first;
    int16_t last;
    int16_t step;
};

struct command {
    const char *name; /* in lower case; a subcommand's is like "client|id" */
    int arity;        /* the number of arguments, the name included; -N for at least N */
    unsigned flags;
    struct key_positions keys;

    /* NULL if the cluster is not needed. May be called again, if the call has to start over. */
    void (*plan)(struct call *call, struct plan *plan);

    /* NULL for a command that is only the first word of its subcommands. */
    void (*answer)(struct call *call, struct output *out);

    const char *summary;
    unsigned variant; /* tells apart the commands that share handlers */

    /* For a command of several requests: takes in the results, and returns true to plan again. */
    bool (*gather)(struct call *call);
};

/* Adds the call's operations to the plan, and notes which they are. */
void call_plan(struct call *call, struct plan *plan);

/* For a command that has keys. */
size_t call_last_key(const struct call *call);

/* These return false after setting the call's error. */
__attribute__((format(printf, 2, 3))) bool call_fail(struct call *call, const char *format, ...);
bool call_fail_arity(struct call *call);
bool call_read_integer(struct call *call, size_t position, int64_t *out);
bool call_read_database(struct call *call, size_t position);

/* Some commands look for their key before they read their arguments: the call's error, if it has
 * one, then counts only if the key exists. */
void call_defer_error(struct call *call);

/* Plans one operation for each key, of the kind that is the command's variant. */
void plan_each_key(struct call *call, struct plan *plan);

/* A value leaves the cluster here, so its checksum is checked. */
bool value_is_sound(const Result *result);
void output_value(struct output *out, const Result *result);
void output_failure(struct output *out, Failure__Reason reason);

/* Answers that many commands share. */
void answer_ok(struct call *call, struct output *out);
void answer_outcome(struct call *call, struct output *out);
void answer_value_or_null(struct call *call, struct output *out);
void answer_number(struct call *call, struct output *out);
void answer_whether_done(struct call *call, struct output *out);
void answer_count_found(struct call *call, struct output *out);

#endif
