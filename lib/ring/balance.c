/* Finds chains of handovers with Dijkstra's algorithm, on a graph whose vertices are the nodes. */
#include "ring/balance.h"

#include <math.h>

#include "base/limits.h"

/* Shares come from floating-point arithmetic: one this near to a whole number is that number. */
#define SHARE_TOLERANCE 1e-6

#define NONE SIZE_MAX

/* Any number of free handovers is shorter than one that costs. */
enum {
    COSTLY_LENGTH = NODES_MAX
};

struct balancer {
    const struct balance *problem;
    size_t load[NODES_MAX];
    size_t next_shard; /* searches go round, so that the moves are spread over the ring */

    /* A chain starts at a node above the first bound, and ends at one below the second. */
    const size_t *give_above;
    const size_t *take_below;
};

/* How the shortest known chain reaches one node. */
struct link {
    size_t length;
    size_t giver; /* NONE where the chain starts */
    enum handover handover;
    bool final;
};

static void extend_chains(const struct balancer *self, struct link *links, size_t giver,
                          size_t costly_length)
{
    const struct balance *problem = self->problem;

    for (size_t shard = 0; shard < problem->shard_count; shard++) {
        if (!problem->holds(problem->context, shard, giver)) {
            continue;
        }
        for (size_t taker = 0; taker < problem->node_count; taker++) {
            if (links[taker].length <= links[giver].length + 1) {
                continue;
            }

            enum handover handover = problem->judge(problem->context, shard, giver, taker);
            size_t length = links[giver].length + (handover == HANDOVER_FREE ? 1 : costly_length);
            if (handover != HANDOVER_FORBIDDEN && length < links[taker].length) {
                links[taker] = (struct link){length, giver, handover, false};
            }
        }
    }
}

static size_t nearest_open(const struct link *links, size_t count)
{
    size_t nearest = NONE;

    for (size_t node = 0; node < count; node++) {
        if (!links[node].final && links[node].length != NONE &&
            (nearest == NONE || links[node].length < links[nearest].length)) {
            nearest = node;
        }
    }
    return nearest;
}

/* Returns the node at which the shortest chain ends, or NONE. */
static size_t find_chain(const struct balancer *self, struct link *links, size_t costly_length)
{
    size_t count = self->problem->node_count;
    bool wanted = false;

    for (size_t node = 0; node < count; node++) {
        bool gives = self->load[node] > self->give_above[node];
        links[node] = (struct link){.length = gives ? 0 : NONE, .giver = NONE};
        wanted |= self->load[node] < self->take_below[node];
    }
    if (!wanted) {
        return NONE;
    }

    size_t node = nearest_open(links, count);
    while (node != NONE && self->load[node] >= self->take_below[node]) {
        links[node].final = true;
        extend_chains(self, links, node, costly_length);
        node = nearest_open(links, count);
    }
    return node;
}

static size_t find_shard(struct balancer *self, const struct link *link, size_t taker)
{
    const struct balance *problem = self->problem;

    for (size_t i = 0; i < problem->shard_count; i++) {
        size_t shard = self->next_shard++ % problem->shard_count;

        if (problem->holds(problem->context, shard, link->giver) &&
            problem->judge(problem->context, shard, link->giver, taker) <= link->handover) {
            return shard;
        }
    }
    return NONE;
}

/* Passes one unit along the chain to `taker`, whole or not at all. */
static bool pass_along(struct balancer *self, const struct link *links, size_t taker)
{
    const struct balance *problem = self->problem;
    const struct link *link = &links[taker];

    if (link->giver == NONE) {
        return self->load[taker] > self->give_above[taker];
    }

    size_t shard = find_shard(self, link, taker);
    if (shard == NONE) {
        return false;
    }

    problem->hand_over(problem->context, shard, link->giver, taker);
    if (!pass_along(self, links, link->giver)) {
        problem->hand_over(problem->context, shard, taker, link->giver);
        return false;
    }

    self->load[link->giver]--;
    self->load[taker]++;
    return true;
}

/* Finds one chain, and uses it for as long as it helps. Returns whether it did. */
static bool use_chain(struct balancer *self, size_t costly_length)
{
    struct link links[NODES_MAX];
    size_t end = find_chain(self, links, costly_length);
    bool used = false;

    while (end != NONE && self->load[end] < self->take_below[end] && pass_along(self, links, end)) {
        used = true;
    }
    return used;
}

static bool improve(struct balancer *self, const size_t *give_above, const size_t *take_below)
{
    self->give_above = give_above;
    self->take_below = take_below;

    /* The cheapest chain may need one shard twice, in ways that rule each other out. The chain with
     * the fewest handovers never does. */
    return use_chain(self, COSTLY_LENGTH) || use_chain(self, 1);
}

void balance_run(const struct balance *problem)
{
    struct balancer self = {.problem = problem};
    size_t least[NODES_MAX] = {0};
    size_t most[NODES_MAX] = {0};

    for (size_t node = 0; node < problem->node_count; node++) {
        least[node] = (size_t)floor(problem->shares[node] + SHARE_TOLERANCE);
        most[node] = (size_t)ceil(problem->shares[node] - SHARE_TOLERANCE);

        for (size_t shard = 0; shard < problem->shard_count; shard++) {
            self.load[node] += problem->holds(problem->context, shard, node);
        }
    }

    /* A chain that mends two nodes comes before one that mends only its start or its end. */
    bool improved = true;
    while (improved) {
        improved = improve(&self, most, least) || improve(&self, most, most) ||
                   improve(&self, least, least);
    }
}
