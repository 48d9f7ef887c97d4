/* The numbers and strings of Redis's RDB format, in the payload of DUMP and RESTORE.
 *
 * A payload is a type byte, the value, the format's version (2 bytes) and a CRC-64 of all that. A
 * length is 00nnnnnn, 01nnnnnn nnnnnnnn, or 0x80 or 0x81 and then 4 or 8 bytes, big-endian. A
 * string is a length and its bytes, or 0xc0 to 0xc2 and an integer of 1, 2 or 4 bytes, or 0xc3 and
 * two lengths and bytes that LZF has compressed. Other numbers are little-endian. */
#ifndef COMMAND_RDB_ENCODING_H
#define COMMAND_RDB_ENCODING_H

#include "base/buffer.h"
#include "types/kv_txn.h"

/* Once it is not sound, it reads only zeros and empty strings. */
struct rdb_reader {
    struct kv_txn *txn; /* is charged, and has the arena */
    Bytes rest;
    bool is_malformed;
};

/* False if the version or the checksum is wrong. */
bool rdb_open(struct kv_txn *txn, Bytes payload, struct rdb_reader *out);

static inline bool rdb_is_sound(const struct rdb_reader *self)
{
    return !self->is_malformed && kv_is_sound(self->txn);
}

/* Returns rdb_is_sound(). */
static inline bool rdb_require(struct rdb_reader *self, bool condition)
{
    self->is_malformed |= !condition;
    return rdb_is_sound(self);
}

/* What is well formed, but past one of Ringvote's own limits, fails the whole transaction. Returns
 * rdb_is_sound(). */
bool rdb_require_size(struct rdb_reader *self, const char *what, uint64_t size_bytes,
                      uint64_t limit_bytes);

Bytes rdb_read_bytes(struct rdb_reader *self, uint64_t size_bytes);
uint64_t rdb_read_little(struct rdb_reader *self, size_t size_bytes);
uint64_t rdb_read_big(struct rdb_reader *self, size_t size_bytes);
uint64_t rdb_read_length(struct rdb_reader *self);
Bytes rdb_read_string(struct rdb_reader *self);

/* A signed little-endian number, as text. */
Bytes rdb_read_integer(struct rdb_reader *self, size_t size_bytes);
Bytes rdb_integer_text(struct rdb_reader *self, int64_t number);

void rdb_write_little(struct buffer *out, uint64_t number, size_t size_bytes);
void rdb_write_length(struct buffer *out, uint64_t length);
void rdb_write_string(struct buffer *out, Bytes string);

/* Adds the version and the checksum, unless the transaction is in trouble. */
void rdb_seal(struct kv_txn *txn, struct buffer *out);

#endif
