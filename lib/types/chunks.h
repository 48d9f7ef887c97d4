/* A large string is stored in chunks, so that reading or writing a part costs only that part. This
 * lies beneath types/kv_txn.h and types/string.h: to everyone else the key holds a plain string.
 *
 * The record is flagged as chunked, and its value is a head as in types/collection.h. The size is
 * the string's length. The state is the size of a chunk (4 bytes), and then the checksum of the
 * whole string (4 bytes) unless it has been edited. A chunk is an element whose name is its index
 * (4 bytes). One that is short or absent counts as filled up with zeros. */
#ifndef TYPES_CHUNKS_H
#define TYPES_CHUNKS_H

#include "types/kv_txn.h"

/* NULL if the head is damaged. It lives in the arena. */
struct collection *chunks_decode(const struct record *record, uint32_t keyspace, Bytes name,
                                 struct arena *arena);

/* Fills `out` with the whole string. Returns NONE, UNKNOWN_RECORD or DAMAGED_RECORD. */
Failure__Reason chunks_read_all(const struct collection *self, const struct kv_source *source,
                                uint8_t *out);

/* The next three are for a key that has chunks. This one puts the whole string into its record. */
void chunks_load(struct kv_txn *txn, struct kv_key *key);

/* From `offset` to the end of its chunk, where later writes show. Empty on trouble. */
Bytes chunks_read(struct kv_txn *txn, const struct kv_key *key, uint64_t offset);
void chunks_write(struct kv_txn *txn, struct kv_key *key, uint64_t offset, Bytes bytes);

/* The next two are for the end of a transaction. Each adds rows to `out`, and makes the key's
 * record the head. This one adds the chunks that were written. */
void chunks_finish(struct kv_txn *txn, struct kv_key *key, Changes *out);

/* This one takes a string that is in one piece, and leaves it so if it is small. */
void chunks_split_if_large(struct kv_txn *txn, struct kv_key *key, Changes *out);

#endif
