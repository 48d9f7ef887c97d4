/* libringvote: the C client of Ringvote. This header is the whole contract.
 *
 * Build with `pkg-config --cflags --libs ringvote`.
 *
 * Outcomes. Each call is a transaction, and takes effect at one instant between its start and its
 * end. The library retries through broken connections and failovers until the timeout, and what it
 * retries is applied once. Every error but RV_UNKNOWN means that this call changed nothing.
 *
 * Threads. The library starts none and has no global state. A client, with its transactions and
 * scans, is for one thread at a time; different clients need no locking. Work is done only inside
 * calls to the library, so a timeout can pass unnoticed between them.
 *
 * Processes. Descriptors are close-on-exec. After fork() the child may only close the parent's
 * clients: it must open its own, and requests through an inherited one get RV_BAD_REQUEST.
 * The library raises no SIGPIPE, changes no signal handler, and goes on waiting after a signal.
 * It prints nothing, except that it says why before it aborts, as it does if malloc() fails.
 *
 * Names. A host name is resolved with getaddrinfo() at each connection, which may block for longer
 * than a timeout. A client stays with the first cluster that it reaches.
 *
 * TLS. The server must show a node's certificate from the authority, at whatever address. The files
 * are read by rv_open(), and again after a handshake fails, so they can be replaced under a running
 * program. The library uses OpenSSL's default context, and may clear the thread's error queue.
 *
 * Users. Each connection logs in before it is used. Tokens are a user's own, and a scan shows only
 * the keys under the user's prefixes. Without TLS, a password crosses the network as it is.
 *
 * Memory. Arguments are copied. Whatever a function returns by pointer belongs to the library, for
 * as long as the function says. Later versions may add members to the end of any structure but
 * rv_bytes, and values to any enumeration: treat a status that you do not know as an error.
 */
#ifndef RINGVOTE_H
#define RINGVOTE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    RV_KEY_MAX_BYTES = 8 * 1024,
    RV_VALUE_MAX_BYTES = 16 * 1024 * 1024,
    RV_TXN_MAX_BYTES = 64 * 1024 * 1024, /* of keys and values: sent, written or read */
    RV_TXN_MAX_OPS = 100000,
    RV_DATABASE_COUNT = 16,
    RV_REPLY_MAX_DEPTH = 2048,
};

enum rv_status {
    RV_OK = 0,
    RV_NOT_FOUND = 1,   /* no such key, or no further key in a scan */
    RV_FAILED = 2,      /* an operation could not be done: see rv_txn_failure() */
    RV_BAD_REQUEST = 3, /* past a limit, or otherwise wrong */
    RV_UNAVAILABLE = 4, /* the cluster could not be reached in time */
    RV_UNKNOWN = 5,     /* a write that may have been applied, or may yet be: see rv_txn_token() */
    RV_PENDING = 6,     /* not yet run, or still in flight */
    RV_BUSY = 7,        /* too much is in flight: call rv_poll() and submit again */
    RV_CANCELLED = 8,   /* the function given to rv_update() declined */
    RV_DENIED = 9,      /* the login failed, or the user may not do this */
};

enum rv_failure {
    RV_FAILURE_NONE = 0,
    RV_FAILURE_CONDITION = 1,
    RV_FAILURE_BELOW_MIN = 2,
    RV_FAILURE_ABOVE_MAX = 3,
    RV_FAILURE_NOT_A_NUMBER = 4,
    RV_FAILURE_OVERFLOW = 5,
    RV_FAILURE_VALUE_TOO_LARGE = 6,
    RV_FAILURE_TXN_TOO_LARGE = 7,
    RV_FAILURE_DISK_FULL = 8,
    RV_FAILURE_TOKEN_REUSED = 9, /* the token was used for other operations */
    RV_FAILURE_DAMAGED_RECORD = 10,
    RV_FAILURE_NEWER_RECORD = 11, /* the key was written by a newer version of Ringvote */
    RV_FAILURE_WRONG_TYPE = 16,   /* the key holds a collection, and the operation is for strings */
};

/* Collections can be checked, deleted, replaced and expired like strings. For more, see rv_call().
 */
enum rv_type {
    RV_TYPE_STRING = 0,
    RV_TYPE_HASH = 1,
    RV_TYPE_LIST = 2,
    RV_TYPE_SET = 3,
    RV_TYPE_ZSET = 4,
    RV_TYPE_STREAM = 5,
};

