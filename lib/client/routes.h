/* A client's copy of the routes: which node to call for a request, and when to ask for newer. */
#ifndef CLIENT_ROUTES_H
#define CLIENT_ROUTES_H

#include "base/prng.h"
#include "proto/message.h"

/* A zeroed struct knows no routes. */
struct route_cache {
    const Routes *routes; /* NULL until a kvd has sent some */
    struct arena *arena;
    bool doubted;
    uint64_t requests;
    uint64_t next_ask_us;
};

/* Whether there is a valid map, and an entry in `leaders` for each of its shards. */
bool routes_are_usable(const Routes *routes);

/* Keeps the routes, and retains their arena, unless they are unusable or older. */
bool route_cache_adopt(struct route_cache *self, const Routes *routes, struct arena *arena);

/* The request's first shard, or SESSIONS_ANY_SHARD if that is not known. */
uint32_t route_cache_shard(const struct route_cache *self, const Request *request);

/* The node whose kvd is closest to the request's first shard, or 0 if none is known. */
uint32_t route_cache_node(const struct route_cache *self, const Request *request, bool writes,
                          struct prng *prng);

/* Notes that a request went the long way round. */
void route_cache_doubt(struct route_cache *self);

/* To be called for each new request: whether a ROUTES-REQ should go along with it. */
bool route_cache_should_ask(struct route_cache *self, uint64_t now_us);

void route_cache_release(struct route_cache *self);

#endif
