/* The nodes' tokens, sorted by their place on the ring. */
#include "ring/tokens.h"

#include <stdlib.h>

#include "base/checksum.h"
#include "ring/shares.h"

enum {
    TOKENS_PER_WEIGHT = 32
};

struct token {
    uint64_t position;
    size_t node;
};

struct tokens {
    struct token *sorted;
    size_t count;
    size_t node_count;
};

static int compare_tokens(const void *left, const void *right)
{
    const struct token *a = left;
    const struct token *b = right;

    if (a->position != b->position) {
        return a->position < b->position ? -1 : 1;
    }
    return (a->node > b->node) - (a->node < b->node);
}

struct tokens *tokens_create(Node *const *nodes, size_t node_count, struct arena *arena)
{
    struct tokens *self = arena_zeroed(arena, 1, sizeof(*self));
    self->node_count = node_count;

    for (size_t node = 0; node < node_count; node++) {
        for (uint32_t i = 0; i < shares_weight(nodes[node]) * TOKENS_PER_WEIGHT; i++) {
            struct token token = {hash_bytes(bytes_of_text(nodes[node]->name), i), node};
            ARENA_APPEND(arena, self->sorted, self->count, token);
        }
    }

    if (self->count > 0) {
        qsort(self->sorted, self->count, sizeof(*self->sorted), compare_tokens);
    }
    return self;
}

static size_t first_at_or_after(const struct tokens *self, uint64_t position)
{
    size_t low = 0;
    size_t high = self->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (self->sorted[middle].position < position) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

void tokens_clockwise(const struct tokens *self, size_t shard, size_t shard_count, size_t *order)
{
    bool met[NODES_MAX] = {false};
    size_t met_count = 0;

    for (size_t i = first_at_or_after(self, UINT64_MAX / shard_count * shard);
         met_count < self->node_count; i++) {
        size_t node = self->sorted[i % self->count].node;

        if (!met[node]) {
            met[node] = true;
            order[met_count++] = node;
        }
    }
}
