/* How an element of a collection is stored: a row of the ELEMENTS space.
 *
 * The row's key is the collection's prefix (types/collection.h) and the element's position. That
 * is its name, after the name's hash if the type is unordered. Of a name over 8 KiB it has the
 * first 8 KiB and a SHA-256, so such names are in byte order only as far as those differ.
 *
 * The row's value is a byte of flags, a checksum of the name and the value (4 bytes), the expiry
 * (8 bytes, if flagged), the length (4 bytes) and bytes of a long name, and the value. */
#ifndef TYPES_ELEMENT_ROW_H
#define TYPES_ELEMENT_ROW_H

#include "types/key_type.h"

enum {
    NAME_HASH_BYTES = 8,
    NAME_DIGEST_BYTES = 32,
    POSITION_MAX_BYTES = NAME_HASH_BYTES + KEY_MAX_BYTES + NAME_DIGEST_BYTES,
};

struct element {
    Bytes name;
    Bytes value;
    int64_t expiry_ms; /* from 1970; 0: none. It is kept and copied, and its type acts on it. */
};

/* Returns a part of `room`. */
Bytes element_position(KeyType type, Bytes name, uint8_t room[POSITION_MAX_BYTES]);

Bytes element_encode(const struct element *element, struct arena *arena);

/* Returns NONE, UNKNOWN_RECORD or DAMAGED_RECORD. The element points into the row. */
Failure__Reason element_decode(KeyType type, Bytes position, Bytes stored, struct element *out);

#endif
