/* One request or question of a client: how long it may take, and what can be said of it when no
 * answer settles it. The core moves it between its queues and links. */
#ifndef CLIENT_CALL_H
#define CLIENT_CALL_H

#include <sys/queue.h>

#include "base/prng.h"
#include "client/core.h"

struct call {
    enum message_type type;
    void *message;
    Request *request; /* the message, if it is a request */
    struct arena *arena;
    size_t size_bytes;
    client_callback *callback;
    void *context;

    uint32_t session_shard; /* for which it borrows a session, if it does */
    bool writes;
    bool borrows_session;
    bool is_invalid;
    bool is_denied;      /* a kvd has turned the client away since the last attempt */
    bool in_doubt;       /* an attempt went out, and nothing says that it was not applied */
    const char *problem; /* what last went wrong, or NULL */
    uint64_t started_us;
    uint64_t deadline_us;
    uint64_t timeout_us;
    uint64_t margin_us;
    unsigned waits; /* how often a kvd has said that it waits for its keys */

    struct link *link; /* NULL while it waits */
    uint64_t number;   /* of the attempt */
    unsigned refusals;
    size_t next_position; /* among the links, after a refusal */
    uint64_t not_before_us;
    TAILQ_ENTRY(call) queue;
};

/* NULL if this kind of message has no `call`. */
uint64_t *call_number_in(void *message);

/* Copies `start` into its arena, which it retains. A timeout of 0 is the default. */
struct call *call_create(const struct call *start, uint32_t timeout_ms, uint64_t now_us);

/* Whether its pause is over, and an answer could still come in time. */
bool call_is_due(const struct call *self, uint64_t now_us);

/* Makes the message ready to be sent as the attempt with this number. */
void call_begin_attempt(struct call *self, uint64_t number, uint64_t now_us);

/* A kvd has said that it waits for so long, or with 0 for ever. Its timeout counts from then on. */
void call_note_waiting(struct call *self, uint64_t wait_ms, uint64_t now_us);

/* For one that was waiting for ever: it has its timeout to find another kvd. */
void call_stop_waiting(struct call *self, uint64_t now_us);

/* After a refusal. Returns false if the pause leaves no time for another attempt. */
bool call_pause(struct call *self, struct prng *prng, uint64_t now_us);

/* The most that can honestly be said without an answer. Its `problem` must be set. */
Reply *call_unanswered_reply(const struct call *self);

#endif
