/* Plain pieces of lists and sorted sets. */
#include "types/plain_piece.h"

#include <math.h>

#include "types/list.h"
#include "types/zset.h"

static Bytes encode_number(uint64_t number, struct arena *arena)
{
    uint8_t *bytes = arena_allocate(arena, sizeof(number));

    bytes_write_u64(bytes, number);
    return bytes_of(bytes, sizeof(number));
}

Bytes plain_score_encode(double score, struct arena *arena)
{
    uint64_t bits = 0;

    memcpy(&bits, &score, sizeof(bits));
    return encode_number(bits, arena);
}

bool plain_score_decode(Bytes value, double *out)
{
    if (value.len != sizeof(*out)) {
        return false;
    }

    uint64_t bits = bytes_read_u64(value.data);
    memcpy(out, &bits, sizeof(*out));
    return !isnan(*out);
}

/* These return where the next piece starts, or 0 after the last. */
static uint64_t read_list(struct kv_txn *txn, const struct kv_key *key, uint64_t start,
                          uint64_t limit_bytes, Collection *piece)
{
    uint64_t left = elements_size(key) - min_u64(start, elements_size(key));
    struct list_cursor cursor = list_cursor_begin(txn, key, start, left, FORWARD);

    for (uint64_t size_bytes = 0; size_bytes <= limit_bytes && list_cursor_next(&cursor);) {
        size_bytes += PIECE_ELEMENT_BYTES + cursor.value.len;
        if (kv_charge(txn, COST_RETURNED, PIECE_ELEMENT_BYTES + cursor.value.len)) {
            piece_add(piece, &(struct element){.value = arena_copy_bytes(txn->arena, cursor.value)},
                      txn->arena);
        }
    }
    list_cursor_release(&cursor);
    piece->start = start;
    return piece->n_elements < left ? start + piece->n_elements : 0;
}

static uint64_t read_zset(struct kv_txn *txn, struct kv_key *key, uint64_t cursor,
                          uint64_t limit_bytes, Collection *piece)
{
    struct scored_list members = {0};
    uint64_t size_bytes = 0;

    do {
        uint64_t wanted = 1 + (limit_bytes - size_bytes) / PIECE_ELEMENT_BYTES / 2;
        struct scored_list page = zset_scan(txn, key, &cursor, wanted);

        for (size_t i = 0; i < page.count; i++) {
            size_bytes += PIECE_ELEMENT_BYTES + page.at[i].member.len;
            ARENA_APPEND(txn->arena, members.at, members.count, page.at[i]);
        }
    } while (cursor != 0 && size_bytes < limit_bytes);
    zset_finish(txn, key);

    if (kv_charge(txn, COST_RETURNED, size_bytes) && scored_sort(txn, members)) {
        for (size_t i = 0; i < members.count; i++) {
            Bytes score = plain_score_encode(members.at[i].score, txn->arena);
            piece_add(piece, &(struct element){.name = members.at[i].member, .value = score},
                      txn->arena);
        }
    }
    return cursor;
}

Collection *plain_piece_read(struct kv_txn *txn, struct kv_key *key, Bytes from,
                             uint64_t limit_bytes)
{
    if (!plain_piece_suits(key->record.type)) {
        return piece_read(txn, key, (struct key_range){.from = from}, FORWARD, limit_bytes);
    }

    Collection *self = message_create(&collection__descriptor, txn->arena);
    uint64_t start = from.len == sizeof(start) ? bytes_read_u64(from.data) : 0;
    uint64_t next = key->record.type == KEY_TYPE__LIST
                        ? read_list(txn, key, start, limit_bytes, self)
                        : read_zset(txn, key, start, limit_bytes, self);

    self->type = key->record.type;
    self->is_plain = true;
    self->id = collection_id(key->collection);
    self->continues = start > 0;
    if (next > 0) {
        self->next = encode_number(next, txn->arena);
    }
    return self;
}

/* A piece that says where it starts can be written twice. */
static Failure__Reason write_list(struct kv_txn *txn, struct kv_key *key, const Collection *piece)
{
    Bytes *values = arena_allocate(txn->arena, piece->n_elements * sizeof(*values));

    if (piece->start > elements_size(key)) {
        return FAILURE__REASON__NOTHING_TO_CONTINUE;
    }
    if (piece->start > 0 && piece->start < elements_size(key)) {
        list_drop(txn, key, LIST_RIGHT, elements_size(key) - piece->start);
    }
    for (size_t i = 0; i < piece->n_elements; i++) {
        values[i] = piece->elements[i]->value;
    }
    if (piece->n_elements > 0) {
        list_push(txn, key, LIST_RIGHT, values, piece->n_elements);
    }
    return FAILURE__REASON__NONE;
}

static void write_zset(struct kv_txn *txn, struct kv_key *key, const Collection *piece)
{
    for (size_t i = 0; i < piece->n_elements && kv_is_sound(txn); i++) {
        struct scored element = {piece->elements[i]->name, 0};
        double old = 0;

        plain_score_decode(piece->elements[i]->value, &element.score);
        zset_put(txn, key, element, zset_score(txn, key, element.member, &old) ? &old : NULL);
    }
    zset_finish(txn, key);
}

Failure__Reason plain_piece_write(struct kv_txn *txn, struct kv_key *key, const Collection *self)
{
    if (self->type == KEY_TYPE__LIST) {
        return write_list(txn, key, self);
    }
    write_zset(txn, key, self);
    return FAILURE__REASON__NONE;
}
