/* Who leads each of a set of groups. */
#include "cluster/leaders.h"

#include "base/memory.h"

/* More rounds of gossip than a deposed leader sends, as a rule, before it steps down. */
enum {
    OLDER_CLAIMS_MAX = 4
};

struct leader leaders_get(const struct leaders *self, uint32_t group)
{
    return group < self->count ? self->by_group[group] : (struct leader){0};
}

bool leaders_claim(struct leaders *self, uint32_t group, uint32_t node, uint64_t term)
{
    struct leader known = leaders_get(self, group);

    if (group >= SHARDS_MAX || term < known.term || (term == known.term && node == known.node)) {
        return false;
    }

    if (group >= self->count) {
        self->by_group = memory_resize(self->by_group, group + 1, sizeof(*self->by_group));
        memset(self->by_group + self->count, 0,
               (group + 1 - self->count) * sizeof(*self->by_group));
        self->count = group + 1;
    }
    self->by_group[group] = (struct leader){.node = node, .term = term};
    return true;
}

void leaders_claim_own(struct leaders *self, uint32_t group, uint32_t node, uint64_t term)
{
    if (group < self->count) {
        self->by_group[group] = (struct leader){0};
    }
    leaders_claim(self, group, node, term);
    self->by_group[group].is_own = true;
}

bool leaders_resign(struct leaders *self, uint32_t group, uint32_t node)
{
    if (group >= self->count || self->by_group[group].node != node) {
        return false;
    }
    self->by_group[group].node = 0;
    self->by_group[group].is_own = false;
    return true;
}

static bool hear_claim(struct leaders *self, uint32_t group, uint32_t node, uint64_t term)
{
    if (group < self->count && !self->by_group[group].is_own) {
        struct leader *known = &self->by_group[group];

        known->older_claims = term < known->term ? known->older_claims + 1 : 0;
        if (known->older_claims == OLDER_CLAIMS_MAX) {
            *known = (struct leader){0};
        }
    }
    return leaders_claim(self, group, node, term);
}

bool leaders_hear(struct leaders *self, uint32_t node, const Gossip *gossip)
{
    size_t count = min_u64(gossip->n_led_groups, gossip->n_led_terms);
    bool changed = false;

    for (size_t i = 0; i < count; i++) {
        changed |= hear_claim(self, gossip->led_groups[i], node, gossip->led_terms[i]);
    }

    size_t next = 0;
    for (uint32_t group = 0; group < self->count; group++) {
        if (next < count && gossip->led_groups[next] == group) {
            next++;
        } else {
            changed |= leaders_resign(self, group, node);
        }
    }
    return changed;
}

void leaders_describe(const struct leaders *self, uint32_t node, Gossip *gossip,
                      struct arena *arena)
{
    for (uint32_t group = 0; group < self->count; group++) {
        if (self->by_group[group].node == node) {
            ARENA_APPEND(arena, gossip->led_groups, gossip->n_led_groups, group);
            ARENA_APPEND(arena, gossip->led_terms, gossip->n_led_terms, self->by_group[group].term);
        }
    }
}

void leaders_release(struct leaders *self)
{
    free(self->by_group);
    *self = (struct leaders){0};
}
