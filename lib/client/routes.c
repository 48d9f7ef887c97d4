/* A client's copy of the routes: which node to call for a request, and when to ask for newer. */
#include "client/routes.h"

#include "command/op.h"
#include "command/sessions.h"
#include "ring/map.h"

#define ASK_INTERVAL_US (500 * MILLISECOND_US)

bool routes_are_usable(const Routes *routes)
{
    struct error ignored;

    return routes->map != NULL && map_validate(routes->map, &ignored) &&
           routes->n_leaders == routes->map->n_shards;
}

bool route_cache_adopt(struct route_cache *self, const Routes *routes, struct arena *arena)
{
    if (!routes_are_usable(routes) ||
        (self->routes != NULL && routes->map->epoch < self->routes->map->epoch)) {
        return false;
    }

    arena_retain(arena);
    arena_release(self->arena);
    self->arena = arena;
    self->routes = routes;
    self->doubted = false;
    return true;
}

uint32_t route_cache_shard(const struct route_cache *self, const Request *request)
{
    if (self->routes == NULL) {
        return SESSIONS_ANY_SHARD;
    }

    const Op *op = request->ops[0];
    uint32_t count = (uint32_t)self->routes->map->n_shards;
    uint32_t shard = op_is_on_whole_shard(op) ? op->shard : ring_shard_of(op->key, count);
    return shard < count ? shard : SESSIONS_ANY_SHARD;
}

uint32_t route_cache_node(const struct route_cache *self, const Request *request, bool writes,
                          struct prng *prng)
{
    uint32_t shard = route_cache_shard(self, request);

    if (shard == SESSIONS_ANY_SHARD) {
        return 0;
    }

    const Membership *members = self->routes->map->shards[shard]->membership;
    if (writes || request->read == REQUEST__READ__STRONG || members->n_voters == 0) {
        return self->routes->leaders[shard];
    }
    return member_node(members->voters[prng_below(prng, members->n_voters)]);
}

void route_cache_doubt(struct route_cache *self)
{
    self->doubted = true;
}

bool route_cache_should_ask(struct route_cache *self, uint64_t now_us)
{
    /* The first request may be the only one, and then routes would be of no use. */
    bool wanted = ++self->requests > 1 && (self->routes == NULL || self->doubted);

    if (!wanted || now_us < self->next_ask_us) {
        return false;
    }
    self->next_ask_us = now_us + ASK_INTERVAL_US;
    return true;
}

void route_cache_release(struct route_cache *self)
{
    arena_release(self->arena);
    *self = (struct route_cache){0};
}
