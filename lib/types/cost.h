/* What a request takes of a shard: the figures in which budgets and limits are given. */
#ifndef TYPES_COST_H
#define TYPES_COST_H

#include <stdbool.h>
#include <string.h>

#include "base/units.h"

enum cost_kind {
    COST_WRITTEN,  /* bytes of keys and values */
    COST_RETURNED, /* bytes */
    COST_WORK,     /* about one for each byte that is looked at */
    COST_KINDS,
};

/* The work that one request may ask of one shard, so that none holds a worker up for long. */
#define COST_WORK_MAX (192 * MIB)

/* The work of stepping to a row. */
#define COST_OF_ROW 1000

/* The same for the next element of a collection. */
#define COST_OF_STEP 800

/* So many rows of up to 100 bytes fit the limit on work. More are refused before any is read. */
#define ELEMENTS_READ_MAX 200000
#define ELEMENTS_COPIED_MAX 100000

/* In a message, it is COST_KINDS numbers of a repeated field. */
struct cost {
    uint64_t of[COST_KINDS];
};

/* The cost at this position of such a field, or `fallback` if the field is too short. */
static inline struct cost cost_at(const uint64_t *field, size_t length, size_t position,
                                  struct cost fallback)
{
    if ((position + 1) * COST_KINDS <= length) {
        memcpy(fallback.of, field + position * COST_KINDS, sizeof(fallback.of));
    }
    return fallback;
}

static inline struct cost cost_limit(uint64_t transaction_max_bytes)
{
    return (struct cost){{transaction_max_bytes, transaction_max_bytes, COST_WORK_MAX}};
}

static inline void cost_add(struct cost *self, struct cost other)
{
    for (int kind = 0; kind < COST_KINDS; kind++) {
        self->of[kind] += other.of[kind];
    }
}

static inline bool cost_is_within(struct cost self, struct cost limit)
{
    for (int kind = 0; kind < COST_KINDS; kind++) {
        if (self.of[kind] > limit.of[kind]) {
            return false;
        }
    }
    return true;
}

/* What it moves through memory and the network. */
static inline uint64_t cost_bytes(struct cost self)
{
    return self.of[COST_WRITTEN] + self.of[COST_RETURNED];
}

#endif
