/* The nodes' tokens on the ring, which give each shard its order of preference among the nodes. */
#ifndef RING_TOKENS_H
#define RING_TOKENS_H

#include "proto/message.h"

struct tokens;

/* Each node gets tokens in proportion to its weight, at places that depend only on its name. */
struct tokens *tokens_create(Node *const *nodes, size_t node_count, struct arena *arena);

/* Fills `order` with the position of every node in the list, as they are first met going clockwise
 * from the start of the shard's arc. */
void tokens_clockwise(const struct tokens *self, size_t shard, size_t shard_count, size_t *order);

#endif
