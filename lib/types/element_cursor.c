/* Walks the elements of a collection: the source's, under what the transaction has written. */
#include "types/elements.h"

struct element_cursor element_cursor_begin(struct kv_txn *txn, const struct kv_key *key,
                                           struct key_range positions, enum direction direction)
{
    return (struct element_cursor){
        .txn = txn,
        .key = key,
        .direction = direction,
        .ahead = positions,
        .has_ended = key_range_is_empty(positions),
    };
}

/* The source's nearest row in the range that the transaction's own ranges do not hide. */
static bool seek_stored(const struct element_cursor *self, struct key_range range, Bytes *position,
                        Bytes *stored)
{
    const struct collection *collection = self->key->collection;
    const struct kv_source *source = &self->txn->source;
    const struct rowset_row *hiding = NULL;
    struct row_bounds room;

    do {
        hiding =
            self->direction == FORWARD ? rowset_range_at(&collection->changes, range.from) : NULL;
        if (hiding == NULL) {
            if (!source->seek(source->context, ROW__SPACE__ELEMENTS,
                              collection_row_range(collection, range, &room), self->direction,
                              position, stored)) {
                return false;
            }
            *position = position_in_row_key(*position);
            hiding = rowset_range_at(&collection->changes, *position);
        }
    } while (hiding != NULL && kv_charge(self->txn, COST_WORK, COST_OF_ROW) &&
             key_range_skip(&range, self->direction, deleted_range_of(hiding)));
    return hiding == NULL;
}

/* The nearest row ahead, which may be a deletion. */
static bool seek_any(const struct element_cursor *self, Bytes *position, Bytes *stored)
{
    const struct collection *collection = self->key->collection;
    const struct rowset_row *own =
        rowset_seek_in(&collection->changes, self->ahead, self->direction);
    struct key_range range = self->ahead;

    if (own != NULL) {
        key_range_stop_at(&range, self->direction, own->key);
    }
    if (collection->is_stored && !key_range_is_empty(range) &&
        seek_stored(self, range, position, stored) &&
        (own == NULL || key_comes_sooner(self->direction, *position, own->key))) {
        return true;
    }
    if (own != NULL) {
        *position = own->key;
        *stored = own->value;
    }
    return own != NULL;
}

bool element_cursor_next(struct element_cursor *self)
{
    struct kv_txn *txn = self->txn;
    Bytes position;
    Bytes stored = {0};

    while (stored.len == 0) {
        if (self->has_ended || self->key->collection == NULL || !kv_is_sound(txn) ||
            !seek_any(self, &position, &stored) ||
            !kv_charge(txn, COST_WORK, COST_OF_STEP + position.len + stored.len)) {
            return false;
        }

        struct key_range passed = key_range_of_key(position, &self->position_room);
        self->position = passed.from;
        self->has_ended = !key_range_skip(&self->ahead, self->direction, passed);
    }

    self->row_room.size = 0;
    buffer_append(&self->row_room, stored);
    txn->trouble = element_decode(self->key->record.type, self->position,
                                  buffer_bytes(&self->row_room), &self->element);
    return kv_is_sound(txn);
}

struct element element_cursor_keep(const struct element_cursor *self)
{
    return (struct element){
        .name = arena_copy_bytes(self->txn->arena, self->element.name),
        .value = arena_copy_bytes(self->txn->arena, self->element.value),
        .expiry_ms = self->element.expiry_ms,
    };
}

void element_cursor_release(struct element_cursor *self)
{
    buffer_release(&self->position_room);
    buffer_release(&self->row_room);
}
