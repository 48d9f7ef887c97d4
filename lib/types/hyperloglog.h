/* HyperLogLogs in Redis's format, with its hash and estimator, so that counts are the same and
 * values can be copied either way.
 *
 * A header of 16 bytes has "HYLL", the encoding, three spare bytes, and a cached count in little-
 * endian order, whose highest bit says that it is out of date. The registers follow:
 *
 *   dense (0)    six bits each, from the lowest bit of the first byte on
 *   sparse (1)   as runs: 00nnnnnn is n + 1 zeros, 01nnnnnn nnnnnnnn likewise, and 1vvvvvnn is
 *                n + 1 registers of v + 1 */
#ifndef TYPES_HYPERLOGLOG_H
#define TYPES_HYPERLOGLOG_H

#include "types/kv_txn.h"

enum {
    HLL_REGISTERS = 1 << 14,
    HLL_HEADER_BYTES = 16,
    HLL_DENSE_BYTES = HLL_HEADER_BYTES + HLL_REGISTERS * 6 / 8,
};

/* The union of some HyperLogLogs. A zeroed struct is empty. */
struct hll {
    uint8_t registers[HLL_REGISTERS];
    bool is_dense; /* one of them was */
};

/* An element raises one register to at least its rank. */
struct hll_mark {
    size_t index;
    uint8_t rank;
};

struct hll_mark hll_mark_of(Bytes element);

/* Of a string of this length that starts with these bytes. */
bool hll_header_is_valid(const uint8_t header[HLL_HEADER_BYTES], size_t length);
bool hll_header_is_dense(const uint8_t header[HLL_HEADER_BYTES]);

/* Negative if it is out of date. */
int64_t hll_header_count(const uint8_t header[HLL_HEADER_BYTES]);

/* For a value with a valid header. False if its runs do not cover the registers exactly. */
bool hll_merge(struct hll *self, Bytes value);

/* Returns a part of `room`: sparse if it can be, and with no cached count. */
Bytes hll_encode(const struct hll *self, uint8_t room[HLL_DENSE_BYTES]);

int64_t hll_estimate(const struct hll *self);

/* Adds an element to a valid dense value, in place. Returns whether that changed it. */
bool hll_add_to_dense(struct kv_txn *txn, struct kv_key *key, Bytes element);

#endif
