/* Carries operators' requests to the directory's leader. */
#include "kvd/admin.h"

#include "access/user.h"
#include "base/memory.h"
#include "ring/map.h"

enum {
    ERRANDS_MAX = 64
};

#define REQUEST_MAX_BYTES (64 * KIB)
#define RESEND_US SECOND_US

struct errand {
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
    struct roster *roster;
    uint64_t last_call;
    struct errand errands[ERRANDS_MAX];
    size_t errand_count;
};

struct admin_relay *admin_relay_create(const struct settings *settings, struct host *host,
                                       struct roster *roster)
{
    struct admin_relay *self = memory_zeroed(1, sizeof(*self));

    self->settings = settings;
    self->host = host;
    self->roster = roster;
    self->last_call = host->random(host);
    return self;
}

void admin_relay_destroy(struct admin_relay *self)
{
    for (size_t i = 0; i < self->errand_count; i++) {
        arena_release(self->errands[i].arena);
    }
    free(self);
}

/* The last errand takes its place. */
static void forget(struct admin_relay *self, struct errand *errand)
{
    arena_release(errand->arena);
    *errand = self->errands[--self->errand_count];
}

static void fail(const struct admin_relay *self, const struct errand *errand,
                 AdminReply__Status status, const char *message)
{
    AdminReply reply = ADMIN_REPLY__INIT;

    reply.call = errand->client_call;
    reply.status = status;
    reply.message = (char *)message;
    self->host->send(self->host, errand->client, MESSAGE_ADMIN_REPLY, &reply);
}

static void on_request(struct admin_relay *self, const struct envelope *envelope)
{
    AdminRequest *request = envelope->body;
    struct errand errand = {
        .request = request,
        .client = envelope->from,
        .client_call = request->call,
    };

    size_t users_bytes = request->kind == ADMIN_REQUEST__KIND__USERS_RESTORE ? ACCESS_MAX_BYTES : 0;
    if (envelope->size_bytes > REQUEST_MAX_BYTES + users_bytes) {
        fail(self, &errand, ADMIN_REPLY__STATUS__INVALID, "the request is larger than 64 KiB");
        return;
    }
    if (self->errand_count == ERRANDS_MAX) {
        fail(self, &errand, ADMIN_REPLY__STATUS__UNAVAILABLE, "too many changes are waiting");
        return;
    }

    uint64_t timeout_us = request->timeout_ms != 0
                              ? min_u64(request->timeout_ms, TIMEOUT_MAX_MS) * MILLISECOND_US
                              : self->settings->request_timeout_us;
    errand.give_up_at_us = self->host->now_us(self->host) + timeout_us;
    errand.arena = arena_retain(envelope->arena);
    request->call = ++self->last_call;
    self->errands[self->errand_count++] = errand;
}

static void on_reply(struct admin_relay *self, AdminReply *reply)
{
    for (size_t i = 0; i < self->errand_count; i++) {
        struct errand *errand = &self->errands[i];
        if (errand->request->call != reply->call) {
            continue;
        }

        /* The refusal of a repeat does not say what became of the earlier attempts. */
        if (reply->status != ADMIN_REPLY__STATUS__DONE && errand->sent_count > 1) {
            reply->status = ADMIN_REPLY__STATUS__UNKNOWN;
        }
        reply->call = errand->client_call;
        self->host->send(self->host, errand->client, MESSAGE_ADMIN_REPLY, reply);
        forget(self, errand);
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
    for (size_t i = 0; i < self->errand_count; i++) {
        if (self->errands[i].client == client) {
            return true;
        }
    }
    return false;
}

void admin_relay_on_close(struct admin_relay *self, peer_id client)
{
    for (size_t i = self->errand_count; i > 0; i--) {
        if (self->errands[i - 1].client == client) {
            forget(self, &self->errands[i - 1]);
        }
    }
}

static void give_up(struct admin_relay *self, struct errand *errand)
{
    if (errand->sent_count == 0) {
        fail(self, errand, ADMIN_REPLY__STATUS__UNAVAILABLE,
             "the directory has no leader: a majority of the coordinators must be up");
    } else {
        fail(self, errand, ADMIN_REPLY__STATUS__UNKNOWN,
             "the directory's leader did not answer in time");
    }
    forget(self, errand);
}

static void send_if_due(const struct admin_relay *self, struct errand *errand, uint64_t now_us)
{
    uint32_t rescuer = member_node(errand->request->directory_rescuer);
    struct route route = rescuer != 0
                             ? roster_route_to(self->roster, peer_of(PEER_COORDINATORD, rescuer))
                             : roster_directory_leader(self->roster);

    if (route_equal(route, errand->route) && now_us < errand->resend_at_us) {
        return;
    }
    errand->route = route;
    errand->resend_at_us = now_us + RESEND_US;
    if (route.peer != PEER_NONE) {
        self->host->send(self->host, route.peer, MESSAGE_ADMIN_REQ, errand->request);
        errand->sent_count++;
    }
}

uint64_t admin_relay_end_turn(struct admin_relay *self)
{
    uint64_t deadline_us = NEVER;

    for (size_t i = self->errand_count; i > 0; i--) {
        struct errand *errand = &self->errands[i - 1];
        uint64_t now_us = self->host->now_us(self->host);

        if (now_us >= errand->give_up_at_us) {
            give_up(self, errand);
        } else {
            send_if_due(self, errand, now_us);
            deadline_us =
                min_u64(deadline_us, min_u64(errand->resend_at_us, errand->give_up_at_us));
        }
    }
    return deadline_us;
}
