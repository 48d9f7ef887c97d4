/* Reads and changes the elements of a collection. */
#include "types/elements.h"

#include "base/invariant.h"

/* What a row takes beside its name and value. */
enum {
    ROW_OVERHEAD_BYTES = COLLECTION_PREFIX_BYTES + 16
};

/* NULL on trouble, and for an absent key. */
static struct collection *change(struct kv_txn *txn, struct kv_key *key, size_t written_bytes)
{
    return key->collection != NULL && kv_charge(txn, COST_WRITTEN, written_bytes) &&
                   kv_touch(txn, key)
               ? key->collection
               : NULL;
}

static struct collection *change_rows(struct kv_txn *txn, struct kv_key *key, size_t size_bytes)
{
    return kv_charge(txn, COST_WORK, COST_OF_ROW)
               ? change(txn, key, ROW_OVERHEAD_BYTES + size_bytes)
               : NULL;
}

void elements_set_size(struct kv_txn *txn, struct kv_key *key, uint64_t size)
{
    struct collection *collection = change(txn, key, 0);

    /* Only an imported size comes so far. A backup that had it could not be restored. */
    if (collection != NULL && size > INT64_MAX) {
        txn->trouble = FAILURE__REASON__DAMAGED_RECORD;
    } else if (collection != NULL) {
        collection->size = size;
    }
}

void elements_set_state(struct kv_txn *txn, struct kv_key *key, Bytes state)
{
    struct collection *collection = change(txn, key, 0);

    INVARIANT(state.len <= COLLECTION_STATE_MAX_BYTES);
    if (collection != NULL && kv_charge(txn, COST_WORK, state.len)) {
        collection->state = arena_copy_bytes(txn->arena, state);
    }
}

/* Empty if there is no such row. */
static Bytes get_row(struct kv_txn *txn, const struct collection *collection, Bytes position)
{
    const struct rowset_row *own = rowset_get(&collection->changes, position);
    uint8_t room[ELEMENT_KEY_MAX_BYTES];
    Bytes stored = {0};

    if (own != NULL) {
        return own->value;
    }
    return collection->is_stored && rowset_range_at(&collection->changes, position) == NULL &&
                   txn->source.get(txn->source.context, ROW__SPACE__ELEMENTS,
                                   collection_row_key(collection, position, room), &stored)
               ? stored
               : (Bytes){0};
}

bool element_get(struct kv_txn *txn, const struct kv_key *key, Bytes name, struct element *out)
{
    const struct collection *collection = key->collection;
    uint8_t room[POSITION_MAX_BYTES];

    if (collection == NULL || !kv_charge(txn, COST_WORK, COST_OF_ROW + name.len)) {
        return false;
    }

    Bytes position = element_position(collection->type, name, room);
    Bytes stored = get_row(txn, collection, position);
    if (stored.len == 0 || !kv_charge(txn, COST_WORK, stored.len)) {
        return false;
    }
    if (out != NULL) {
        txn->trouble = element_decode(collection->type, arena_copy_bytes(txn->arena, position),
                                      arena_copy_bytes(txn->arena, stored), out);
    }
    return kv_is_sound(txn);
}

void element_put(struct kv_txn *txn, struct kv_key *key, const struct element *element)
{
    size_t size_bytes = element->name.len + element->value.len;
    struct collection *collection = change_rows(txn, key, size_bytes);
    uint8_t room[POSITION_MAX_BYTES];

    if (collection == NULL) {
        return;
    }

    Bytes position = element_position(collection->type, element->name, room);
    Bytes stored = element_encode(element, txn->arena);
    if (txn->source.disk_full && !collection->grows) {
        collection->grows = stored.len > get_row(txn, collection, position).len;
    }
    collection->written_bytes += size_bytes;
    rowset_put(&collection->changes, position, stored);
}

