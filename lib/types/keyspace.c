/* Where a shard keeps the keys of each database. */
#include "types/keyspace.h"

#include "base/invariant.h"

enum {
    EXPIRY_BYTES = 8,
    EXPIRY_KEYSPACE_BIT = 0x80,

    /* The map's row has, for each database, its keyspace and that one's `swapped_at`. */
    MAP_ENTRY_BYTES = 1 + sizeof(uint64_t),
    MAP_BYTES = KEYSPACE_COUNT * MAP_ENTRY_BYTES,
};

uint32_t database_of_keyspace(const struct keyspace_map *map, uint32_t keyspace)
{
    uint32_t database = keyspace;

    while (keyspace_of_database(map, database) != keyspace) {
        database = keyspace_of_database(map, database);
    }
    return database;
}

struct keyspace_map *keyspace_map_read(const struct kv_source *source, struct arena *arena)
{
    Bytes row;

    if (!source->may_have_swapped || !source->get(source->context, ROW__SPACE__SETTINGS,
                                                  bytes_of_text(KEYSPACE_MAP_ROW), &row)) {
        return NULL;
    }

    struct keyspace_map *map = arena_zeroed(arena, 1, sizeof(*map));
    INVARIANT(row.len == MAP_BYTES);
    for (size_t database = 0; database < KEYSPACE_COUNT; database++) {
        const uint8_t *entry = row.data + database * MAP_ENTRY_BYTES;

        INVARIANT(entry[0] < KEYSPACE_COUNT);
        map->keyspaces[database] = entry[0];
        map->swapped_at[entry[0]] = bytes_read_u64(entry + 1);
    }
    return map;
}

struct keyspace_map *keyspace_map_swap(struct keyspace_map *map, uint32_t database, uint32_t other,
                                       uint64_t version, struct arena *arena)
{
    if (map == NULL) {
        map = arena_zeroed(arena, 1, sizeof(*map));
        for (size_t each = 0; each < KEYSPACE_COUNT; each++) {
            map->keyspaces[each] = (uint8_t)each;
        }
    }

    uint8_t keyspace = map->keyspaces[database];
    map->keyspaces[database] = map->keyspaces[other];
    map->keyspaces[other] = keyspace;
    map->swapped_at[map->keyspaces[database]] = version;
    map->swapped_at[map->keyspaces[other]] = version;
    return map;
}

Bytes keyspace_map_encode(const struct keyspace_map *map, struct arena *arena)
{
    uint8_t *row = arena_allocate(arena, MAP_BYTES);

    for (size_t database = 0; database < KEYSPACE_COUNT; database++) {
        uint8_t *entry = row + database * MAP_ENTRY_BYTES;

        entry[0] = map->keyspaces[database];
        bytes_write_u64(entry + 1, map->swapped_at[entry[0]]);
    }
    return bytes_of(row, MAP_BYTES);
}

static uint64_t size_in(Bytes row, size_t keyspace)
{
    INVARIANT(row.len == 0 || row.len == KEYSPACE_SIZES_BYTES);
    return row.len > 0 ? bytes_read_u64(row.data + keyspace * sizeof(uint64_t)) : 0;
}

void keyspace_read_sizes(const struct kv_source *source, uint64_t sizes[KEYSPACE_COUNT])
{
    Bytes row;

    if (!source->get(source->context, ROW__SPACE__SETTINGS, bytes_of_text(KEYSPACE_SIZES_ROW),
                     &row)) {
        row = (Bytes){0};
    }

    sizes[0] = source->key_count;
    for (size_t keyspace = 1; keyspace < KEYSPACE_COUNT; keyspace++) {
        sizes[keyspace] = size_in(row, keyspace);
        sizes[0] -= keyspace != DATABASE_SYSTEM ? sizes[keyspace] : 0;
    }
}

