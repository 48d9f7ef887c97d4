/* Passes a client's VERIFY-REQ to the shard's leader, and the report back. */
#include "kvd/verify_relay.h"

#include "base/memory.h"
#include "kvd/diagnosis.h"

enum {
    PENDING_RPCS_MAX = 16
};

/* Twice what a leader waits for its replicas. */
#define PATIENCE_US SECOND_US

struct pending_rpc {
    uint64_t call;
    peer_id client;
    uint64_t client_call;
    peer_id leader;
    uint64_t give_up_at_us;
};

struct verify_relay {
    struct host *host;
    struct cluster_view *cluster;
    uint64_t last_call;
    struct pending_rpc pending_rpcs[PENDING_RPCS_MAX];
    size_t pending_rpc_count;
};

struct verify_relay *verify_relay_create(struct host *host, struct cluster_view *cluster)
{
    struct verify_relay *self = memory_zeroed(1, sizeof(*self));

    self->host = host;
    self->cluster = cluster;
    self->last_call = host->random(host) >> 1;
    return self;
}

void verify_relay_destroy(struct verify_relay *self)
{
    free(self);
}

static void tell_error(struct verify_relay *self, const struct pending_rpc *pending,
                       const char *error)
{
    VerifyReport report = VERIFY_REPORT__INIT;

    report.call = pending->client_call;
    report.error = (char *)error;
    self->host->send(self->host, pending->client, MESSAGE_VERIFY_REPORT, &report);
}

void verify_relay_ask(struct verify_relay *self, const struct envelope *envelope)
{
    VerifyReq *request = envelope->body;
    const Map *map = cluster_view_map(self->cluster);
    struct pending_rpc pending = {
        .call = ++self->last_call,
        .client = envelope->from,
        .client_call = request->call,
        .give_up_at_us = self->host->now_us(self->host) + PATIENCE_US,
    };

    if (map == NULL || request->shard >= map->n_shards) {
        tell_error(self, &pending, "this node knows of no such shard");
        return;
    }

    pending.leader = cluster_view_shard_leader(self->cluster, request->shard).peer;
    if (pending.leader == PEER_NONE) {
        tell_error(self, &pending, diagnose_shard(self->cluster, request->shard, envelope->arena));
    } else if (self->pending_rpc_count == PENDING_RPCS_MAX) {
        tell_error(self, &pending, "this node is busy with other comparisons");
    } else {
        self->pending_rpcs[self->pending_rpc_count++] = pending;
        request->call = pending.call;
        self->host->send(self->host, pending.leader, MESSAGE_VERIFY_REQ, request);
    }
}

void verify_relay_on_report(struct verify_relay *self, const struct envelope *envelope)
{
    VerifyReport *report = envelope->body;

    for (size_t i = 0; i < self->pending_rpc_count; i++) {
        if (self->pending_rpcs[i].call == report->call) {
            report->call = self->pending_rpcs[i].client_call;
            self->host->send(self->host, self->pending_rpcs[i].client, MESSAGE_VERIFY_REPORT,
                             report);
            self->pending_rpcs[i] = self->pending_rpcs[--self->pending_rpc_count];
            return;
        }
    }
}

/* A change of leader does not end a pending RPC, since the old one may still report. */
uint64_t verify_relay_end_turn(struct verify_relay *self)
{
    uint64_t deadline_us = NEVER;

    for (size_t i = self->pending_rpc_count; i-- > 0;) {
        struct pending_rpc *pending = &self->pending_rpcs[i];

        if (self->host->now_us(self->host) >= pending->give_up_at_us ||
            !cluster_view_is_up(self->cluster, pending->leader)) {
            tell_error(self, pending, "its leader did not answer");
            *pending = self->pending_rpcs[--self->pending_rpc_count];
        } else {
            deadline_us = min_u64(deadline_us, pending->give_up_at_us);
        }
    }
    return deadline_us;
}
