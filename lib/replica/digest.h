/* Digests of a replica's rows, and what the digests of a group's voters say about each of them. */
#ifndef REPLICA_DIGEST_H
#define REPLICA_DIGEST_H

#include "engine/view.h"

/* A slice ends with the row that takes its cost to this, so that it fits into one turn. Replicas
 * must cut alike: these numbers are part of the protocol. */
#define DIGEST_SLICE_BYTES (512 * KIB)
enum {
    DIGEST_ROW_OVERHEAD_BYTES = 256
};

static inline uint64_t digest_cost_bytes(uint64_t rows, uint64_t bytes)
{
    return bytes + rows * DIGEST_ROW_OVERHEAD_BYTES;
}

/* NULL, the start, is valid too. */
bool row_position_is_valid(const RowPosition *position);

/* Digests the slice that starts at a valid position. The result lives in the arena. */
Digest *digest_take(struct view *view, const Applied *applied, const RowPosition *from,
                    struct arena *arena);

/* There is a finding for each voter, and its digest or NULL. Fills in the findings of those that
 * have one. Returns the position of a digest that the most share, or `count` if there is none. */
size_t digests_judge(const Digest *const *digests, Finding *const *findings, size_t count);

#endif
