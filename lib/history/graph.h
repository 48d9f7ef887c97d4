/* A directed graph of "must come before", and the search for a short cycle in it. */
#ifndef HISTORY_GRAPH_H
#define HISTORY_GRAPH_H

#include <stddef.h>
#include <stdint.h>

#include "base/buffer.h"

struct graph_edge {
    uint32_t from;
    uint32_t to;
    uint32_t reason; /* these two are the caller's */
    uint64_t key;
};

/* The first `vertex_count` nodes are vertices. The others are junctions, which stand for an edge
 * from each of their sources to each of their targets: n + m edges in place of n * m. */
struct graph {
    uint32_t vertex_count;
    uint32_t junction_count;
    struct buffer edges;
};

/* Junctions are numbered in the order of their making, and must form no cycle among themselves. */
uint32_t graph_add_junction(struct graph *self);

/* An edge from a node to itself is left out. */
void graph_add_edge(struct graph *self, struct graph_edge edge);

/* Returns the length of a short cycle, or 0 if there is none. `*cycle`, which the caller frees,
 * gets its edges in order. They join vertices: a path through junctions is given as one edge, with
 * the reason and key of its first. */
size_t graph_find_cycle(const struct graph *self, struct graph_edge **cycle);

void graph_release(struct graph *self);

#endif