enum rv_read {
    RV_READ_STRONG = 0, /* the latest value, from the leader */
    RV_READ_QUORUM = 1, /* the latest value, confirmed by a quorum, assuming nothing of clocks */
    RV_READ_STALE = 2,  /* from any replica: may be old, and of different ages in each shard */
};

/* Keys and values are any bytes, or none. `data` may be NULL if `size` is 0. */
struct rv_bytes {
    const void *data;
    size_t size;
};

/* The characters of a string, without its NUL. */
struct rv_bytes rv_text(const char *text);

/* The library's version, such as "1.0.0". */
const char *rv_version(void);

/* ---- Clients ---- */

struct rv_client;

/* Start from RV_OPTIONS_INIT. A member that is 0 or NULL has its default. */
struct rv_options {
    size_t size;            /* of this structure, as the caller was compiled */
    const char *servers;    /* "HOST:PORT,...", any kvds of one cluster; "127.0.0.1:7400" */
    uint32_t timeout_ms;    /* for each call; 10,000, and never more than five minutes */
    uint32_t max_in_flight; /* for rv_submit(); 1,024 */

    /* Paths of PEM files. With an authority, every connection speaks TLS. */
    const char *authority;   /* the cluster's ca.pem, which may hold several */
    const char *certificate; /* the client's own, which names a user; optional */
    const char *key;         /* the certificate's, with no passphrase */

    /* Both or neither. They take the place of the user that the certificate names. */
    const char *user;
    const char *password; /* of up to 1,024 bytes */

    size_t database; /* of all this client's keys, as with Redis's SELECT: 0 to 15 */
};

/* clang-format off */
#define RV_OPTIONS_INIT {sizeof(struct rv_options), NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, 0}
/* clang-format on */

/* Checks the options, which may be NULL; connections are made when they are needed. On failure,
 * returns NULL and writes the reason, as a string, into the `error_size` bytes at `error`. */
struct rv_client *rv_open(const struct rv_options *options, char *error, size_t error_size);

/* Ends what is in flight as RV_UNKNOWN or RV_UNAVAILABLE, and calls no callbacks. Transactions
 * outlive their client; close its scans first. Not from a callback. NULL is allowed. */
void rv_close(struct rv_client *client);

/* ---- Transactions ---- */

/* A list of operations on any keys, applied all or not at all; and, once run, its outcome. */
struct rv_txn;

enum rv_reply_type {
    RV_REPLY_NULL = 0,
    RV_REPLY_STATUS = 1,
    RV_REPLY_ERROR = 2, /* its text starts with a code, such as WRONGTYPE */
    RV_REPLY_INTEGER = 3,
    RV_REPLY_DOUBLE = 4, /* as text, such as "1.5" or "inf" */
    RV_REPLY_STRING = 5,
    RV_REPLY_ARRAY = 6,
    RV_REPLY_SET = 7,
    RV_REPLY_MAP = 8, /* its items are a key, its value, the next key, and so on */
};

/* The reply to a Redis command, in the shape that RESP3 gives it. Unused members are empty or 0. */
struct rv_reply {
    enum rv_reply_type type;
    struct rv_bytes text; /* no NUL follows it */
    int64_t integer;
    size_t count;
    const struct rv_reply *const *items;
};

struct rv_result {
    struct rv_bytes key;
    struct rv_bytes value;        /* get, and a scan with values. No NUL follows it. */
    bool found;                   /* the key existed before the operation */
    int64_t number;               /* add: the sum; append: the new length */
    uint64_t version;             /* get, put, add; it only grows, and is 0 for an absent key */
    int64_t expiry_ms;            /* get: since 1970, by the cluster's clock; 0 for never */
    enum rv_type type;            /* with `found`. A scan gives a collection no value. */
    const struct rv_reply *reply; /* call, which sets nothing else; otherwise NULL */
};

/* One message of a commit. */
struct rv_trace_event {
    const char *message; /* "VOTE-REQ" */
    uint32_t shard;
    const char *from; /* "n1.coordinatord" */
    const char *to;
    uint64_t elapsed_us;
    const char *detail;
};

struct rv_txn *rv_txn_create(void);

/* If it is in flight it may still be applied, but its callback is not called. NULL is allowed. */
void rv_txn_destroy(struct rv_txn *txn);

