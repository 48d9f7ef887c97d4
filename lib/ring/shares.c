/* Shares are in proportion to weight, except that a node holds a shard at most once and that each
 * zone has its bounds. What a limit cuts off is shared among the rest. */
#include "ring/shares.h"

enum {
    BISECTION_STEPS = 60
};

#define EVERY_ZONE SIZE_MAX

struct problem {
    Node *const *nodes;
    size_t node_count;
    double shard_count;
    const struct shares *shares;
};

uint32_t shares_weight(const Node *node)
{
    return (uint32_t)min_u64(max_u64(node->weight, 1), WEIGHT_MAX);
}

static void group_into_zones(struct shares *self, Node *const *nodes, size_t node_count)
{
    for (size_t node = 0; node < node_count; node++) {
        const char *name = nodes[node]->zone;
        size_t first = 0;

        while (first < node && (name[0] == '\0' || strcmp(nodes[first]->zone, name) != 0)) {
            first++;
        }
        self->zone_of[node] = first < node ? self->zone_of[first] : self->zone_count++;
        self->zones[self->zone_of[node]].node_count++;
    }
}

/* Deals a shard's replicas to the zones in rounds. The last round may not reach them all. */
static void bound_zones(struct shares *self)
{
    size_t dealt = 0;

    while (dealt < self->copies) {
        self->spare_copies = self->copies - dealt;

        for (size_t i = 0; i < self->zone_count; i++) {
            struct zone *zone = &self->zones[i];
            zone->least = zone->most;
            if (zone->most < zone->node_count) {
                zone->most++;
                dealt++;
            }
        }
    }
}

static double clamp(double number, double least, double most)
{
    return number < least ? least : number > most ? most : number;
}

/* In these three, `rate` is in replicas for each unit of weight. */
static double node_holds(const struct problem *self, size_t node, double rate)
{
    return clamp(rate * shares_weight(self->nodes[node]), 0, self->shard_count);
}

static double zone_holds(const struct problem *self, size_t zone, double rate)
{
    double sum = 0;

    for (size_t node = 0; node < self->node_count; node++) {
        if (self->shares->zone_of[node] == zone) {
            sum += node_holds(self, node, rate);
        }
    }
    return sum;
}

static double bounded_zone_holds(const struct problem *self, size_t zone, double rate)
{
    const struct zone *bounds = &self->shares->zones[zone];

    return clamp(zone_holds(self, zone, rate), self->shard_count * (double)bounds->least,
                 self->shard_count * (double)bounds->most);
}

static double cluster_holds(const struct problem *self, double rate)
{
    double sum = 0;

    for (size_t zone = 0; zone < self->shares->zone_count; zone++) {
        sum += bounded_zone_holds(self, zone, rate);
    }
    return sum;
}

/* The rate at which one zone, or EVERY_ZONE together, holds `total` replicas. */
static double find_rate(const struct problem *self, size_t zone, double total)
{
    double low = 0;
    double high = self->shard_count;

    for (int step = 0; step < BISECTION_STEPS; step++) {
        double rate = (low + high) / 2;
        double held = zone == EVERY_ZONE ? cluster_holds(self, rate) : zone_holds(self, zone, rate);

        if (held < total) {
            low = rate;
        } else {
            high = rate;
        }
    }
    return high;
}

struct shares shares_compute(Node *const *nodes, size_t node_count, size_t shard_count,
                             size_t replicas, struct arena *arena)
{
    struct shares self = {
        .copies = min_u64(replicas, node_count),
        .zones = arena_zeroed(arena, node_count, sizeof(*self.zones)),
        .zone_of = arena_zeroed(arena, node_count, sizeof(*self.zone_of)),
        .replicas = arena_zeroed(arena, node_count, sizeof(*self.replicas)),
    };
    group_into_zones(&self, nodes, node_count);
    bound_zones(&self);

    struct problem problem = {nodes, node_count, (double)shard_count, &self};
    double cluster_rate = find_rate(&problem, EVERY_ZONE, (double)(shard_count * self.copies));

    for (size_t zone = 0; zone < self.zone_count; zone++) {
        double rate = find_rate(&problem, zone, bounded_zone_holds(&problem, zone, cluster_rate));

        for (size_t node = 0; node < node_count; node++) {
            if (self.zone_of[node] == zone) {
                self.replicas[node] = node_holds(&problem, node, rate);
            }
        }
    }
    return self;
}
