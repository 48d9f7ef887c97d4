/* A set of groups that need attention, so that a turn costs nothing for those that do not. */
#ifndef REPLICA_READY_SET_H
#define REPLICA_READY_SET_H

#include <stdbool.h>
#include <stddef.h>

#include "base/limits.h"

/* A zeroed struct is empty. */
struct ready_set {
    uint16_t groups[SHARDS_MAX]; /* in the order of adding */
    size_t count;
    bool listed[SHARDS_MAX];
};

static inline void ready_set_add(struct ready_set *self, uint32_t group)
{
    if (!self->listed[group]) {
        self->listed[group] = true;
        self->groups[self->count++] = (uint16_t)group;
    }
}

/* Moves the groups to `taken`, which has room for SHARDS_MAX, and returns how many. */
static inline size_t ready_set_take(struct ready_set *self, uint16_t *taken)
{
    size_t count = self->count;

    for (size_t i = 0; i < count; i++) {
        taken[i] = self->groups[i];
        self->listed[taken[i]] = false;
    }
    self->count = 0;
    return count;
}

#endif
