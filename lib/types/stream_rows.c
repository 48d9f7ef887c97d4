/* The names and values of a stream's rows. */
#include "types/stream_rows.h"

#include <openssl/sha.h>

enum {
    TAG_PLAIN_MAX_BYTES = 64,
    TAG_OF_DIGEST = 255,
};

Bytes stream_row_join(struct kv_txn *txn, Bytes prefix, Bytes rest)
{
    uint8_t *name = arena_allocate(txn->arena, prefix.len + rest.len);

    bytes_write(bytes_write(name, prefix), rest);
    return bytes_of(name, prefix.len + rest.len);
}

Bytes stream_row_name(struct kv_txn *txn, Bytes prefix, struct stream_id id)
{
    uint8_t stored[STREAM_ID_BYTES];

    stream_id_write(stored, id);
    return stream_row_join(txn, prefix, bytes_of(stored, sizeof(stored)));
}

Bytes stream_row_tagged(struct kv_txn *txn, Bytes prefix, Bytes name, const char *suffix)
{
    uint8_t digest[SHA256_DIGEST_LENGTH] = {0};
    bool is_plain = name.len <= TAG_PLAIN_MAX_BYTES;
    Bytes body = is_plain ? name : bytes_of(digest, sizeof(digest));
    size_t size_bytes = prefix.len + 1 + body.len + strlen(suffix);
    uint8_t *start = arena_allocate(txn->arena, size_bytes);
    uint8_t *end = bytes_write(start, prefix);

    if (!is_plain && kv_charge(txn, COST_WORK, name.len)) {
        SHA256(name.data, name.len, digest);
    }
    *end++ = is_plain ? (uint8_t)name.len : TAG_OF_DIGEST;
    bytes_write(bytes_write(end, body), bytes_of_text(suffix));
    return bytes_of(start, size_bytes);
}

struct key_range stream_rows_under(struct kv_txn *txn, Bytes prefix)
{
    return (struct key_range){prefix, key_past_prefix(arena_copy_bytes(txn->arena, prefix))};
}

struct key_range stream_rows_between(struct kv_txn *txn, Bytes prefix, struct stream_range ids)
{
    return (struct key_range){
        .from = stream_row_name(txn, prefix, ids.first),
        .to = key_past_prefix(stream_row_name(txn, prefix, ids.last)),
    };
}

Bytes stream_row_encode(struct kv_txn *txn, uint64_t *const *fields, size_t count, Bytes tail)
{
    size_t fixed_bytes = count * sizeof(uint64_t);
    uint8_t *value = arena_allocate(txn->arena, fixed_bytes + tail.len);

    for (size_t i = 0; i < count; i++) {
        bytes_write_u64(value + i * sizeof(uint64_t), *fields[i]);
    }
    bytes_write(value + fixed_bytes, tail);
    return bytes_of(value, fixed_bytes + tail.len);
}

static bool set_damaged(struct kv_txn *txn)
{
    if (kv_is_sound(txn)) {
        txn->trouble = FAILURE__REASON__DAMAGED_RECORD;
    }
    return false;
}

bool stream_row_decode(struct kv_txn *txn, Bytes value, uint64_t *const *fields, size_t count,
                       Bytes *tail)
{
    size_t fixed_bytes = count * sizeof(uint64_t);

    if (value.len < fixed_bytes || (value.len > fixed_bytes && tail == NULL)) {
        return set_damaged(txn);
    }
    for (size_t i = 0; i < count; i++) {
        *fields[i] = bytes_read_u64(value.data + i * sizeof(uint64_t));
    }
    if (tail != NULL) {
        *tail = bytes_of(value.data + fixed_bytes, value.len - fixed_bytes);
    }
    return true;
}

struct stream_cursor stream_cursor_begin(struct kv_txn *txn, const struct kv_key *key, Bytes prefix,
                                         struct stream_range ids, enum direction direction)
{
    struct stream_cursor self = {
        .rows = element_cursor_begin(txn, key, stream_rows_between(txn, prefix, ids), direction),
        .prefix_bytes = prefix.len,
    };

    self.rows.has_ended |= stream_id_is_before(ids.last, ids.first);
    return self;
}

bool stream_cursor_next(struct stream_cursor *self)
{
    const struct element *row = &self->rows.element;

    if (!element_cursor_next(&self->rows)) {
        return false;
    }
    if (row->name.len != self->prefix_bytes + STREAM_ID_BYTES) {
        return set_damaged(self->rows.txn);
    }
    self->id = stream_id_read(row->name.data + self->prefix_bytes);
    self->value = row->value;
    return true;
}

void stream_cursor_release(struct stream_cursor *self)
{
    element_cursor_release(&self->rows);
}

bool stream_cursor_peek(struct stream_cursor *self)
{
    bool found = stream_cursor_next(self);

    stream_cursor_release(self);
    return found;
}
