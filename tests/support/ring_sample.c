/* Maps for tests. */
#include "tests/support/ring_sample.h"

enum {
    COORDINATORS = 3
};

Node *sample_node(size_t number, const char *zone, uint32_t weight, struct arena *arena)
{
    Node *node = message_create(&node__descriptor, arena);

    node->name = arena_print(arena, "n%zu", number);
    node->zone = arena_print(arena, "%s", zone);
    node->weight = weight;
    if (number <= COORDINATORS) {
        node->coordinator_address = arena_print(arena, "127.0.0.1:%zu", number);
    }
    return node;
}

Map *sample_map(size_t node_count, uint32_t shards, uint32_t replicas, struct arena *arena)
{
    Node *nodes[NODES_MAX];

    for (size_t i = 0; i < node_count; i++) {
        nodes[i] = sample_node(i + 1, "", 1, arena);
    }
    return map_found(nodes, node_count, shards, replicas, 1, arena);
}
