/* Carries operators' requests to the directory's leader. */
#include "kvd/admin_relay.h"

#include "access/user.h"
#include "base/memory.h"
#include "ring/map.h"

enum {
    PENDING_RPCS_MAX = 64
};

#define REQUEST_MAX_BYTES (64 * KIB)
#define RESEND_US SECOND_US

struct pending_rpc {
    struct arena *arena;
    AdminRequest *request; /* under a call number of ours */
    peer_id client;
    uint64_t client_call;

    struct route route;
    unsigned sent_count;
    uint64_t resend_at_us;
    uint64_t give_up_at_us;
};

struct admin_relay {
    const struct settings *settings;
    struct host *host;
    struct cluster_view *cluster;
    uint64_t last_call;
    struct pending_rpc pending_rpcs[PENDING_RPCS_MAX];
    size_t pending_rpc_count;
};

struct admin_relay *admin_relay_create(const struct settings *settings, struct host *host,
                                       struct cluster_view *cluster)
{
    struct admin_relay *self = memory_zeroed(1, sizeof(*self));

    self->settings = settings;
    self->host = host;
    self->cluster = cluster;
    self->last_call = host->random(host);
    return self;
}

void admin_relay_destroy(struct admin_relay *self)
{
    for (size_t i = 0; i < self->pending_rpc_count; i++) {
        arena_release(self->pending_rpcs[i].arena);
    }
    free(self);
}

/* The last pending RPC takes its place. */
static void forget(struct admin_relay *self, struct pending_rpc *pending)
{
    arena_release(pending->arena);
    *pending = self->pending_rpcs[--self->pending_rpc_count];
}

static void fail(const struct admin_relay *self, const struct pending_rpc *pending,
                 AdminReply__Status status, const char *message)
{
    AdminReply reply = ADMIN_REPLY__INIT;

    reply.call = pending->client_call;
    reply.status = status;
    reply.message = (char *)message;
    self->host->send(self->host, pending->client, MESSAGE_ADMIN_REPLY, &reply);
}

static void on_request(struct admin_relay *self, const struct envelope *envelope)
{
    AdminRequest *request = envelope->body;
    struct pending_rpc pending = {
        .request = request,
        .client = envelope->from,
        .client_call = request->call,
    };

    size_t users_bytes = request->kind == ADMIN_REQUEST__KIND__USERS_RESTORE ? ACCESS_MAX_BYTES : 0;
    if (envelope->size_bytes > REQUEST_MAX_BYTES + users_bytes) {
        fail(self, &pending, ADMIN_REPLY__STATUS__INVALID, "the request is larger than 64 KiB");
        return;
    }
    if (self->pending_rpc_count == PENDING_RPCS_MAX) {
        fail(self, &pending, ADMIN_REPLY__STATUS__UNAVAILABLE, "too many changes are waiting");
        return;
    }

    uint64_t timeout_us = request->timeout_ms != 0
                              ? min_u64(request->timeout_ms, TIMEOUT_MAX_MS) * MILLISECOND_US
                              : self->settings->request_timeout_us;
    pending.give_up_at_us = self->host->now_us(self->host) + timeout_us;
    pending.arena = arena_retain(envelope->arena);
    request->call = ++self->last_call;
    self->pending_rpcs[self->pending_rpc_count++] = pending;
}

static void on_reply(struct admin_relay *self, AdminReply *reply)
{
    for (size_t i = 0; i < self->pending_rpc_count; i++) {
        struct pending_rpc *pending = &self->pending_rpcs[i];
        if (pending->request->call != reply->call) {
            continue;
        }

        /* The refusal of a repeat does not say what became of the earlier attempts. */
        if (reply->status != ADMIN_REPLY__STATUS__DONE && pending->sent_count > 1) {
            reply->status = ADMIN_REPLY__STATUS__UNKNOWN;
        }
        reply->call = pending->client_call;
        self->host->send(self->host, pending->client, MESSAGE_ADMIN_REPLY, reply);
        forget(self, pending);
        return;
    }
}

void admin_relay_receive(struct admin_relay *self, const struct envelope *envelope)
{
    if (envelope->type == MESSAGE_ADMIN_REPLY) {
        on_reply(self, envelope->body);
    } else if (peer_kind(envelope->from) == PEER_CLIENT) {
        on_request(self, envelope);
    }
}

bool admin_relay_is_serving(const struct admin_relay *self, peer_id client)
{
    for (size_t i = 0; i < self->pending_rpc_count; i++) {
        if (self->pending_rpcs[i].client == client) {
            return true;
        }
    }
    return false;
}

void admin_relay_on_close(struct admin_relay *self, peer_id client)
{
    for (size_t i = self->pending_rpc_count; i > 0; i--) {
        if (self->pending_rpcs[i - 1].client == client) {
            forget(self, &self->pending_rpcs[i - 1]);
        }
    }
}

static void give_up(struct admin_relay *self, struct pending_rpc *pending)
{
    if (pending->sent_count == 0) {
        fail(self, pending, ADMIN_REPLY__STATUS__UNAVAILABLE,
             "the directory has no leader: a majority of the coordinators must be up");
    } else {
        fail(self, pending, ADMIN_REPLY__STATUS__UNKNOWN,
             "the directory's leader did not answer in time");
    }
    forget(self, pending);
}

static void send_if_due(const struct admin_relay *self, struct pending_rpc *pending,
                        uint64_t now_us)
{
    uint32_t rescuer = member_node(pending->request->directory_rescuer);
    struct route route =
        rescuer != 0 ? cluster_view_route_to(self->cluster, peer_of(PEER_COORDINATORD, rescuer))
                     : cluster_view_directory_leader(self->cluster);

    if (route_equal(route, pending->route) && now_us < pending->resend_at_us) {
        return;
    }
    pending->route = route;
    pending->resend_at_us = now_us + RESEND_US;
    if (route.peer != PEER_NONE) {
        self->host->send(self->host, route.peer, MESSAGE_ADMIN_REQ, pending->request);
        pending->sent_count++;
    }
}

uint64_t admin_relay_end_turn(struct admin_relay *self)
{
    uint64_t deadline_us = NEVER;

    for (size_t i = self->pending_rpc_count; i > 0; i--) {
        struct pending_rpc *pending = &self->pending_rpcs[i - 1];
        uint64_t now_us = self->host->now_us(self->host);

        if (now_us >= pending->give_up_at_us) {
            give_up(self, pending);
        } else {
            send_if_due(self, pending, now_us);
            deadline_us =
                min_u64(deadline_us, min_u64(pending->resend_at_us, pending->give_up_at_us));
        }
    }
    return deadline_us;
}
