/* Places replicas in four steps: keep what may stay, fill the gaps clockwise, even out the
 * replicas, and even out the leaders. */
#include "ring/placement.h"

#include "base/invariant.h"
#include "ring/balance.h"
#include "ring/shares.h"
#include "ring/tokens.h"

#define NOBODY SIZE_MAX

struct placement {
    Node *const *nodes;
    size_t node_count;
    size_t shard_count;
    struct shares shares;
    const struct replica_set *before;
    struct replica_set *after;
};

/* `set->count` if the node has none. */
static size_t position_of(const struct replica_set *set, size_t node)
{
    size_t position = 0;

    while (position < set->count && set->nodes[position] != node) {
        position++;
    }
    return position;
}

static bool has_replica(const struct replica_set *set, size_t node)
{
    return position_of(set, node) < set->count;
}

static bool is_active(const struct placement *self, size_t node)
{
    return self->nodes[node]->state == NODE__STATE__ACTIVE;
}

/* Whether the shard is still spread as far as it can be with `node`, and without `leaver`. */
static bool fits(const struct placement *self, size_t shard, size_t node, size_t leaver)
{
    if (has_replica(&self->after[shard], node)) {
        return false;
    }

    struct replica_set set = self->after[shard];
    size_t position = position_of(&set, leaver);
    if (position == self->shares.copies) {
        return false;
    }
    set.nodes[position] = node;
    set.count += position == set.count;

    size_t spares_taken = 0;
    for (size_t i = 0; i < set.count; i++) {
        size_t zone = self->shares.zone_of[set.nodes[i]];
        size_t in_zone = 1;

        for (size_t earlier = 0; earlier < i; earlier++) {
            in_zone += self->shares.zone_of[set.nodes[earlier]] == zone;
        }
        if (in_zone > self->shares.zones[zone].most) {
            return false;
        }
        spares_taken += in_zone > self->shares.zones[zone].least;
    }
    return spares_taken <= self->shares.spare_copies;
}

static void add_replica(struct placement *self, size_t shard, size_t node, size_t *load)
{
    struct replica_set *set = &self->after[shard];

    set->nodes[set->count++] = node;
    load[node]++;
}

static void keep_what_fits(struct placement *self, size_t *load)
{
    for (size_t shard = 0; shard < self->shard_count; shard++) {
        const struct replica_set *before = &self->before[shard];

        for (size_t position = 0; position < before->count; position++) {
            if (fits(self, shard, before->nodes[position], NOBODY)) {
                add_replica(self, shard, before->nodes[position], load);
            }
        }
    }
}

/* The next node clockwise that fits, passing over those that are drained or have their share for
 * as long as there is another. */
static size_t next_clockwise(const struct placement *self, size_t shard, const size_t *order,
                             const size_t *load)
{
    size_t fallback = NOBODY;

    for (size_t i = 0; i < self->node_count; i++) {
        size_t node = order[i];

        if (!fits(self, shard, node, NOBODY)) {
            continue;
        }
        if (is_active(self, node) && (double)load[node] < self->shares.replicas[node]) {
            return node;
        }
        if (fallback == NOBODY || (is_active(self, node) && !is_active(self, fallback))) {
            fallback = node;
        }
    }

    INVARIANT(fallback != NOBODY);
    return fallback;
}

static void fill_gaps(struct placement *self, size_t *load, struct arena *arena)
{
    const struct tokens *tokens = NULL;
    size_t order[NODES_MAX];

    for (size_t shard = 0; shard < self->shard_count; shard++) {
        if (self->after[shard].count == self->shares.copies) {
            continue;
        }
        if (tokens == NULL) {
            tokens = tokens_create(self->nodes, self->node_count, arena);
        }

        tokens_clockwise(tokens, shard, self->shard_count, order);
        while (self->after[shard].count < self->shares.copies) {
            add_replica(self, shard, next_clockwise(self, shard, order, load), load);
        }
    }
}

