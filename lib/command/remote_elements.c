/* The elements that the commands of a remote_txn have asked for. */
#include "command/remote_elements.h"

#include "base/checksum.h"
#include "command/op.h"
#include "types/piece.h"

#define FIRST_PAGE_BYTES (4 * KIB)

enum {
    PAGE_GROWTH = 4
};

/* The last byte of a key of `edges`. */
enum edge_kind {
    EDGE_FORWARD = FORWARD,
    EDGE_BACKWARD = BACKWARD,
    EDGE_ROW,
};

static Bytes edge_key(Bytes row_key, enum edge_kind kind, uint8_t room[ELEMENT_KEY_MAX_BYTES + 1])
{
    *bytes_write(room, row_key) = (uint8_t)kind;
    return bytes_of(room, row_key.len + 1);
}

void remote_elements_add_head(struct remote_elements *self, size_t key_position)
{
    const struct collection *collection = self->txn->keys[key_position]->collection;
    Bytes prefix = bytes_of(collection->prefix, sizeof(collection->prefix));

    rowset_put(&self->heads, prefix, (Bytes){0})->mark = key_position;
}

static void add_rows(struct remote_elements *self, const struct collection *collection,
                     const Collection *piece)
{
    uint8_t position[POSITION_MAX_BYTES];
    uint8_t key[ELEMENT_KEY_MAX_BYTES];

    for (size_t i = 0; i < piece->n_elements; i++) {
        struct element element = element_in_piece(piece->elements[i]);
        Bytes at = element_position(collection->type, element.name, position);

        rowset_put(&self->rows, collection_row_key(collection, at, key),
                   element_encode(&element, self->txn->arena));
    }
}

void remote_elements_add_piece(struct remote_elements *self, Op *fetch, const Result *result)
{
    const struct collection *collection = kv_find(self->txn, fetch->key)->collection;
    bool is_backward = fetch->flags & OP__FLAG__BACKWARD;
    struct key_range covered = {fetch->value, fetch->expected};
    struct row_bounds bounds;
    struct error error;

    if (collection == NULL || !kv_charge(self->txn, COST_WORK, result->value.len)) {
        return;
    }

    const Collection *piece = piece_unpack(result->value, self->txn->arena, &error);
    if (piece == NULL || checksum_of(result->value) != result->checksum) {
        self->txn->trouble = FAILURE__REASON__DAMAGED_RECORD;
        return;
    }

    if (piece->next.len > 0) {
        uint8_t room[ELEMENT_KEY_MAX_BYTES + 1];
        Bytes edge = collection_row_key(collection, piece->next, bounds.from);

        rowset_put(&self->edges, edge_key(edge, is_backward ? EDGE_BACKWARD : EDGE_FORWARD, room),
                   bytes_of(&fetch, sizeof(fetch)));
        *(is_backward ? &covered.from : &covered.to) = piece->next;
    }
    rowset_delete_range(&self->rows, collection_row_range(collection, covered, &bounds), 0);
    add_rows(self, collection, piece);
}

static void add_fetch(struct remote_elements *self, struct key_range range, enum edge_kind kind)
{
    Bytes prefix = bytes_of(range.from.data, COLLECTION_PREFIX_BYTES);
    const struct kv_key *key = self->txn->keys[rowset_get(&self->heads, prefix)->mark];
    struct arena *arena = self->fetch_arena;
    Op *fetch = op_create(OP__KIND__GET_ELEMENTS, key->name, arena);

    fetch->database = key->keyspace;
    fetch->flags = kind == EDGE_BACKWARD ? OP__FLAG__BACKWARD : OP__FLAG__NONE;
    fetch->number = kind == EDGE_ROW ? 0 : FIRST_PAGE_BYTES;
    fetch->value = arena_copy_bytes(arena, position_in_row_key(range.from));
    if (bytes_start_with(range.to, prefix)) {
        fetch->expected = arena_copy_bytes(arena, position_in_row_key(range.to));
    }
    ARENA_APPEND(arena, self->new_fetches, self->new_fetch_count, fetch);
}

/* Returns false, as for an absent row. */
static bool miss(struct remote_elements *self, struct key_range range, enum edge_kind kind)
{
    uint8_t room[ELEMENT_KEY_MAX_BYTES + 1];
    Bytes edge = edge_key(kind == EDGE_BACKWARD ? range.to : range.from, kind, room);
    const struct rowset_row *known = rowset_get(&self->edges, edge);

    if (known == NULL) {
        add_fetch(self, range, kind);
    } else if (known->value.len > 0) {
        Op *fetch = NULL;
        memcpy(&fetch, known->value.data, sizeof(fetch));
        fetch->number *= PAGE_GROWTH;
    }
    rowset_put(&self->edges, edge, (Bytes){0});
    self->misses++;
    return false;
}

bool remote_elements_get(struct remote_elements *self, Bytes key, Bytes *value)
{
    const struct rowset_row *row = rowset_get(&self->rows, key);

    if (row != NULL) {
        *value = row->value;
    } else if (rowset_range_at(&self->rows, key) == NULL) {
        struct buffer room = {0};
        miss(self, key_range_of_key(key, &room), EDGE_ROW);
        buffer_release(&room);
    }
    return row != NULL;
}

/* The fetched range in which a walk of this one starts, or NULL. */
static const struct rowset_row *coverage_of(const struct remote_elements *self,
                                            struct key_range range, enum direction direction)
{
    if (direction == FORWARD || self->rows.ranges == NULL) {
        return rowset_range_at(&self->rows, range.from);
    }

    const struct rowset_row *last = rowset_seek_back(self->rows.ranges, &range.to);
    return last != NULL && !end_is_later(range.to, last->value) ? last : NULL;
}

bool remote_elements_seek(struct remote_elements *self, struct key_range range,
                          enum direction direction, Bytes *key, Bytes *value)
{
    const struct rowset_row *covered = coverage_of(self, range, direction);
    const struct rowset_row *row = rowset_seek_in(&self->rows, range, direction);

    if (covered != NULL && row != NULL && key_range_has(deleted_range_of(covered), row->key)) {
        *key = row->key;
        *value = row->value;
        return true;
    }
    if (covered != NULL && !key_range_skip(&range, direction, deleted_range_of(covered))) {
        return false;
    }
    return miss(self, range, (enum edge_kind)direction);
}

void remote_elements_release(struct remote_elements *self)
{
    rowset_release(&self->rows);
    rowset_release(&self->heads);
    rowset_release(&self->edges);
}
