/* Pieces of collections. */
#include "types/piece.h"

#include <inttypes.h>

#include "types/plain_piece.h"

Collection *piece_create(const struct collection *collection, struct arena *arena)
{
    Collection *self = message_create(&collection__descriptor, arena);

    self->type = collection->type;
    self->size = collection->size;
    self->state = collection->state;
    return self;
}

void piece_add(Collection *self, const struct element *element, struct arena *arena)
{
    Element *added = arena_allocate(arena, sizeof(*added));

    *added = (Element)ELEMENT__INIT;
    added->name = element->name;
    added->value = element->value;
    added->expiry_ms = element->expiry_ms;
    ARENA_APPEND(arena, self->elements, self->n_elements, added);
}

Collection *piece_read(struct kv_txn *txn, const struct kv_key *key, struct key_range positions,
                       enum direction direction, uint64_t limit_bytes)
{
    Collection *self = piece_create(key->collection, txn->arena);
    struct element_cursor cursor = element_cursor_begin(txn, key, positions, direction);
    uint64_t size_bytes = 0;

    self->id = collection_id(key->collection);
    self->continues = positions.from.len > 0;
    while (self->next.len == 0 && element_cursor_next(&cursor)) {
        size_t own_bytes = PIECE_ELEMENT_BYTES + cursor.element.name.len + cursor.element.value.len;

        if (self->n_elements > 0 && size_bytes >= limit_bytes) {
            Bytes successor = buffer_bytes(&cursor.position_room);
            self->next =
                arena_copy_bytes(txn->arena, direction == FORWARD ? cursor.position : successor);
        } else if (kv_charge(txn, COST_RETURNED, own_bytes)) {
            struct element element = element_cursor_keep(&cursor);
            piece_add(self, &element, txn->arena);
            size_bytes += own_bytes;
        }
    }
    element_cursor_release(&cursor);
    return self;
}

Collection *piece_of_changes(struct kv_txn *txn, const struct kv_key *key)
{
    const struct rowset *changes = &key->collection->changes;
    struct arena *arena = txn->arena;
    Collection *self = piece_create(key->collection, arena);

    self->continues = key->collection->is_stored;
    for (const struct rowset_row *row = rowset_first_range(changes); row; row = rowset_next(row)) {
        RowRange *range = message_create(&row_range__descriptor, arena);

        range->from = arena_copy_bytes(arena, row->key);
        range->to = arena_copy_bytes(arena, row->value);
        ARENA_APPEND(arena, self->deleted_ranges, self->n_deleted_ranges, range);
    }

    for (const struct rowset_row *row = rowset_first(changes); row != NULL && kv_is_sound(txn);
         row = rowset_next(row)) {
        Bytes position = arena_copy_bytes(arena, row->key);
        struct element element;

        if (row->value.len == 0) {
            ARENA_APPEND(arena, self->deleted, self->n_deleted, position);
        } else {
            txn->trouble =
                element_decode(self->type, position, arena_copy_bytes(arena, row->value), &element);
            piece_add(self, &element, arena);
        }
    }
    return self;
}

bool piece_validate(const Collection *self, struct error *error)
{
    if (self->type == KEY_TYPE__STRING || key_type(self->type) == NULL) {
        return error_set(error, "it has no type of collection that this version knows");
    }
    if (self->size > INT64_MAX || self->state.len > COLLECTION_STATE_MAX_BYTES) {
        return error_set(error, "its size or its state is too large");
    }
    if ((self->is_plain && !plain_piece_suits(self->type)) ||
        (self->start > 0 && !self->continues)) {
        return error_set(
            error, "its form does not suit its type, or it starts late and continues nothing");
    }
    for (size_t i = 0; i < self->n_elements; i++) {
        const Element *element = self->elements[i];
        double score = 0;

        if (self->is_plain && self->type == KEY_TYPE__ZSET &&
            !plain_score_decode(element->value, &score)) {
            return error_set(error, "its element %zu has no valid score", i + 1);
        }
        if (max_u64(element->name.len, element->value.len) > VALUE_MAX_BYTES) {
            return error_set(error, "its element %zu is past the limit of %" PRIu64 " MiB", i + 1,
                             VALUE_MAX_BYTES / MIB);
        }
        if (element->expiry_ms < 0) {
            return error_set(error, "its element %zu has a negative expiry", i + 1);
        }
    }
    return true;
}

Collection *piece_unpack(Bytes packed, struct arena *arena, struct error *error)
{
    Collection *self = message_unpack(&collection__descriptor, packed, arena);

    if (self == NULL) {
        error_set(error, "it is malformed");
    }
    return self != NULL && piece_validate(self, error) ? self : NULL;
}

static void write_rows(struct kv_txn *txn, struct kv_key *key, const Collection *self)
{
    bool counts = key_type_is_unordered(self->type) && self->size == 0;
    uint64_t size = counts ? elements_size(key) : self->size;

    for (size_t i = 0; i < self->n_deleted_ranges; i++) {
        const RowRange *range = self->deleted_ranges[i];
        elements_delete_range(txn, key, (struct key_range){range->from, range->to});
    }
    for (size_t i = 0; i < self->n_deleted; i++) {
        element_delete_at(txn, key, self->deleted[i]);
    }
    for (size_t i = 0; i < self->n_elements && kv_is_sound(txn); i++) {
        struct element element = element_in_piece(self->elements[i]);

        size += counts && !element_get(txn, key, element.name, NULL);
        element_put(txn, key, &element);
    }

    if (key->collection != NULL) {
        key->collection->cache = NULL;
    }
    elements_set_size(txn, key, size);
    elements_set_state(txn, key, self->state);

    /* Handlers rely on it that only a stream is ever empty. */
    if (size == 0 && self->type != KEY_TYPE__STREAM) {
        kv_delete(txn, key);
    }
}

static Failure__Reason write_plain(struct kv_txn *txn, struct kv_key *key, const Collection *self,
                                   int64_t expiry_ms)
{
    if (!self->continues) {
        kv_delete(txn, key);
    }

    Failure__Reason reason = plain_piece_write(txn, key, self);
    if (reason == FAILURE__REASON__NONE && key->present) {
        kv_set_expiry(txn, key, expiry_ms);
    }
    return reason;
}

Failure__Reason piece_write(struct kv_txn *txn, struct kv_key *key, const Collection *self,
                            int64_t expiry_ms)
{
    if (expiry_ms != 0 && expiry_ms <= kv_now_ms(txn)) {
        kv_set_expiry(txn, key, expiry_ms);
        return FAILURE__REASON__NONE;
    }
    if (self->continues && (!key->present || key->record.type != self->type)) {
        return FAILURE__REASON__NOTHING_TO_CONTINUE;
    }

    if (self->is_plain) {
        return write_plain(txn, key, self, expiry_ms);
    }
    if (!self->continues) {
        kv_create(txn, key, self->type);
    }
    kv_set_expiry(txn, key, expiry_ms);
    write_rows(txn, key, self);
    return FAILURE__REASON__NONE;
}
