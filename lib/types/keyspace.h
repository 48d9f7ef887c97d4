/* Where a shard keeps the keys of each database.
 *
 * A shard has as many keyspaces as there are databases, and a map from the one to the other, which
 * is all that SWAPDB changes. Keyspace 0 is the space KEYS, as in format 1. The others share the
 * space OTHER_KEYS, where a row's key is the keyspace (1 byte) and the user's key. */
#ifndef TYPES_KEYSPACE_H
#define TYPES_KEYSPACE_H

#include "types/kv_source.h"

#define KEYSPACE_COUNT (DATABASE_SYSTEM + 1)
#define USERS_KEYSPACES ((UINT32_C(1) << DATABASE_COUNT) - 1)

/* Rows of SETTINGS. The map is absent until the first swap. The sizes are 8 bytes for each
 * keyspace, or absent if all are 0; that of keyspace 0 is not kept there, but follows from the
 * shard's count of keys. */
#define KEYSPACE_MAP_ROW "databases"
#define KEYSPACE_SIZES_ROW "sizes"

enum {
    KEYSPACE_SIZES_BYTES = KEYSPACE_COUNT * sizeof(uint64_t)
};

/* Functions take NULL for the map of a shard that has never swapped. */
struct keyspace_map {
    uint8_t keyspaces[KEYSPACE_COUNT];   /* by database */
    uint64_t swapped_at[KEYSPACE_COUNT]; /* by keyspace: none of its keys has a lower version */
};

static inline uint32_t keyspace_of_database(const struct keyspace_map *map, uint32_t database)
{
    return map != NULL ? map->keyspaces[database] : database;
}

static inline uint64_t keyspace_swapped_at(const struct keyspace_map *map, uint32_t keyspace)
{
    return map != NULL ? map->swapped_at[keyspace] : 0;
}

uint32_t database_of_keyspace(const struct keyspace_map *map, uint32_t keyspace);

/* These live in the arena. */
struct keyspace_map *keyspace_map_read(const struct kv_source *source, struct arena *arena);
struct keyspace_map *keyspace_map_swap(struct keyspace_map *map, uint32_t database, uint32_t other,
                                       uint64_t version, struct arena *arena);
Bytes keyspace_map_encode(const struct keyspace_map *map, struct arena *arena);

/* How many keys each keyspace stores, expired ones included. */
void keyspace_read_sizes(const struct kv_source *source, uint64_t sizes[KEYSPACE_COUNT]);

/* The row of sizes after these changes, in `room`. */
Bytes keyspace_sizes_after(Bytes row, const Changes *changes, uint8_t room[KEYSPACE_SIZES_BYTES]);

static inline Row__Space keyspace_space(uint32_t keyspace)
{
    return keyspace == 0 ? ROW__SPACE__KEYS : ROW__SPACE__OTHER_KEYS;
}

/* The key of a key's row: the name itself, or a copy in the arena. */
Bytes key_row_key(uint32_t keyspace, Bytes name, struct arena *arena);

/* The reverse. False if the row is not that of a key. */
static inline bool key_row_name(const Row *row, uint32_t *keyspace, Bytes *name)
{
    if (row->space == ROW__SPACE__OTHER_KEYS) {
        *keyspace = row->key.data[0];
        *name = bytes_of(row->key.data + 1, row->key.len - 1);
        return true;
    }
    *keyspace = 0;
    *name = row->key;
    return row->space == ROW__SPACE__KEYS;
}

static inline bool row_is_of_key(const Row *row)
{
    return row->space == ROW__SPACE__KEYS || row->space == ROW__SPACE__OTHER_KEYS;
}

/* Whether keys may have changed that have no row among these: by a flush, or a swap. */
bool changes_replace_keys(const Changes *changes);

/* Adds the ranges that delete a keyspace's keys, expiries and elements. */
void keyspace_add_deletion(uint32_t keyspace, Changes *out, struct arena *arena);

/* The key of the EXPIRIES row for a key that expires: the expiry (8 bytes) and the name. But for
 * keyspace 0, a byte comes first: the keyspace plus 128, with which no expiry begins. */
Bytes expiry_row_key(uint32_t keyspace, int64_t expiry_ms, Bytes name, struct arena *arena);

/* The reverse: returns the expiry, and points `name` into `row_key`. */
int64_t expiry_row_split(Bytes row_key, uint32_t *keyspace, Bytes *name);

/* Where a keyspace's EXPIRIES rows begin, or with KEYSPACE_COUNT where the last one's end. */
Bytes expiry_rows_start(uint32_t keyspace, uint8_t *room);

#endif
