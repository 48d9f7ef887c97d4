/* The client's logic: sessions, routing, retries and honest outcomes.
 *
 * It has no sockets, clock or randomness of its own: lib/client/driver.c supplies real ones, and
 * the simulator its own. A turn is any number of submissions and events, then one end_turn(). */
#ifndef CLIENT_CORE_H
#define CLIENT_CORE_H

#include "proto/message.h"

/* Names one connection to a kvd. Never 0, and never used again. */
typedef uint64_t link_id;

/* No call into the host calls back into the core. */
struct client_host {
    /* Connects and exchanges HELLOs; later the host reports on_opened() or on_closed(). */
    void (*dial)(struct client_host *self, link_id link, const char *address);

    /* Packs the message at once. The link is open, and delivers each message at most once. */
    void (*send)(struct client_host *self, link_id link, enum message_type type,
                 const void *message);

    /* Bytes sent on this link that the network has not yet taken. */
    size_t (*backlog)(struct client_host *self, link_id link);

    /* Drops a link, open or not. Later events for it are ignored. */
    void (*close)(struct client_host *self, link_id link);

    uint64_t (*now_us)(struct client_host *self);

    /* Sessions are made of these, so no two clients may ever draw the same ones. */
    uint64_t (*random)(struct client_host *self);
};

/* Nothing more is sent on a link while its backlog is above this. The host must start another turn
 * when it falls below. */
#define CLIENT_BACKLOG_BYTES (2 * MIB)

/* How a call ended. It lives in `arena`: retain that to keep it. */
struct client_outcome {
    /* A REPLY for a request. For a question, the answer, or a REPLY that says why there is none.
     *
     * A reply's status is DONE, FAILED, BAD_REQUEST, DENIED or UNAVAILABLE if no attempt can have
     * been applied, or UNKNOWN, which a request that only reads never gets. DONE has one result for
     * each operation, with checksums verified; FAILED has a failure; the others have a message. */
    enum message_type type;
    void *message;
    struct arena *arena;
};

/* May submit further calls. */
typedef void client_callback(void *context, const struct client_outcome *outcome);

struct client_core;

/* `servers` are the addresses of one or more kvds, and are copied. */
struct client_core *client_core_create(struct client_host *host, const char *const *servers,
                                       size_t server_count);

/* Calls no callbacks, and closes no links. */
void client_core_destroy(struct client_core *self);

/* Starts a request whose values have their checksums. It lives in `arena`, which the core retains,
 * and the core changes it. `timeout_ms` is for all attempts together; 0 means ten seconds.
 *
 * A request that writes and has no id gets one, in its arena. After UNKNOWN that id is never given
 * out again, so submitting the request with it once more is a safe repeat.
 *
 * The callback comes exactly once, by the timeout, and never from within this call. The caller
 * bounds the number of calls in flight. */
void client_core_submit(struct client_core *self, Request *request, struct arena *arena,
                        client_callback *callback, void *context);

/* The same for any other message with a `call` field. It must be safe to repeat. */
void client_core_ask(struct client_core *self, enum message_type type, void *question,
                     uint32_t timeout_ms, struct arena *arena, client_callback *callback,
                     void *context);

/* Ends every call now, as if its time had run out. */
void client_core_give_up(struct client_core *self);

/* The link is logged in, and its HELLO had these fields. Both are 0 from a kvd that has no map yet.
 */
void client_core_on_opened(struct client_core *self, link_id id, uint64_t cluster_id,
                           uint32_t node);

/* A kvd has refused the login. The calls that wait end with that, unless another takes them. Like
 * the next, this comes before the link's on_closed(). */
void client_core_on_denied(struct client_core *self, const char *reason);

/* The two sides disagree about TLS or its certificates. A call is denied once every kvd has done so
 * twice, so the host can read its files again in between. */
void client_core_on_mismatch(struct client_core *self, link_id id);

/* The link could not be made, or has ended. `reason` is a phrase for people. */
void client_core_on_closed(struct client_core *self, link_id id, const char *reason);

/* `message` is unpacked but not validated. It lives in `arena`, which the core may retain. */
void client_core_on_message(struct client_core *self, link_id id, enum message_type type,
                            void *message, struct arena *arena);

/* Part of a long message has moved, in either direction: the kvd is alive. */
void client_core_on_progress(struct client_core *self, link_id id);

/* Dials, sends and ends what is due. Returns the time by which it must be called again, or NEVER.
 */
uint64_t client_core_end_turn(struct client_core *self);

#endif
