/* Gets one request to one shard or to a coordinator, and sends it again through failovers until it
 * is answered or its time is up. */
#ifndef KVD_CALLS_H
#define KVD_CALLS_H

#include <sys/queue.h>

#include "commit/split.h"
#include "commit/trace.h"

struct call;

/* The reply is never RETRY, and lives in the arena. The call is the caller's again. */
typedef void call_callback(struct call *call, Reply *reply, struct arena *arena);

struct call {
    /* Set by the caller; the rest starts as zero. All of it must stay in place until the callback.
     */
    Request request;
    uint32_t shard;
    const struct split *split; /* if not NULL, it goes to a coordinator, for these shards */
    bool writes;
    bool leader_only; /* even if its mode of reading would let any replica serve it */
    size_t size_bytes;
    uint64_t deadline_us;
    struct trace *trace; /* or NULL */
    call_callback *callback;
    void *context;

    TAILQ_ENTRY(call) link;
    struct route route; /* by which it last went */
    uint64_t send_at_us;
    uint32_t sends;
    uint32_t refusals;
};

struct calls;

struct calls *calls_create(struct host *host, struct roster *roster);

/* Calls no callbacks. */
void calls_destroy(struct calls *self);

/* The callback never comes from within this. */
void calls_start(struct calls *self, struct call *call);

void calls_on_reply(struct calls *self, const struct envelope *envelope);
void calls_end_turn(struct calls *self);
uint64_t calls_deadline_us(const struct calls *self);

bool calls_have_coordinator(const struct calls *self);

#endif
