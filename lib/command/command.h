/* A Redis command: a row of the table, one call of it, and what its handlers have in common.
 *
 * A handler is one function with the whole command in front of it. It opens keys in `call->txn`,
 * changes them, and replies. It does not know on which daemon it runs, and may be run again. */
#ifndef COMMAND_COMMAND_H
#define COMMAND_COMMAND_H

#include "command/args.h"
#include "command/moving_keys.h"
#include "command/reply.h"

/* The release whose commands and replies these are. */
#define REDIS_VERSION "7.0.15"

#define ERROR_SYNTAX "ERR syntax error"
#define ERROR_NOT_INTEGER "ERR value is not an integer or out of range"
#define ERROR_WRONG_TYPE "WRONGTYPE Operation against a key holding the wrong kind of value"
#define ERROR_NO_KEY \
    "NOPERM this user has no permissions to access one of the keys used as arguments"

enum command_flag {
    /* The rights that a command needs. One with neither needs only a login. */
    COMMAND_READS = 1 << 0,
    COMMAND_WRITES = 1 << 1,
    COMMAND_UPDATES = COMMAND_READS | COMMAND_WRITES,
    COMMAND_ADMINISTERS = 1 << 2,
    COMMAND_NO_AUTH = 1 << 3, /* it may come before the client has authenticated */

    COMMAND_ALL_KEYS = 1 << 4,          /* it runs in every shard, on all the keys there */
    COMMAND_KEEPS_TO_PREFIXES = 1 << 5, /* but shows only those that its user reaches */

    COMMAND_HAS_SUBCOMMANDS = 1 << 6,
    COMMAND_IS_SUBCOMMAND = 1 << 7,

    /* For kvd's own commands. */
    COMMAND_ALONE = 1 << 8,      /* never in a batch with its neighbours in a pipeline */
    COMMAND_NOT_QUEUED = 1 << 9, /* it runs at once, even after MULTI */
    COMMAND_WATCHES = 1 << 10,   /* it gets a Result for each of its keys, with a stamp */
    COMMAND_EXECUTES = 1 << 11,  /* it runs the queued commands */

    COMMAND_BLOCKS = 1 << 12, /* it may wait for its keys: see command/blocking.h */

    COMMAND_FINDS_KEYS = 1 << 16,      /* it may use call_open_found() */
    COMMAND_SCRIPTING = 1 << 17,       /* it needs the right to scripts, and no script calls it */
    COMMAND_RUNS_SCRIPT = 1 << 18,     /* if not, it manages them: see command/scripts/store.h */
    COMMAND_OPEN_TO_READERS = 1 << 19, /* although it may write */

    COMMAND_PUBLISHES = 1 << 20, /* it needs the right to write, and its channel comes first */
    COMMAND_NO_MULTI = 1 << 21,
};

/* How the replies of several shards become one: see command/fanout.h. A command that has none, and
 * keys in several shards, runs in one place: see command/remote_txn.h. */
enum merge {
    MERGE_NONE,
    MERGE_ANY,    /* the first that is not null */
    MERGE_SUM,    /* of integers */
    MERGE_CONCAT, /* of arrays */
    MERGE_PAGES,  /* of SCAN */
};

/* The keys at fixed places. `last` is -1 for the last argument, and -2 for the one before it. All
 * are 0 if there are none. */
struct key_positions {
    int16_t first;
    int16_t last;
    int16_t step;
};

struct call {
    const struct command *command; /* NULL if there is no such command */
    struct args args;
    struct arena *arena;
    const char *error; /* if set, it takes the place of the reply */
    uint32_t database; /* that its client has selected */

    /* For a command on keys. */
    struct kv_txn *txn;
    const Op *op;
    Result *result;

    /* For one of kvd's own. */
    struct resp_client *client;
    Result *const *watched;
    const FeedItem *answers; /* of the broker, to what it asked */
};

struct pubsub_request;

struct command {
    const char *name; /* in lower case; a subcommand's is like "client|id" */
    int arity;        /* the number of arguments, the name included; -N for at least N */
    unsigned flags;
    struct key_positions keys;

    /* NULL for a command that is only the first word of its subcommands. */
    void (*run)(struct call *call, struct reply *reply);

    const char *summary;
    enum moving_keys moving_keys; /* these come after `keys`, and rule out `merge` */

    /* For one of kvd's own: says what it needs of pub/sub before it runs. May set the error. */
    void (*prepare)(struct call *call, struct pubsub_request *request);
    enum merge merge;
    unsigned variant; /* tells apart the commands that share a handler */
};

/* Runs the handler, unless the call has an error already, and returns the reply. */
Bytes call_run(struct call *call);

/* Where a call's keys are among its arguments. */
struct call_keys {
    size_t count;
    struct key_positions fixed;
    struct arg_range moving;
};

struct call_keys call_keys(const struct call *call);
size_t call_keys_position(const struct call_keys *keys, size_t index);

/* Opens the key that is this argument. */
struct kv_key *call_open(struct call *call, size_t position, enum need need);

/* The same, for a key that must be absent or of this type. Otherwise it sets the call's error, and
 * returns NULL. */
struct kv_key *call_open_as(struct call *call, size_t position, KeyType type, enum need need);

static inline struct kv_key *call_open_string(struct call *call, size_t position)
{
    return call_open_as(call, position, KEY_TYPE__STRING, NEED_VERIFIED);
}

/* Opens a key that is not among the arguments, and copies its name. Returns NULL after setting the
 * call's error, if that is too long or not the user's. For the key of another shard, see below. */
struct kv_key *call_open_found(struct call *call, Bytes name, enum need need);

/* Whether the name is under the prefixes of a user whose command finds keys. */
bool call_reaches(const struct call *call, Bytes name);

/* If a leader does not have this key, the transaction gets the trouble ELSEWHERE, and kvd then runs
 * the request on the third route. Returns kv_is_sound(). */
bool call_require_here(struct call *call, Bytes name);

/* These return false after setting the call's error. */
__attribute__((format(printf, 2, 3))) bool call_fail(struct call *call, const char *format, ...);
bool call_fail_arity(struct call *call);
bool call_read_integer(struct call *call, size_t position, int64_t *out);
bool call_read_database(struct call *call, size_t position, uint32_t *out);

/* True for NONE; any other reason becomes the call's error, in Redis's words. */
bool call_check(struct call *call, Failure__Reason reason);

/* The value of a key that was opened with NEED_VERIFIED, or null if it holds no string. */
void reply_value(struct reply *reply, const struct kv_key *key);

#endif
