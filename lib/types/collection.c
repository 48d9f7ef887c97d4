/* A collection's head, and the keys of its rows. */
#include "types/collection.h"

#include "base/checksum.h"
#include "ring/map.h"

enum {
    SIZE_OFFSET = OBJECT_ID_BYTES,
    STATE_OFFSET = SIZE_OFFSET + sizeof(uint64_t),
};

struct collection *collection_create(KeyType type, uint32_t keyspace, Bytes key, uint64_t version,
                                     uint32_t count, struct arena *arena)
{
    struct collection *self = arena_zeroed(arena, 1, sizeof(*self));

    self->type = type;
    self->prefix[0] = (uint8_t)keyspace;
    bytes_write_u64(self->prefix + 1, ring_position_of(key));
    bytes_write_u64(self->prefix + OBJECT_ID_OFFSET, version);
    bytes_write_u32(self->prefix + OBJECT_ID_OFFSET + sizeof(version), count);
    return self;
}

struct collection *collection_decode(const struct record *record, uint32_t keyspace, Bytes key,
                                     struct arena *arena)
{
    Bytes head = record->value;

    if (head.len < STATE_OFFSET || checksum_of(head) != record->checksum) {
        return NULL;
    }

    struct collection *self = collection_create(record->type, keyspace, key, 0, 0, arena);
    memcpy(self->prefix + OBJECT_ID_OFFSET, head.data, OBJECT_ID_BYTES);
    self->size = bytes_read_u64(head.data + SIZE_OFFSET);
    self->state =
        arena_copy_bytes(arena, bytes_of(head.data + STATE_OFFSET, head.len - STATE_OFFSET));
    self->is_stored = true;
    return self;
}

Bytes collection_encode(const struct collection *self, struct arena *arena)
{
    uint8_t *head = arena_allocate(arena, STATE_OFFSET + self->state.len);

    bytes_write(head, collection_id(self));
    bytes_write_u64(head + SIZE_OFFSET, self->size);
    bytes_write(head + STATE_OFFSET, self->state);
    return bytes_of(head, STATE_OFFSET + self->state.len);
}

bool collection_suits_key(const struct collection *self, uint32_t keyspace, Bytes key)
{
    return self->prefix[0] == keyspace && bytes_read_u64(self->prefix + 1) == ring_position_of(key);
}

/* No position can tell a longer bound from its first bytes. */
Bytes collection_row_key(const struct collection *self, Bytes position,
                         uint8_t room[ELEMENT_KEY_MAX_BYTES])
{
    position.len = min_u64(position.len, POSITION_MAX_BYTES + 1);
    memcpy(room, self->prefix, COLLECTION_PREFIX_BYTES);
    bytes_write(room + COLLECTION_PREFIX_BYTES, position);
    return bytes_of(room, COLLECTION_PREFIX_BYTES + position.len);
}

struct key_range collection_row_range(const struct collection *self, struct key_range positions,
                                      struct row_bounds *room)
{
    Bytes from = collection_row_key(self, positions.from, room->from);
    Bytes to = collection_row_key(self, positions.to, room->to);

    return (struct key_range){from, positions.to.len > 0 ? to : key_past_prefix(to)};
}

static void add_range(const struct collection *self, struct key_range positions, Changes *out,
                      struct arena *arena)
{
    struct row_bounds room;
    struct key_range keys = collection_row_range(self, positions, &room);
    RowRange *range = message_create(&row_range__descriptor, arena);

    range->space = ROW__SPACE__ELEMENTS;
    range->from = arena_copy_bytes(arena, keys.from);
    range->to = arena_copy_bytes(arena, keys.to);
    ARENA_APPEND(arena, out->ranges, out->n_ranges, range);
}

void collection_add_changes(const struct collection *self, Changes *out, struct arena *arena)
{
    uint8_t room[ELEMENT_KEY_MAX_BYTES];

    for (const struct rowset_row *each = rowset_first_range(&self->changes); each != NULL;
         each = rowset_next(each)) {
        add_range(self, deleted_range_of(each), out, arena);
    }
    for (const struct rowset_row *each = rowset_first(&self->changes); each != NULL;
         each = rowset_next(each)) {
        Row *row = arena_allocate(arena, sizeof(*row));

        *row = (Row)ROW__INIT;
        row->space = ROW__SPACE__ELEMENTS;
        row->key = arena_copy_bytes(arena, collection_row_key(self, each->key, room));
        row->value = arena_copy_bytes(arena, each->value);
        ARENA_APPEND(arena, out->rows, out->n_rows, row);
    }
}

void collection_add_deletion(const struct collection *self, Changes *out, struct arena *arena)
{
    if (self->is_stored) {
        add_range(self, (struct key_range){0}, out, arena);
    }
}