/* Each of these adds an operation, and returns its position from 0. Later operations see earlier
 * ones. Limits are checked when the transaction runs. None may be called while it is in flight. */
size_t rv_txn_get(struct rv_txn *txn, struct rv_bytes key);
size_t rv_txn_del(struct rv_txn *txn, struct rv_bytes key);

/* The key expires after `ttl_ms`, or never if that is 0. Expire does nothing to an absent key. */
size_t rv_txn_put(struct rv_txn *txn, struct rv_bytes key, struct rv_bytes value, int64_t ttl_ms);
size_t rv_txn_expire(struct rv_txn *txn, struct rv_bytes key, int64_t ttl_ms);

/* Adds bytes to the end of a value; an absent key counts as empty. */
size_t rv_txn_append(struct rv_txn *txn, struct rv_bytes key, struct rv_bytes value);

/* Adds to a value that is a decimal number; an absent key counts as 0. The transaction fails unless
 * the sum is from `min` to `max`. For no bounds, pass INT64_MIN and INT64_MAX. */
size_t rv_txn_add(struct rv_txn *txn, struct rv_bytes key, int64_t delta, int64_t min, int64_t max);

/* The transaction fails unless these hold. */
size_t rv_txn_check_value(struct rv_txn *txn, struct rv_bytes key, struct rv_bytes value);
size_t rv_txn_check_version(struct rv_txn *txn, struct rv_bytes key, uint64_t version);
size_t rv_txn_check_exists(struct rv_txn *txn, struct rv_bytes key);
size_t rv_txn_check_absent(struct rv_txn *txn, struct rv_bytes key);

/* A Redis command on keys: its name, and its arguments. If the command runs, the status is RV_OK,
 * even if it replies with an error: as in MULTI, that undoes nothing. One that is unknown or has
 * too few arguments is RV_BAD_REQUEST. So is a script, or a command that moves data between shards,
 * unless it is the transaction's only operation. The library cannot tell whether a command writes,
 * so any can end as RV_UNKNOWN.
 *
 * A command such as BLPOP waits if it is the only operation, and its wait comes on top of the
 * timeout. If its kvd is lost, it waits anew at another. */
size_t rv_txn_call(struct rv_txn *txn, const struct rv_bytes *words, size_t count);

/* The same operations with the same token, from the same user within ten minutes, are applied once,
 * and each repeat gets the first outcome. A token is any text but "" that is unique to this piece
 * of work, or what rv_txn_token() gave. RV_UNAVAILABLE from a repeat says nothing of earlier runs.
 */
void rv_txn_set_token(struct rv_txn *txn, const char *token);

/* How a transaction that writes nothing is read. One that writes is always strong. */
void rv_txn_set_read(struct rv_txn *txn, enum rv_read read);

/* In place of the client's timeout; 0 restores that. */
void rv_txn_set_timeout(struct rv_txn *txn, uint32_t timeout_ms);

/* Asks for the messages of the commit. The reply then waits for the last of them. */
void rv_txn_set_trace(struct rv_txn *txn, bool trace);

/* Runs the transaction and waits for its status. A get or del of an absent key is RV_OK, without
 * `found`. Running it again is a new transaction, unless it has a token or its last run was
 * RV_UNKNOWN: then it is a safe repeat, and stays RV_UNKNOWN until the outcome is learnt. */
enum rv_status rv_run(struct rv_client *client, struct rv_txn *txn);

/* The outcome. What these return is valid until the transaction is run again or destroyed. */
enum rv_status rv_txn_status(const struct rv_txn *txn);

/* A sentence for people about an error; otherwise "". */
const char *rv_txn_message(const struct rv_txn *txn);

/* NULL unless the status is RV_OK and there is such an operation. */
const struct rv_result *rv_txn_result(const struct rv_txn *txn, size_t position);

/* After RV_FAILED: why, and at which operation. `position` may be NULL. */
enum rv_failure rv_txn_failure(const struct rv_txn *txn, size_t *position);

/* After RV_UNKNOWN: the token with which a repeat is safe. Otherwise NULL. */
const char *rv_txn_token(const struct rv_txn *txn);

/* After RV_UNKNOWN: true if the transaction is known to have been applied, and only its results are
 * gone, as they were too large to keep. A repeat can then tell no more. */
bool rv_txn_was_applied(const struct rv_txn *txn);

