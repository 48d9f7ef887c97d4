/* A key with its value or a piece of its collection, on its way into or out of a cluster. */
#ifndef CLI_COMMANDS_BULK_ENTRY_H
#define CLI_COMMANDS_BULK_ENTRY_H

#include "base/bytes.h"
#include "base/limits.h"

struct entry {
    uint32_t database;
    Bytes key;
    Bytes value;
    int64_t expiry_ms;       /* from 1970; 0: none */
    bool expiry_is_relative; /* it counts from when the key is written */
    bool is_piece;           /* the value is a valid Collection, packed */
    bool continues;          /* as in that piece, so it is no further key */

    bool is_call;         /* the value is a Redis command on the key, packed */
    size_t element_count; /* that it writes */
};

/* Whether it adds to the number of keys that users are told. */
static inline bool entry_counts(const struct entry *self)
{
    return !self->continues && self->database != DATABASE_SYSTEM;
}

#endif
