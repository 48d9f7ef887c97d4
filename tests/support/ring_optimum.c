/* A textbook minimum-cost flow: source, shards, each shard's zones, nodes, sink. */
#include "tests/support/ring_optimum.h"

#include <math.h>

#include "ring/shares.h"

#define UNREACHED INT64_MAX
#define SHARE_TOLERANCE 1e-6

enum {
    SOURCE,
    SINK,
    FIRST_NODE,

    /* So cheap that the flow fills these edges first, which makes them lower bounds. */
    COST_OF_REQUIRED = -1000000,
    COST_OF_MOVE = 1,
};

/* Edge i ^ 1 is the reverse of edge i. */
struct edge {
    size_t from;
    size_t to;
    size_t room;
    int64_t cost;
};

struct network {
    struct edge *edges;
    size_t edge_count;
    size_t vertex_count;
    struct arena *arena;
};

static void add_edge(struct network *self, size_t from, size_t to, size_t room, int64_t cost)
{
    ARENA_APPEND(self->arena, self->edges, self->edge_count, ((struct edge){from, to, room, cost}));
    ARENA_APPEND(self->arena, self->edges, self->edge_count, ((struct edge){to, from, 0, -cost}));
}

static void add_bounded(struct network *self, size_t from, size_t to, size_t least, size_t most)
{
    add_edge(self, from, to, least, COST_OF_REQUIRED);
    add_edge(self, from, to, most - least, 0);
}

static void add_shard(struct network *self, const Map *map, const Placement *placement,
                      const struct shares *shares)
{
    size_t shard = self->vertex_count++;
    size_t first_zone = self->vertex_count;

    add_edge(self, SOURCE, shard, shares->copies, 0);
    for (size_t zone = 0; zone < shares->zone_count; zone++) {
        add_bounded(self, shard, self->vertex_count++, shares->zones[zone].least,
                    shares->zones[zone].most);
    }

    for (size_t node = 0; node < map->n_nodes; node++) {
        bool held = false;

        for (size_t i = 0; i < placement->n_target; i++) {
            held |= member_node(placement->target[i]) == map->nodes[node]->id;
        }
        add_edge(self, first_zone + shares->zone_of[node], FIRST_NODE + node, 1,
                 held ? 0 : COST_OF_MOVE);
    }
}

/* Sends one unit by the cheapest path, which Bellman and Ford's algorithm finds. */
static bool augment(struct network *self, int64_t *distance, size_t *arrival)
{
    for (size_t vertex = 0; vertex < self->vertex_count; vertex++) {
        distance[vertex] = vertex == SOURCE ? 0 : UNREACHED;
    }

    for (bool shortened = true; shortened;) {
        shortened = false;

        for (size_t i = 0; i < self->edge_count; i++) {
            const struct edge *edge = &self->edges[i];

            if (edge->room > 0 && distance[edge->from] != UNREACHED &&
                distance[edge->from] + edge->cost < distance[edge->to]) {
                distance[edge->to] = distance[edge->from] + edge->cost;
                arrival[edge->to] = i;
                shortened = true;
            }
        }
    }
    if (distance[SINK] == UNREACHED) {
        return false;
    }

    for (size_t vertex = SINK; vertex != SOURCE; vertex = self->edges[arrival[vertex]].from) {
        self->edges[arrival[vertex]].room--;
        self->edges[arrival[vertex] ^ 1].room++;
    }
    return true;
}

size_t ring_fewest_moves(const Map *map, struct arena *arena)
{
    struct shares shares =
        shares_compute(map->nodes, map->n_nodes, map->n_shards, map->replicas, arena);
    struct network self = {.vertex_count = FIRST_NODE + map->n_nodes, .arena = arena};

    for (size_t shard = 0; shard < map->n_shards; shard++) {
        add_shard(&self, map, map->shards[shard], &shares);
    }
    for (size_t node = 0; node < map->n_nodes; node++) {
        add_bounded(&self, FIRST_NODE + node, SINK,
                    (size_t)floor(shares.replicas[node] + SHARE_TOLERANCE),
                    (size_t)ceil(shares.replicas[node] - SHARE_TOLERANCE));
    }

    int64_t *distance = arena_zeroed(arena, self.vertex_count, sizeof(*distance));
    size_t *arrival = arena_zeroed(arena, self.vertex_count, sizeof(*arrival));
    while (augment(&self, distance, arrival)) {
    }

    size_t moves = 0;
    for (size_t i = 0; i < self.edge_count; i += 2) {
        moves += self.edges[i].cost == COST_OF_MOVE && self.edges[i].room == 0;
    }
    return moves;
}
