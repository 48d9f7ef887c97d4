/* Strings: what both protocols do with a value as a whole, as a number, and in parts.
 *
 * The key is opened with NEED_VERIFIED unless said otherwise. An absent key counts as empty, and a
 * gap as zeros. A function that returns a reason has changed nothing. Edits keep the expiry. */
#ifndef TYPES_STRING_H
#define TYPES_STRING_H

#include "types/kv_txn.h"

/* From `first` to `last`, both included. Negative positions count from the end. */
struct string_range {
    int64_t first;
    int64_t last;
    bool has_last; /* otherwise it runs to the end */
    bool in_bits;
};

bool string_equals(const struct kv_key *key, Bytes value);

/* For a key that is opened with any need. `value` must outlive the transaction. */
Failure__Reason string_set(struct kv_txn *txn, struct kv_key *key, Bytes value, int64_t expiry_ms);

/* Works out the sum, which string_set_integer() then stores. */
Failure__Reason string_sum(const struct kv_key *key, int64_t step, int64_t *sum);
void string_set_integer(struct kv_txn *txn, struct kv_key *key, int64_t number);
Failure__Reason string_add_float(struct kv_txn *txn, struct kv_key *key, Bytes step);

/* For all that follow, NEED_PARTS is enough. */
Failure__Reason string_append(struct kv_txn *txn, struct kv_key *key, Bytes bytes);
Failure__Reason string_set_range(struct kv_txn *txn, struct kv_key *key, uint64_t offset,
                                 Bytes bytes);

/* Fills `out`, with zeros past the end and on trouble. */
void string_read(struct kv_txn *txn, const struct kv_key *key, uint64_t offset, uint8_t *out,
                 size_t length);

/* A copy, in the transaction's arena. */
Bytes string_get_range(struct kv_txn *txn, const struct kv_key *key, struct string_range range);

/* Bit 0 is the first byte's highest. */
bool string_get_bit(struct kv_txn *txn, const struct kv_key *key, uint64_t offset);
Failure__Reason string_set_bit(struct kv_txn *txn, struct kv_key *key, uint64_t offset, bool one);
int64_t string_count_bits(struct kv_txn *txn, const struct kv_key *key, struct string_range range);

/* Returns -1 if there is none. Zeros follow a range that has no end. */
int64_t string_find_bit(struct kv_txn *txn, const struct kv_key *key, struct string_range range,
                        bool one);

#endif
