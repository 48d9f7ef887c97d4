/* How a key's value is stored. */
#include "types/record.h"

#include "types/key_type.h"

enum {
    FLAG_EXPIRES = 1,
    FLAG_CHUNKED = 2,

    TYPE_OFFSET = 0,
    FLAGS_OFFSET = 1,
    VERSION_OFFSET = 2,
    EXPIRY_OFFSET = 10,
    EXPIRY_BYTES = 8,
    CHECKSUM_BYTES = 4,
};

static size_t header_bytes(bool expires)
{
    return EXPIRY_OFFSET + (expires ? EXPIRY_BYTES : 0U) + CHECKSUM_BYTES;
}

Failure__Reason record_decode(Bytes stored, struct record *out)
{
    if (stored.len <= FLAGS_OFFSET) {
        return FAILURE__REASON__DAMAGED_RECORD;
    }

    KeyType type = (KeyType)(stored.data[TYPE_OFFSET] - 1);
    int known_flags = FLAG_EXPIRES | (type == KEY_TYPE__STRING ? FLAG_CHUNKED : 0);
    if (key_type(type) == NULL || (stored.data[FLAGS_OFFSET] & ~known_flags)) {
        return FAILURE__REASON__UNKNOWN_RECORD;
    }

    bool expires = stored.data[FLAGS_OFFSET] & FLAG_EXPIRES;
    size_t header = header_bytes(expires);
    if (stored.len < header) {
        return FAILURE__REASON__DAMAGED_RECORD;
    }

    *out = (struct record){
        .version = bytes_read_u64(stored.data + VERSION_OFFSET),
        .expiry_ms = expires ? (int64_t)bytes_read_u64(stored.data + EXPIRY_OFFSET) : 0,
        .checksum = bytes_read_u32(stored.data + header - CHECKSUM_BYTES),
        .type = type,
        .value = bytes_of(stored.data + header, stored.len - header),
        .is_chunked = stored.data[FLAGS_OFFSET] & FLAG_CHUNKED,
    };
    return FAILURE__REASON__NONE;
}

Bytes record_encode(const struct record *record, struct arena *arena)
{
    bool expires = record->expiry_ms != 0;
    size_t header = header_bytes(expires);
    uint8_t *stored = arena_allocate(arena, header + record->value.len);

    stored[TYPE_OFFSET] = (uint8_t)(record->type + 1);
    stored[FLAGS_OFFSET] = (expires ? FLAG_EXPIRES : 0) | (record->is_chunked ? FLAG_CHUNKED : 0);
    bytes_write_u64(stored + VERSION_OFFSET, record->version);
    if (expires) {
        bytes_write_u64(stored + EXPIRY_OFFSET, (uint64_t)record->expiry_ms);
    }
    bytes_write_u32(stored + header - CHECKSUM_BYTES, record->checksum);
    bytes_write(stored + header, record->value);
    return bytes_of(stored, header + record->value.len);
}
