/* Passes a client's VERIFY-REQ to the shard's leader, and the report back. */
#include "kvd/verify_relay.h"

#include "base/memory.h"
#include "kvd/diagnosis.h"

enum {
    ERRANDS_MAX = 16
};

/* Twice what a leader waits for its replicas. */
#define PATIENCE_US SECOND_US

struct errand {
    uint64_t call;
    peer_id client;
    uint64_t client_call;
    peer_id leader;
    uint64_t give_up_at_us;
};

struct verify_relay {
    struct host *host;
    struct roster *roster;
    uint64_t last_call;
    struct errand errands[ERRANDS_MAX];
    size_t errand_count;
};

struct verify_relay *verify_relay_create(struct host *host, struct roster *roster)
{
    struct verify_relay *self = memory_zeroed(1, sizeof(*self));

    self->host = host;
    self->roster = roster;
    self->last_call = host->random(host) >> 1;
    return self;
}

void verify_relay_destroy(struct verify_relay *self)
{
    free(self);
}

static void tell_obstacle(struct verify_relay *self, const struct errand *errand,
                          const char *obstacle)
{
    VerifyReport report = VERIFY_REPORT__INIT;

    report.call = errand->client_call;
    report.obstacle = (char *)obstacle;
    self->host->send(self->host, errand->client, MESSAGE_VERIFY_REPORT, &report);
}

void verify_relay_ask(struct verify_relay *self, const struct envelope *envelope)
{
    VerifyReq *request = envelope->body;
    const Map *map = roster_map(self->roster);
    struct errand errand = {
        .call = ++self->last_call,
        .client = envelope->from,
        .client_call = request->call,
        .give_up_at_us = self->host->now_us(self->host) + PATIENCE_US,
    };

    if (map == NULL || request->shard >= map->n_shards) {
        tell_obstacle(self, &errand, "this node knows of no such shard");
        return;
    }

    errand.leader = roster_shard_leader(self->roster, request->shard).peer;
    if (errand.leader == PEER_NONE) {
        tell_obstacle(self, &errand, diagnose_shard(self->roster, request->shard, envelope->arena));
    } else if (self->errand_count == ERRANDS_MAX) {
        tell_obstacle(self, &errand, "this node is busy with other comparisons");
    } else {
        self->errands[self->errand_count++] = errand;
        request->call = errand.call;
        self->host->send(self->host, errand.leader, MESSAGE_VERIFY_REQ, request);
    }
}

void verify_relay_on_report(struct verify_relay *self, const struct envelope *envelope)
{
    VerifyReport *report = envelope->body;

    for (size_t i = 0; i < self->errand_count; i++) {
        if (self->errands[i].call == report->call) {
            report->call = self->errands[i].client_call;
            self->host->send(self->host, self->errands[i].client, MESSAGE_VERIFY_REPORT, report);
            self->errands[i] = self->errands[--self->errand_count];
            return;
        }
    }
}

/* A change of leader does not end an errand, since the old one may still report. */
uint64_t verify_relay_end_turn(struct verify_relay *self)
{
    uint64_t deadline_us = NEVER;

    for (size_t i = self->errand_count; i-- > 0;) {
        struct errand *errand = &self->errands[i];

        if (self->host->now_us(self->host) >= errand->give_up_at_us ||
            !roster_is_up(self->roster, errand->leader)) {
            tell_obstacle(self, errand, "its leader did not answer");
            *errand = self->errands[--self->errand_count];
        } else {
            deadline_us = min_u64(deadline_us, errand->give_up_at_us);
        }
    }
    return deadline_us;
}
