/* Gets one request to one shard or to a coordinator, and sends it again through failovers until it
 * is answered or its time is up. */
#ifndef KVD_RPC_H
#define KVD_RPC_H

#include <sys/queue.h>

#include "command/split.h"
#include "commit/trace.h"

struct rpc;

/* The reply is never RETRY, and lives in the arena. The RPC is the caller's again. */
typedef void rpc_callback(struct rpc *rpc, Reply *reply, struct arena *arena);

struct rpc {
    /* Set by the caller; the rest starts as zero. All of it must stay in place until the callback.
     */
    Request request;
    uint32_t shard;
    const struct split *split; /* if not NULL, it goes to a coordinator, for these shards */
    bool writes;
    bool is_hot;      /* it goes to the coordinator that all kvds choose for hot keys */
    bool leader_only; /* even if its mode of reading would let any replica serve it */
    size_t size_bytes;
    uint64_t deadline_us;
    const bool *is_abandoned; /* as in a submission */
    struct trace *trace;      /* or NULL */
    rpc_callback *callback;
    void *context;

    TAILQ_ENTRY(rpc) link;
    struct route route; /* by which it last went */
    uint64_t send_at_us;
    uint32_t sends;
    uint32_t refusals;
    bool was_sent; /* since the caller zeroed this */
};

struct rpc_table;

struct rpc_table *rpc_table_create(struct host *host, struct cluster_view *cluster);

/* Calls no callbacks. */
void rpc_table_destroy(struct rpc_table *self);

/* The callback never comes from within this. After it, the RPC may be started again. */
void rpc_start(struct rpc_table *self, struct rpc *rpc);

void rpc_table_on_reply(struct rpc_table *self, const struct envelope *envelope);
void rpc_table_end_turn(struct rpc_table *self);
uint64_t rpc_table_deadline_us(const struct rpc_table *self);

bool rpc_table_have_coordinator(const struct rpc_table *self);

#endif
