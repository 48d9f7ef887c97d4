/* Forwards clients' requests of one kind to another daemon, under call numbers of its own, and the
 * replies back. kvd/relay_kinds.h has the kinds, which say where to send and when to give up. */
#ifndef KVD_RELAY_H
#define KVD_RELAY_H

#include "cluster/cluster_view.h"

struct relay;
struct relay_kind;

/* A request that has not been answered yet. */
struct pending_rpc {
    const struct settings *settings;
    struct host *host;
    const struct cluster_view *cluster;
    const struct relay_kind *kind;

    peer_id client;
    uint64_t client_call;
    uint64_t call;
    void *request; /* carries `call`; after admit(), NULL unless the kind resends */
    struct arena *arena;

    struct route route; /* by which it was last sent */
    unsigned sent_count;
    uint64_t resend_at_us;
    uint64_t give_up_at_us;
};

struct relay_kind {
    enum message_type request_type;
    enum message_type reply_type;
    size_t request_call_offset;
    size_t reply_call_offset;
    size_t pending_max;
    bool resends;

    /* Either refuses the request and returns false, as it must if the relay is full, or sets
     * `give_up_at_us`. */
    bool (*admit)(struct pending_rpc *rpc, const struct envelope *envelope, bool is_full);

    /* Called in each turn. Returns false once it has given up, and has told the client. */
    bool (*review)(struct pending_rpc *rpc, uint64_t now_us);

    /* Sees the reply before the client does. May be NULL. */
    void (*amend_reply)(const struct pending_rpc *rpc, void *reply);
};

struct relay *relay_create(const struct relay_kind *kind, const struct settings *settings,
                           struct host *host, const struct cluster_view *cluster);
void relay_destroy(struct relay *self);

/* Takes the kind's request from a client, or its reply from a daemon. */
void relay_receive(struct relay *self, const struct envelope *envelope);

bool relay_is_serving(const struct relay *self, peer_id client);
void relay_drop_client(struct relay *self, peer_id client);

/* Returns the next deadline. */
uint64_t relay_end_turn(struct relay *self);

/* For the kinds: sends the request by `route`, or a reply to the client. */
void pending_rpc_send(struct pending_rpc *self);
void pending_rpc_answer(const struct pending_rpc *self, void *reply);

#endif