/* In order of time, from 0; NULL after the last. */
const struct rv_trace_event *rv_txn_trace(const struct rv_txn *txn, size_t index);

/* ---- Single operations ---- */

/* Each runs a transaction of one operation. Get and del return RV_NOT_FOUND for an absent key.
 * `value` is valid as long as rv_last() is. `sum` may be NULL. */
enum rv_status rv_get(struct rv_client *client, struct rv_bytes key, struct rv_bytes *value);
enum rv_status rv_put(struct rv_client *client, struct rv_bytes key, struct rv_bytes value);
enum rv_status rv_del(struct rv_client *client, struct rv_bytes key);
enum rv_status rv_add(struct rv_client *client, struct rv_bytes key, int64_t delta, int64_t *sum);

/* Likewise for rv_txn_call(). `reply` is NULL unless the status is RV_OK. */
enum rv_status rv_call(struct rv_client *client, const struct rv_bytes *words, size_t count,
                       const struct rv_reply **reply);

/* The transaction that the latest of these five, or rv_update(), ran: for its message, result or
 * token, or to run it again after RV_UNKNOWN. It belongs to the client, and is valid until the next
 * of those calls returns. */
struct rv_txn *rv_last(struct rv_client *client);

/* ---- Pipelining ---- */

/* May destroy the transaction, and may use the client in any way but to close it. */
typedef void rv_callback(void *context, struct rv_txn *txn);

/* Starts a transaction without waiting; it leaves with the next call that waits or polls. Returns
 * RV_OK, after which the transaction ends exactly once, errors included; RV_BUSY if max_in_flight
 * transactions or 64 MiB are in flight; or RV_BAD_REQUEST if this one is. `callback` may be NULL.
 *
 * Transactions in flight together have NO ORDER: they may be applied, and may end, in any order,
 * even on one key. To order two, submit the second after the first has ended, or make them one. */
enum rv_status rv_submit(struct rv_client *client, struct rv_txn *txn, rv_callback *callback,
                         void *context);

/* Sends and receives until a submitted transaction has ended, or for `wait_ms`. If that is negative
 * it waits for as long as anything is in flight. Then it calls the callbacks of those that ended,
 * and returns how many ended. Only rv_poll() and rv_drain() call callbacks. */
size_t rv_poll(struct rv_client *client, int wait_ms);

/* Polls until nothing is in flight. */
void rv_drain(struct rv_client *client);

/* Waits for one submitted transaction, and returns its status. Its callback is not called. */
enum rv_status rv_wait(struct rv_client *client, struct rv_txn *txn);

/* Transactions that were submitted, and that no poll or wait has yet reported. */
size_t rv_in_flight(const struct rv_client *client);

/* ---- Read, modify, write ---- */

/* Given one result for each key, all from one instant, adds operations to `txn` and returns true;
 * or returns false to change nothing. It may be called many times, so it should do nothing else. */
typedef bool rv_update_function(void *context, const struct rv_result *const *values,
                                struct rv_txn *txn);

/* Reads the keys, calls the function, and commits its operations if none of the keys has been
 * written, deleted or has expired since. If one has, it pauses briefly and starts again, and after
 * the client's timeout gives up with RV_UNAVAILABLE. Details are in rv_last(), whose first
 * `key_count` operations are the library's own checks. */
enum rv_status rv_update(struct rv_client *client, const struct rv_bytes *keys, size_t key_count,
                         rv_update_function *function, void *context);

/* ---- Scans ---- */

/* The keys with a prefix, in byte order. A scan is not a snapshot: a key that is present throughout
 * appears exactly once, and one that comes or goes meanwhile may appear or not. It holds about
 * 32 MiB at most, and the replies that are arriving, whatever the number of keys and shards. */
struct rv_scan;

struct rv_scan *rv_scan_open(struct rv_client *client, struct rv_bytes prefix, bool with_values,
                             enum rv_read read);

/* Gives the next key, valid until the next call, or RV_NOT_FOUND at the end. The timeout holds for
 * each request that this makes. After an error, calling again goes on from the same place. */
enum rv_status rv_scan_next(struct rv_scan *scan, const struct rv_result **item);

/* A sentence for people about the latest error. */
const char *rv_scan_message(const struct rv_scan *scan);

/* NULL is allowed. */
void rv_scan_close(struct rv_scan *scan);

#ifdef __cplusplus
}
#endif

#endif
