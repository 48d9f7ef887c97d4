/* A collection's head, and what one transaction has done to its elements. Types use
 * types/elements.h, and only the first three fields here.
 *
 * The head is the value of the key's record: an object id, the size (8 bytes) and the state. The
 * id is the version at which the collection was made (8 bytes), and a count within that version
 * (4 bytes). The keys of its rows start with a prefix: the key's keyspace (1 byte), its place on
 * the ring (8 bytes) and the id. */
#ifndef TYPES_COLLECTION_H
#define TYPES_COLLECTION_H

#include "base/rowset_ranges.h"
#include "types/element_row.h"
#include "types/record.h"

enum {
    RING_POSITION_BYTES = 8,
    OBJECT_ID_BYTES = 12,
    OBJECT_ID_OFFSET = 1 + RING_POSITION_BYTES,
    COLLECTION_PREFIX_BYTES = OBJECT_ID_OFFSET + OBJECT_ID_BYTES,
    COLLECTION_STATE_MAX_BYTES = 256,

    /* Of a row's key, or of the key just after it. */
    ELEMENT_KEY_MAX_BYTES = COLLECTION_PREFIX_BYTES + POSITION_MAX_BYTES + 1,
};

struct collection {
    uint64_t size; /* as its type counts it */
    Bytes state;   /* for its type's own use */
    void *cache;   /* what its type has decoded, in the arena; NULL at first, and after a piece */

    KeyType type;
    uint8_t prefix[COLLECTION_PREFIX_BYTES];
    bool is_stored;        /* it is older than the transaction, so the source has rows */
    struct rowset changes; /* by position */
    size_t written_bytes;
    bool grows; /* known only on a full disk */
    bool is_deleted;
    struct collection *next;
};

/* Both live in the arena, but for `changes`. Decoding returns NULL if the head is damaged. */
struct collection *collection_create(KeyType type, uint32_t keyspace, Bytes key, uint64_t version,
                                     uint32_t count, struct arena *arena);
struct collection *collection_decode(const struct record *record, uint32_t keyspace, Bytes key,
                                     struct arena *arena);

Bytes collection_encode(const struct collection *self, struct arena *arena);

static inline Bytes collection_id(const struct collection *self)
{
    return bytes_of(self->prefix + OBJECT_ID_OFFSET, OBJECT_ID_BYTES);
}

/* Whether its rows would be in the right place for this key too. */
bool collection_suits_key(const struct collection *self, uint32_t keyspace, Bytes key);

/* From positions to the keys of rows, in `room`, and back. */
struct row_bounds {
    uint8_t from[ELEMENT_KEY_MAX_BYTES];
    uint8_t to[ELEMENT_KEY_MAX_BYTES];
};

Bytes collection_row_key(const struct collection *self, Bytes position,
                         uint8_t room[ELEMENT_KEY_MAX_BYTES]);
struct key_range collection_row_range(const struct collection *self, struct key_range positions,
                                      struct row_bounds *room);

static inline Bytes position_in_row_key(Bytes key)
{
    return bytes_of(key.data + COLLECTION_PREFIX_BYTES, key.len - COLLECTION_PREFIX_BYTES);
}

/* These add to `out` what it has changed, or the deletion of all its rows. */
void collection_add_changes(const struct collection *self, Changes *out, struct arena *arena);
void collection_add_deletion(const struct collection *self, Changes *out, struct arena *arena);

#endif
