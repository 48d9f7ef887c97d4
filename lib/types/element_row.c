/* How an element of a collection is stored. */
#include "types/element_row.h"

#include <openssl/sha.h>

#include "base/checksum.h"

enum {
    FLAG_EXPIRES = 1,
    FLAG_LONG_NAME = 2,

    CHECKSUM_OFFSET = 1,
    FIXED_BYTES = 5,
    EXPIRY_BYTES = 8,
    LENGTH_BYTES = 4,
};

static bool is_long(Bytes name)
{
    return name.len > KEY_MAX_BYTES;
}

static uint32_t checksum_of_element(const struct element *element)
{
    return (uint32_t)hash_bytes(element->value, hash_bytes(element->name, 0));
}

Bytes element_position(KeyType type, Bytes name, uint8_t room[POSITION_MAX_BYTES])
{
    uint8_t *end = room;

    if (key_type_is_unordered(type)) {
        bytes_write_u64(end, hash_bytes(name, 0));
        end += NAME_HASH_BYTES;
    }
    end = bytes_write(end, bytes_of(name.data, min_u64(name.len, KEY_MAX_BYTES)));
    if (is_long(name)) {
        SHA256(name.data, name.len, end);
        end += NAME_DIGEST_BYTES;
    }
    return bytes_of(room, (size_t)(end - room));
}

Bytes element_encode(const struct element *element, struct arena *arena)
{
    size_t name_bytes = is_long(element->name) ? LENGTH_BYTES + element->name.len : 0;
    uint8_t *stored =
        arena_allocate(arena, FIXED_BYTES + EXPIRY_BYTES + name_bytes + element->value.len);
    uint8_t *end = stored + FIXED_BYTES;

    stored[0] = 0;
    bytes_write_u32(stored + CHECKSUM_OFFSET, checksum_of_element(element));
    if (element->expiry_ms != 0) {
        stored[0] |= FLAG_EXPIRES;
        bytes_write_u64(end, (uint64_t)element->expiry_ms);
        end += EXPIRY_BYTES;
    }
    if (is_long(element->name)) {
        stored[0] |= FLAG_LONG_NAME;
        bytes_write_u32(end, (uint32_t)element->name.len);
        end = bytes_write(end + LENGTH_BYTES, element->name);
    }
    end = bytes_write(end, element->value);
    return bytes_of(stored, (size_t)(end - stored));
}

static bool take(Bytes *rest, size_t size_bytes, Bytes *out)
{
    if (rest->len < size_bytes) {
        return false;
    }
    *out = bytes_of(rest->data, size_bytes);
    *rest = bytes_of(rest->data + size_bytes, rest->len - size_bytes);
    return true;
}

/* Takes the flagged fields off the front of the element's value. */
static bool take_options(uint8_t flags, struct element *element)
{
    Bytes field;

    if (flags & FLAG_EXPIRES) {
        if (!take(&element->value, EXPIRY_BYTES, &field)) {
            return false;
        }
        element->expiry_ms = (int64_t)bytes_read_u64(field.data);
    }
    return !(flags & FLAG_LONG_NAME) ||
           (take(&element->value, LENGTH_BYTES, &field) &&
            take(&element->value, bytes_read_u32(field.data), &element->name));
}

Failure__Reason element_decode(KeyType type, Bytes position, Bytes stored, struct element *out)
{
    Bytes fixed;
    Bytes hash;

    *out = (struct element){.name = position, .value = stored};
    if (!take(&out->value, FIXED_BYTES, &fixed) ||
        (key_type_is_unordered(type) && !take(&out->name, NAME_HASH_BYTES, &hash))) {
        return FAILURE__REASON__DAMAGED_RECORD;
    }
    if (fixed.data[0] & ~(FLAG_EXPIRES | FLAG_LONG_NAME)) {
        return FAILURE__REASON__UNKNOWN_RECORD;
    }
    return take_options(fixed.data[0], out) &&
                   checksum_of_element(out) == bytes_read_u32(fixed.data + CHECKSUM_OFFSET)
               ? FAILURE__REASON__NONE
               : FAILURE__REASON__DAMAGED_RECORD;
}
