/* Maps for tests. */
#ifndef TESTS_SUPPORT_RING_SAMPLE_H
#define TESTS_SUPPORT_RING_SAMPLE_H

#include "ring/map.h"

/* Named n1, n2, ... by its number. The first three have a coordinator. */
Node *sample_node(size_t number, const char *zone, uint32_t weight, struct arena *arena);

/* A founding map with nodes of equal weight and no zones. */
Map *sample_map(size_t node_count, uint32_t shards, uint32_t replicas, struct arena *arena);

#endif
