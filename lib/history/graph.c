/* Finds some cycle depth first, and then a short one near it breadth first. Nothing recurses. */
#include "history/graph.h"

#include "base/invariant.h"
#include "base/memory.h"

#define NONE UINT32_MAX

/* Each try at a shorter cycle may visit the whole graph. */
enum {
    SHORTENING_TRIES = 8
};

enum visit {
    VISIT_NOT_YET,
    VISIT_ON_PATH,
    VISIT_DONE,
};

/* The edges that leave each node, as linked lists of positions in `edges`. */
struct adjacency {
    const struct graph_edge *edges;
    uint32_t vertex_count;
    uint32_t node_count;
    uint32_t *first;
    uint32_t *next;
};

uint32_t graph_add_junction(struct graph *self)
{
    return self->vertex_count + self->junction_count++;
}

void graph_add_edge(struct graph *self, struct graph_edge edge)
{
    if (edge.from != edge.to) {
        buffer_append(&self->edges, bytes_of(&edge, sizeof(edge)));
    }
}

void graph_release(struct graph *self)
{
    buffer_release(&self->edges);
}

static uint32_t *array_of_none(size_t count)
{
    uint32_t *array = memory_zeroed(count + 1, sizeof(*array));

    memset(array, 0xff, count * sizeof(*array));
    return array;
}

static struct adjacency adjacency_of(const struct graph *graph)
{
    size_t edge_count = graph->edges.size / sizeof(struct graph_edge);
    uint32_t node_count = graph->vertex_count + graph->junction_count;
    INVARIANT(edge_count < NONE);

    struct adjacency self = {
        .edges = (const struct graph_edge *)graph->edges.data,
        .vertex_count = graph->vertex_count,
        .node_count = node_count,
        .first = array_of_none(node_count),
        .next = array_of_none(edge_count),
    };

    /* Backwards, so that of two equally short cycles the one with the earlier edges is found. */
    for (uint32_t i = (uint32_t)edge_count; i-- > 0;) {
        self.next[i] = self.first[self.edges[i].from];
        self.first[self.edges[i].from] = i;
    }
    return self;
}

/* `path` holds, for each node on the way from the root, the edge being followed out of it. Returns
 * a vertex on a cycle, or NONE. */
static uint32_t search_from(const struct adjacency *self, uint32_t root, uint8_t *visits,
                            uint32_t *path)
{
    size_t depth = 0;
    uint32_t node = root;
    uint32_t edge = self->first[root];

    visits[root] = VISIT_ON_PATH;
    while (edge != NONE || depth > 0) {
        if (edge == NONE) {
            visits[node] = VISIT_DONE;
            edge = path[--depth];
            node = self->edges[edge].from;
        }

        uint32_t target = self->edges[edge].to;
        if (visits[target] == VISIT_ON_PATH) {
            while (node >= self->vertex_count) {
                node = self->edges[path[--depth]].from;
            }
            return node;
        }

        if (visits[target] == VISIT_DONE) {
            edge = self->next[edge];
        } else {
            path[depth++] = edge;
            node = target;
            visits[node] = VISIT_ON_PATH;
            edge = self->first[node];
        }
    }
    visits[root] = VISIT_DONE;
    return NONE;
}

static uint32_t find_vertex_on_cycle(const struct adjacency *self)
{
    uint8_t *visits = memory_zeroed((size_t)self->node_count + 1, sizeof(*visits));
    uint32_t *path = array_of_none(self->node_count);
    uint32_t found = NONE;

    for (uint32_t root = 0; root < self->vertex_count && found == NONE; root++) {
        if (visits[root] == VISIT_NOT_YET) {
            found = search_from(self, root, visits, path);
        }
    }

    free(path);
    free(visits);
    return found;
}

/* For each node, the edge by which it is first reached from `start`, up to the return there.
 * Junctions add nothing to a path's length, so they go to the front of the queue. */
static uint32_t *shortest_paths(const struct adjacency *self, uint32_t start)
{
    uint32_t *reached_by = array_of_none(self->node_count);
    uint32_t *queue = array_of_none(2 * (size_t)self->node_count + 1);
    size_t front = self->node_count;
    size_t back = front;

    queue[back++] = start;
    while (reached_by[start] == NONE) {
        INVARIANT(front < back);

        for (uint32_t edge = self->first[queue[front++]]; edge != NONE; edge = self->next[edge]) {
            uint32_t target = self->edges[edge].to;

            if (reached_by[target] == NONE) {
                reached_by[target] = edge;
                queue[target < self->vertex_count ? back++ : --front] = target;
            }
        }
    }

    free(queue);
    return reached_by;
}

static struct graph_edge edge_into(const struct adjacency *self, const uint32_t *reached_by,
                                   uint32_t vertex)
{
    struct graph_edge edge = self->edges[reached_by[vertex]];

    while (edge.from >= self->vertex_count) {
        edge = self->edges[reached_by[edge.from]];
    }
    edge.to = vertex;
    return edge;
}

static size_t shortest_cycle_through(const struct adjacency *self, uint32_t start,
                                     struct graph_edge **cycle)
{
    uint32_t *reached_by = shortest_paths(self, start);
    size_t length = 0;
    uint32_t vertex = start;

    do {
        vertex = edge_into(self, reached_by, vertex).from;
        length++;
    } while (vertex != start);

    *cycle = memory_resize(*cycle, length, sizeof(**cycle));
    for (size_t i = length; i-- > 0;) {
        (*cycle)[i] = edge_into(self, reached_by, vertex);
        vertex = (*cycle)[i].from;
    }

    free(reached_by);
    return length;
}

size_t graph_find_cycle(const struct graph *self, struct graph_edge **cycle)
{
    struct adjacency adjacency = adjacency_of(self);
    uint32_t start = find_vertex_on_cycle(&adjacency);
    size_t length = 0;

    /* The next start lies on this cycle, so the next cycle is no longer. */
    *cycle = NULL;
    for (int i = 0; i < SHORTENING_TRIES && start != NONE && length != 2; i++) {
        length = shortest_cycle_through(&adjacency, start, cycle);
        start = (*cycle)[length - 1].from;
    }

    free(adjacency.first);
    free(adjacency.next);
    return length;
}
