/* How a key's value is stored.
 *
 * A record is a type byte, a byte of flags, the version (8 bytes), the expiry (8 bytes, if
 * flagged), the value's checksum (4 bytes) and the value. Numbers are big-endian. The type byte is
 * one more than the KeyType. A collection's value is its head: see types/collection.h. So is
 * that of a string that is flagged as chunked: see types/chunks.h. */
#ifndef TYPES_RECORD_H
#define TYPES_RECORD_H

#include "proto/message.h"

struct record {
    uint64_t version;
    int64_t expiry_ms; /* from 1970; 0: none */
    uint32_t checksum;
    KeyType type;
    Bytes value;
    bool is_chunked;
};

/* Returns NONE, UNKNOWN_RECORD or DAMAGED_RECORD. The value points into `stored`, and is not
 * compared with its checksum. */
Failure__Reason record_decode(Bytes stored, struct record *out);

Bytes record_encode(const struct record *record, struct arena *arena);

static inline bool record_has_expired(const struct record *record, int64_t now_ms)
{
    return record->expiry_ms != 0 && record->expiry_ms <= now_ms;
}

#endif
