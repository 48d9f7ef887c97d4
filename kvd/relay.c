/* Forwards clients' requests of one kind to another daemon, and the replies back. */
#include "kvd/relay.h"

#include "base/invariant.h"
#include "base/memory.h"

struct relay {
    const struct relay_kind *kind;
    const struct settings *settings;
    struct host *host;
    const struct cluster_view *cluster;

    uint64_t last_call;
    size_t count;
    struct pending_rpc pending[];
};

struct relay *relay_create(const struct relay_kind *kind, const struct settings *settings,
                           struct host *host, const struct cluster_view *cluster)
{
    struct relay *self =
        memory_zeroed(1, sizeof(*self) + kind->pending_max * sizeof(*self->pending));

    self->kind = kind;
    self->settings = settings;
    self->host = host;
    self->cluster = cluster;

    /* A random start, so that a reply to an earlier process matches no call of this one. */
    self->last_call = host->random(host) >> 1;
    return self;
}

void relay_destroy(struct relay *self)
{
    for (size_t i = 0; i < self->count; i++) {
        arena_release(self->pending[i].arena);
    }
    free(self);
}

static uint64_t *call_in(void *message, size_t offset)
{
    return (uint64_t *)((char *)message + offset);
}

void pending_rpc_send(struct pending_rpc *self)
{
    INVARIANT(self->request != NULL && self->route.peer != PEER_NONE);
    self->host->send(self->host, self->route.peer, self->kind->request_type, self->request);
    self->sent_count++;
}

void pending_rpc_answer(const struct pending_rpc *self, void *reply)
{
    *call_in(reply, self->kind->reply_call_offset) = self->client_call;
    self->host->send(self->host, self->client, self->kind->reply_type, reply);
}

/* The last one takes its place. */
static void forget(struct relay *self, struct pending_rpc *rpc)
{
    arena_release(rpc->arena);
    *rpc = self->pending[--self->count];
}

static void on_request(struct relay *self, const struct envelope *envelope)
{
    uint64_t *call = call_in(envelope->body, self->kind->request_call_offset);
    bool is_full = self->count == self->kind->pending_max;
    struct pending_rpc rpc = {
        .settings = self->settings,
        .host = self->host,
        .cluster = self->cluster,
        .kind = self->kind,
        .client = envelope->from,
        .client_call = *call,
        .call = ++self->last_call,
        .request = envelope->body,
        .resend_at_us = self->kind->resends ? 0 : NEVER,
    };

    *call = rpc.call;
    if (!self->kind->admit(&rpc, envelope, is_full)) {
        return;
    }

    INVARIANT(!is_full);
    if (self->kind->resends) {
        rpc.arena = arena_retain(envelope->arena);
    } else {
        rpc.request = NULL;
    }
    self->pending[self->count++] = rpc;
}

static void on_reply(struct relay *self, void *reply)
{
    uint64_t call = *call_in(reply, self->kind->reply_call_offset);

    for (size_t i = 0; i < self->count; i++) {
        struct pending_rpc *rpc = &self->pending[i];
        if (rpc->call != call) {
            continue;
        }

        if (self->kind->amend_reply != NULL) {
            self->kind->amend_reply(rpc, reply);
        }
        pending_rpc_answer(rpc, reply);
        forget(self, rpc);
        return;
    }
}

void relay_receive(struct relay *self, const struct envelope *envelope)
{
    if (envelope->type == self->kind->reply_type) {
        on_reply(self, envelope->body);
    } else if (envelope->type == self->kind->request_type &&
               peer_kind(envelope->from) == PEER_CLIENT) {
        on_request(self, envelope);
    }
}

bool relay_is_serving(const struct relay *self, peer_id client)
{
    for (size_t i = 0; i < self->count; i++) {
        if (self->pending[i].client == client) {
            return true;
        }
    }
    return false;
}

void relay_drop_client(struct relay *self, peer_id client)
{
    for (size_t i = self->count; i-- > 0;) {
        if (self->pending[i].client == client) {
            forget(self, &self->pending[i]);
        }
    }
}

uint64_t relay_end_turn(struct relay *self)
{
    uint64_t deadline_us = NEVER;

    for (size_t i = self->count; i-- > 0;) {
        struct pending_rpc *rpc = &self->pending[i];

        if (self->kind->review(rpc, self->host->now_us(self->host))) {
            deadline_us = min_u64(deadline_us, min_u64(rpc->resend_at_us, rpc->give_up_at_us));
        } else {
            forget(self, rpc);
        }
    }
    return deadline_us;
}
