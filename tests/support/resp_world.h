/* A Redis server's surroundings, played by the test: a host that records, and in place of the real
 * router one that runs requests on a single shard when it is told to. For one file of a program. */
#ifndef TESTS_SUPPORT_RESP_WORLD_H
#define TESTS_SUPPORT_RESP_WORLD_H

#include "command/op.h"
#include "kvd/resp/server.h"
#include "tests/support/memory_shard.h"

enum {
    WORLD_CLIENTS = 64
};

struct world_client {
    struct buffer output;
    size_t backlog;
    bool paused;
    bool closed;
};

struct router {
    struct host host; /* first, so that the host is also the router */
    struct world_client clients[WORLD_CLIENTS];
    struct memory_shard shard;
    struct submission pending[WORLD_CLIENTS];
    size_t pending_count;
    size_t submitted;
    uint32_t shard_count;
    uint64_t ticks;
    bool full;
    bool is_distant; /* and every key is hot */
    bool leaderless; /* there is no coordinator */
};

void router_submit(struct router *self, const struct submission *submission)
{
    arena_retain(submission->arena);
    self->pending[self->pending_count++] = *submission;
    self->submitted++;
}

bool router_avoids_hot_key(struct router *self, Op *const *ops, size_t op_count)
{
    (void)ops;
    return self->is_distant && op_count > 0;
}

bool router_has_leader(const struct router *self, uint32_t shard)
{
    return shard < self->shard_count;
}

uint32_t router_shard_count(const struct router *self)
{
    return self->shard_count;
}

uint32_t router_write_quorum(const struct router *self)
{
    (void)self;
    return 1;
}

int64_t router_time_ms(const struct router *self)
{
    return self->shard.now_ms;
}

bool router_has_coordinator(const struct router *self)
{
    return !self->leaderless;
}

bool router_is_full(const struct router *self, size_t size_bytes)
{
    (void)size_bytes;
    return self->full;
}

/* Ends the oldest request: with DONE by running it, and with any other status without. */
static inline void world_reply(struct router *self, Reply__Status status)
{
    struct submission oldest = self->pending[0];
    const Request *request = oldest.request;
    Reply reply = REPLY__INIT;
    struct error error;

    memmove(self->pending, self->pending + 1, --self->pending_count * sizeof(oldest));
    reply.status = status;
    if (!ops_validate(request->ops, request->n_ops, self->shard_count, &error)) {
        reply.status = REPLY__STATUS__BAD_REQUEST;
        reply.message = error.text;
    } else if (status == REPLY__STATUS__DONE) {
        struct shard_outcome evaluation =
            memory_shard_run(&self->shard, request->ops, request->n_ops, oldest.arena);
        reply.status = evaluation.failure == NULL ? status : REPLY__STATUS__FAILED;
        reply.failure = evaluation.failure;
        reply.results = evaluation.results;
        reply.n_results = evaluation.failure == NULL ? request->n_ops : 0;
    }
    oldest.callback(oldest.context, &reply, oldest.arena);
    arena_release(oldest.arena);
}

static inline void world_settle(struct router *self)
{
    while (self->pending_count > 0) {
        world_reply(self, REPLY__STATUS__DONE);
    }
}

static inline struct world_client *world_client(struct host *host, peer_id client)
{
    return &((struct router *)host)->clients[client];
}

static inline void world_write(struct host *host, peer_id client, Bytes bytes)
{
    buffer_append(&world_client(host, client)->output, bytes);
}

static inline size_t world_backlog(struct host *host, peer_id client)
{
    return world_client(host, client)->backlog;
}

static inline void world_set_reading(struct host *host, peer_id client, bool reading)
{
    world_client(host, client)->paused = !reading;
}

static inline void world_close(struct host *host, peer_id client)
{
    world_client(host, client)->closed = true;
}

static inline uint64_t world_tick(struct host *host)
{
    return ++((struct router *)host)->ticks;
}

static inline void world_begin(struct router *self)
{
    *self = (struct router){.shard_count = 1, .shard = {.now_ms = 1000000}};
    self->host = (struct host){
        .write = world_write,
        .backlog = world_backlog,
        .set_reading = world_set_reading,
        .close = world_close,
        .now_us = world_tick,
        .random = world_tick,
    };
}

#endif