static bool holds_replica(const void *context, size_t shard, size_t node)
{
    const struct placement *self = context;

    return has_replica(&self->after[shard], node);
}

static enum handover judge_replica(const void *context, size_t shard, size_t holder, size_t taker)
{
    const struct placement *self = context;
    const struct replica_set *before = &self->before[shard];

    if (!is_active(self, holder) || !is_active(self, taker) || !fits(self, shard, taker, holder)) {
        return HANDOVER_FORBIDDEN;
    }
    return has_replica(before, holder) && !has_replica(before, taker) ? HANDOVER_COSTLY
                                                                      : HANDOVER_FREE;
}

static void hand_over_replica(void *context, size_t shard, size_t holder, size_t taker)
{
    struct replica_set *set = &((struct placement *)context)->after[shard];

    set->nodes[position_of(set, holder)] = taker;
}

static void balance_replicas(struct placement *self)
{
    balance_run(&(struct balance){
        .node_count = self->node_count,
        .shard_count = self->shard_count,
        .shares = self->shares.replicas,
        .context = self,
        .holds = holds_replica,
        .judge = judge_replica,
        .hand_over = hand_over_replica,
    });
}

static bool holds_lead(const void *context, size_t shard, size_t node)
{
    const struct placement *self = context;

    return self->after[shard].nodes[0] == node;
}

static enum handover judge_lead(const void *context, size_t shard, size_t holder, size_t taker)
{
    const struct placement *self = context;
    const struct replica_set *before = &self->before[shard];

    if (taker == holder || !is_active(self, taker) || !has_replica(&self->after[shard], taker)) {
        return HANDOVER_FORBIDDEN;
    }
    return before->count > 0 && before->nodes[0] == holder ? HANDOVER_COSTLY : HANDOVER_FREE;
}

static void hand_over_lead(void *context, size_t shard, size_t holder, size_t taker)
{
    struct replica_set *set = &((struct placement *)context)->after[shard];

    set->nodes[position_of(set, taker)] = holder;
    set->nodes[0] = taker;
}

/* An active node leads in proportion to the replicas that it holds. */
static void balance_leaders(struct placement *self)
{
    double shares[NODES_MAX] = {0};
    double active_replicas = 0;
    double led_shards = 0;

    for (size_t shard = 0; shard < self->shard_count; shard++) {
        const struct replica_set *set = &self->after[shard];

        for (size_t position = 0; position < set->count; position++) {
            size_t node = set->nodes[position];
            if (!is_active(self, node)) {
                continue;
            }

            shares[node]++;
            active_replicas++;
            if (!is_active(self, set->nodes[0])) {
                hand_over_lead(self, shard, set->nodes[0], node);
            }
        }
        led_shards += is_active(self, set->nodes[0]);
    }
    if (active_replicas == 0) {
        return;
    }

    for (size_t node = 0; node < self->node_count; node++) {
        shares[node] *= led_shards / active_replicas;
    }
    balance_run(&(struct balance){
        .node_count = self->node_count,
        .shard_count = self->shard_count,
        .shares = shares,
        .context = self,
        .holds = holds_lead,
        .judge = judge_lead,
        .hand_over = hand_over_lead,
    });
}

struct replica_set *placement_plan(Node *const *nodes, size_t node_count,
                                   const struct replica_set *before, size_t shard_count,
                                   size_t replicas, struct arena *arena)
{
    INVARIANT(node_count >= 1 && node_count <= NODES_MAX);
    INVARIANT(replicas >= 1 && replicas <= REPLICAS_MAX);

    struct placement self = {
        .nodes = nodes,
        .node_count = node_count,
        .shard_count = shard_count,
        .shares = shares_compute(nodes, node_count, shard_count, replicas, arena),
        .before = before,
        .after = arena_zeroed(arena, shard_count, sizeof(*self.after)),
    };
    size_t load[NODES_MAX] = {0};

    keep_what_fits(&self, load);
    fill_gaps(&self, load, arena);
    balance_replicas(&self);
    balance_leaders(&self);
    return self.after;
}