Bytes keyspace_sizes_after(Bytes row, const Changes *changes, uint8_t room[KEYSPACE_SIZES_BYTES])
{
    bool has_keys = false;

    bytes_write_u64(room, 0);
    for (size_t keyspace = 1; keyspace < KEYSPACE_COUNT; keyspace++) {
        uint64_t size = changes->clear ? 0 : size_in(row, keyspace);

        size += keyspace < changes->n_key_deltas ? (uint64_t)changes->key_deltas[keyspace] : 0;
        bytes_write_u64(room + keyspace * sizeof(uint64_t), size);
        has_keys |= size != 0;
    }
    return bytes_of(room, has_keys ? KEYSPACE_SIZES_BYTES : 0);
}

Bytes key_row_key(uint32_t keyspace, Bytes name, struct arena *arena)
{
    if (keyspace == 0) {
        return name;
    }

    uint8_t *row_key = arena_allocate(arena, 1 + name.len);
    row_key[0] = (uint8_t)keyspace;
    bytes_write(row_key + 1, name);
    return bytes_of(row_key, 1 + name.len);
}

bool changes_replace_keys(const Changes *changes)
{
    for (size_t i = 0; i < changes->n_ranges; i++) {
        if (changes->ranges[i]->space == ROW__SPACE__EXPIRIES) {
            return true;
        }
    }
    return changes->clear || changes->swaps;
}

static void add_range(Row__Space space, Bytes from, Bytes to, Changes *out, struct arena *arena)
{
    RowRange *range = message_create(&row_range__descriptor, arena);

    range->space = space;
    range->from = arena_copy_bytes(arena, from);
    range->to = arena_copy_bytes(arena, to);
    ARENA_APPEND(arena, out->ranges, out->n_ranges, range);
}

void keyspace_add_deletion(uint32_t keyspace, Changes *out, struct arena *arena)
{
    uint8_t from = (uint8_t)keyspace;
    uint8_t to = (uint8_t)(keyspace + 1);
    size_t prefix_bytes = keyspace == 0 ? 0 : 1;

    add_range(keyspace_space(keyspace), bytes_of(&from, prefix_bytes), bytes_of(&to, prefix_bytes),
              out, arena);
    add_range(ROW__SPACE__ELEMENTS, bytes_of(&from, 1), bytes_of(&to, 1), out, arena);
    add_range(ROW__SPACE__EXPIRIES, expiry_rows_start(keyspace, &from),
              expiry_rows_start(keyspace + 1, &to), out, arena);
}

Bytes expiry_rows_start(uint32_t keyspace, uint8_t *room)
{
    *room = (uint8_t)(EXPIRY_KEYSPACE_BIT + keyspace);
    return bytes_of(room, keyspace == 0 ? 0 : 1);
}

Bytes expiry_row_key(uint32_t keyspace, int64_t expiry_ms, Bytes name, struct arena *arena)
{
    uint8_t *row_key = arena_allocate(arena, 1 + EXPIRY_BYTES + name.len);
    size_t prefix_bytes = expiry_rows_start(keyspace, row_key).len;

    bytes_write_u64(row_key + prefix_bytes, (uint64_t)expiry_ms);
    bytes_write(row_key + prefix_bytes + EXPIRY_BYTES, name);
    return bytes_of(row_key, prefix_bytes + EXPIRY_BYTES + name.len);
}

int64_t expiry_row_split(Bytes row_key, uint32_t *keyspace, Bytes *name)
{
    size_t prefix_bytes = row_key.len > 0 && row_key.data[0] >= EXPIRY_KEYSPACE_BIT ? 1 : 0;
    size_t name_offset = prefix_bytes + EXPIRY_BYTES;

    INVARIANT(row_key.len >= name_offset);
    *keyspace = prefix_bytes > 0 ? row_key.data[0] - (uint32_t)EXPIRY_KEYSPACE_BIT : 0;
    *name = bytes_of(row_key.data + name_offset, row_key.len - name_offset);
    return (int64_t)bytes_read_u64(row_key.data + prefix_bytes);
}
