/* The types of keys, and what the layers beneath a type need to know of it. */
#ifndef TYPES_KEY_TYPE_H
#define TYPES_KEY_TYPE_H

#include "base/memory.h"
#include "proto/message.h"

struct key_type {
    const char *name; /* as TYPE gives it */

    /* Its elements are a plain set of names, and any set is valid. Its size is their number, and
     * it has no state. They lie in the order of their names' hashes, so a number can say how far a
     * scan is, and a random number finds a random element. */
    bool is_unordered;
};

/* NULL for a number that is no type. */
static inline const struct key_type *key_type(KeyType type)
{
    static const struct key_type types[] = {
        [KEY_TYPE__STRING] = {.name = "string"},
        [KEY_TYPE__HASH] = {.name = "hash", .is_unordered = true},
        [KEY_TYPE__LIST] = {.name = "list"},
        [KEY_TYPE__SET] = {.name = "set", .is_unordered = true},
        [KEY_TYPE__ZSET] = {.name = "zset"},
        [KEY_TYPE__STREAM] = {.name = "stream"},
    };

    return (size_t)type < COUNT_OF(types) ? &types[type] : NULL;
}

static inline const char *key_type_name(KeyType type)
{
    return key_type(type) != NULL ? key_type(type)->name : "newer type";
}

static inline bool key_type_is_unordered(KeyType type)
{
    return key_type(type) != NULL && key_type(type)->is_unordered;
}

#endif