void element_put_packed(struct kv_txn *txn, struct kv_key *key, const struct element *element)
{
    struct collection *collection = key->collection;
    uint8_t room[POSITION_MAX_BYTES];

    if (collection == NULL || !kv_charge(txn, COST_WORK, element->value.len)) {
        return;
    }

    Bytes position = element_position(collection->type, element->name, room);
    Bytes stored = element_encode(element, txn->arena);
    const struct rowset_row *own = rowset_get(&collection->changes, position);
    if (own != NULL ? !change(txn, key, stored.len - min_u64(own->value.len, stored.len))
                    : !change_rows(txn, key, element->name.len + element->value.len)) {
        return;
    }
    if (txn->source.disk_full && !collection->grows) {
        collection->grows = stored.len > get_row(txn, collection, position).len;
    }
    rowset_put(&collection->changes, position, stored);
}

void element_delete_at(struct kv_txn *txn, struct kv_key *key, Bytes position)
{
    struct collection *collection = change_rows(txn, key, position.len);

    if (collection != NULL && collection->is_stored && position.len <= POSITION_MAX_BYTES) {
        rowset_put(&collection->changes, position, (Bytes){0});
    } else if (collection != NULL) {
        rowset_remove(&collection->changes, position);
    }
}

void element_delete(struct kv_txn *txn, struct kv_key *key, Bytes name)
{
    uint8_t room[POSITION_MAX_BYTES];

    element_delete_at(txn, key, element_position(key->record.type, name, room));
}

void elements_delete_range(struct kv_txn *txn, struct kv_key *key, struct key_range positions)
{
    struct collection *collection = change_rows(txn, key, positions.from.len + positions.to.len);

    if (collection != NULL) {
        rowset_delete_range(&collection->changes, positions, 0);
    }
}

/* A stream packs its entries into rows, and so does a small sorted set. */
static uint64_t least_rows(const struct kv_key *key)
{
    return key->record.type != KEY_TYPE__STREAM && elements_size(key) > COLLECTION_STATE_MAX_BYTES
               ? elements_size(key)
               : 0;
}

bool elements_foresee(struct kv_txn *txn, uint64_t reads, uint64_t writes, uint64_t size_bytes)
{
    struct cost least = {{0}};

    least.of[COST_WORK] =
        min_u64(reads, UINT32_MAX) * COST_OF_STEP + min_u64(writes, UINT32_MAX) * COST_OF_ROW;
    least.of[COST_WRITTEN] = min_u64(writes, UINT32_MAX) * ROW_OVERHEAD_BYTES + size_bytes;
    cost_add(&least, txn->cost);
    if (kv_is_sound(txn) && !cost_is_within(least, txn->budget)) {
        txn->cost = least;
        txn->trouble = FAILURE__REASON__TRANSACTION_TOO_LARGE;
    }
    return kv_is_sound(txn);
}

void elements_copy(struct kv_txn *txn, struct kv_key *from, struct kv_key *to)
{
    struct element_cursor cursor = element_cursor_begin(txn, from, (struct key_range){0}, FORWARD);

    INVARIANT(from != to && from->collection != NULL);
    elements_foresee(txn, least_rows(from), least_rows(from), 0);
    kv_create(txn, to, from->record.type);
    elements_set_size(txn, to, from->collection->size);
    elements_set_state(txn, to, from->collection->state);
    while (element_cursor_next(&cursor)) {
        element_put(txn, to, &cursor.element);
    }
    element_cursor_release(&cursor);
    kv_set_expiry(txn, to, from->record.expiry_ms);
}

bool elements_move_copies(const struct kv_txn *txn, const struct kv_key *from,
                          const struct kv_key *to)
{
    return txn->source.is_copy || !collection_suits_key(from->collection, to->keyspace, to->name);
}

void elements_move(struct kv_txn *txn, struct kv_key *from, struct kv_key *to)
{
    if (!elements_move_copies(txn, from, to)) {
        kv_hand_over(txn, from, to);
    } else {
        elements_copy(txn, from, to);
        kv_delete(txn, from);
    }
}
