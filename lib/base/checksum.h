/* XXH3, the one hash behind the ring and every checksum. Its values are part of the formats. */
#ifndef BASE_CHECKSUM_H
#define BASE_CHECKSUM_H

#include <xxhash.h>

#include "base/bytes.h"

static inline uint64_t hash_bytes(Bytes bytes, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes.data, bytes.len, seed);
}

/* The checksum that travels with a value from where it enters to where it leaves. */
static inline uint32_t checksum_of(Bytes bytes)
{
    return (uint32_t)hash_bytes(bytes, 0);
}

#endif
