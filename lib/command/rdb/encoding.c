/* The numbers and strings of Redis's RDB format. */
#include "command/rdb/encoding.h"

#include <limits.h>

#include "types/number.h"

/* Jones's, with its bits reversed. */
#define CRC_POLYNOMIAL 0x95ac9329ac4bc9b5U

enum {
    RDB_VERSION = 10, /* that of Redis 7.0 */
    VERSION_BYTES = 2,
    CRC_BYTES = 8,
    CRC_WORK_PER_BYTE = 2,

    LENGTH_14_BITS = 0x40,
    LENGTH_32_BITS = 0x80,
    LENGTH_64_BITS = 0x81,
    STRING_INT8 = 0xc0,
    STRING_INT32 = 0xc2,
    STRING_LZF = 0xc3,

    /* An LZF instruction is 000nnnnn and n + 1 bytes, or nnnddddd dddddddd, which repeats n + 2
     * bytes from d + 1 back. If that n is 7, a byte in between is added to it. */
    LZF_COUNT_UNIT = 0x20,
    LZF_LONG_COUNT = 7,
};

static uint64_t crc_of(Bytes bytes)
{
    uint64_t table[UINT8_MAX + 1] = {0};
    uint64_t crc = 1;

    /* The table is linear, so each power of two gives all the entries below the next. */
    for (size_t bit = (UINT8_MAX + 1) / 2; bit > 0; bit /= 2) {
        crc = crc >> 1 ^ (crc & 1 ? CRC_POLYNOMIAL : 0);
        for (size_t i = 0; i <= UINT8_MAX; i += 2 * bit) {
            table[i + bit] = table[i] ^ crc;
        }
    }

    crc = 0;
    for (size_t i = 0; i < bytes.len; i++) {
        crc = table[(uint8_t)crc ^ bytes.data[i]] ^ crc >> CHAR_BIT;
    }
    return crc;
}

bool rdb_open(struct kv_txn *txn, Bytes payload, struct rdb_reader *out)
{
    struct rdb_reader whole = {.txn = txn, .rest = payload};

    *out = (struct rdb_reader){.txn = txn};
    if (payload.len < VERSION_BYTES + CRC_BYTES ||
        !kv_charge(txn, COST_WORK, CRC_WORK_PER_BYTE * payload.len)) {
        return false;
    }
    out->rest = rdb_read_bytes(&whole, payload.len - VERSION_BYTES - CRC_BYTES);
    return rdb_read_little(&whole, VERSION_BYTES) <= RDB_VERSION &&
           rdb_read_little(&whole, CRC_BYTES) ==
               crc_of(bytes_of(payload.data, payload.len - CRC_BYTES));
}

bool rdb_require_size(struct rdb_reader *self, const char *what, uint64_t size_bytes,
                      uint64_t limit_bytes)
{
    if (rdb_is_sound(self) && size_bytes > limit_bytes) {
        self->txn->trouble = FAILURE__REASON__TOO_MANY_ELEMENTS;
        self->txn->trouble_detail =
            arena_print(self->txn->arena, "the payload has %s of %ju bytes, and the limit is %ju",
                        what, (uintmax_t)size_bytes, (uintmax_t)limit_bytes);
    }
    return rdb_is_sound(self);
}

Bytes rdb_read_bytes(struct rdb_reader *self, uint64_t size_bytes)
{
    if (!rdb_require(self, size_bytes <= self->rest.len) || size_bytes == 0) {
        return (Bytes){0};
    }

    Bytes bytes = bytes_of(self->rest.data, size_bytes);
    self->rest = bytes_of(bytes.data + size_bytes, self->rest.len - size_bytes);
    return bytes;
}

uint64_t rdb_read_little(struct rdb_reader *self, size_t size_bytes)
{
    Bytes bytes = rdb_read_bytes(self, size_bytes);
    uint64_t number = 0;

    while (bytes.len > 0) {
        number = number << CHAR_BIT | bytes.data[--bytes.len];
    }
    return number;
}

uint64_t rdb_read_big(struct rdb_reader *self, size_t size_bytes)
{
    Bytes bytes = rdb_read_bytes(self, size_bytes);
    uint64_t number = 0;

    for (size_t i = 0; i < bytes.len; i++) {
        number = number << CHAR_BIT | bytes.data[i];
    }
    return number;
}

static uint64_t read_length_after(struct rdb_reader *self, uint64_t first)
{
    if (first < LENGTH_14_BITS) {
        return first;
    }
    if (first < LENGTH_32_BITS) {
        return (first - LENGTH_14_BITS) << CHAR_BIT | rdb_read_big(self, 1);
    }
    rdb_require(self, first <= LENGTH_64_BITS);
    return rdb_read_big(self, first == LENGTH_32_BITS ? sizeof(uint32_t) : sizeof(uint64_t));
}

uint64_t rdb_read_length(struct rdb_reader *self)
{
    return read_length_after(self, rdb_read_big(self, 1));
}

Bytes rdb_integer_text(struct rdb_reader *self, int64_t number)
{
    uint8_t room[INTEGER_TEXT_BYTES];

    return arena_copy_bytes(self->txn->arena, number_format_integer(number, room));
}

Bytes rdb_read_integer(struct rdb_reader *self, size_t size_bytes)
{
    uint64_t sign = UINT64_C(1) << (size_bytes * CHAR_BIT - 1);

    return rdb_integer_text(self, (int64_t)((rdb_read_little(self, size_bytes) ^ sign) - sign));
}

/* Returns whether it fills `out` exactly. */
static bool decompress(struct rdb_reader *packed, Bytes out)
{
    size_t done = 0;

    while (packed->rest.len > 0 && rdb_is_sound(packed)) {
        uint64_t first = rdb_read_big(packed, 1);
        uint64_t count = first / LZF_COUNT_UNIT;

        if (count == 0) {
            Bytes literal = rdb_read_bytes(packed, first + 1);
            if (rdb_require(packed, literal.len <= out.len - done)) {
                bytes_write(out.data + done, literal);
                done += literal.len;
            }
            continue;
        }

        count += 2 + (count == LZF_LONG_COUNT ? rdb_read_big(packed, 1) : 0);
        uint64_t distance = 1 + (first % LZF_COUNT_UNIT << CHAR_BIT | rdb_read_big(packed, 1));
        if (rdb_require(packed, distance <= done && count <= out.len - done)) {
            for (size_t end = done + count; done < end; done++) {
                out.data[done] = out.data[done - distance];
            }
        }
    }
    return rdb_require(packed, done == out.len);
}

static Bytes read_compressed(struct rdb_reader *self)
{
    uint64_t packed_bytes = rdb_read_length(self);
    uint64_t length = rdb_read_length(self);
    struct rdb_reader packed = {.txn = self->txn, .rest = rdb_read_bytes(self, packed_bytes)};

    if (!rdb_require(self, length <= UINT32_MAX) || !kv_charge(self->txn, COST_WORK, 2 * length)) {
        return (Bytes){0};
    }

    Bytes string = bytes_of(arena_allocate(self->txn->arena, length), length);
    return rdb_require(self, decompress(&packed, string)) ? string : (Bytes){0};
}

Bytes rdb_read_string(struct rdb_reader *self)
{
    uint64_t first = rdb_read_big(self, 1);

    if (first >= STRING_INT8 && first <= STRING_INT32) {
        return rdb_read_integer(self, (size_t)1 << (first - STRING_INT8));
    }
    return first == STRING_LZF ? read_compressed(self)
                               : rdb_read_bytes(self, read_length_after(self, first));
}

void rdb_write_little(struct buffer *out, uint64_t number, size_t size_bytes)
{
    uint8_t *bytes = buffer_extend(out, size_bytes);

    for (size_t i = 0; i < size_bytes; i++) {
        bytes[i] = (uint8_t)(number >> i * CHAR_BIT);
    }
}

void rdb_write_length(struct buffer *out, uint64_t length)
{
    if (length < LENGTH_14_BITS) {
        rdb_write_little(out, length, 1);
    } else if (length < LENGTH_14_BITS << CHAR_BIT) {
        rdb_write_little(out, LENGTH_14_BITS | length >> CHAR_BIT, 1);
        rdb_write_little(out, length, 1);
    } else if (length <= UINT32_MAX) {
        rdb_write_little(out, LENGTH_32_BITS, 1);
        bytes_write_u32(buffer_extend(out, sizeof(uint32_t)), (uint32_t)length);
    } else {
        rdb_write_little(out, LENGTH_64_BITS, 1);
        bytes_write_u64(buffer_extend(out, sizeof(uint64_t)), length);
    }
}

void rdb_write_string(struct buffer *out, Bytes string)
{
    rdb_write_length(out, string.len);
    buffer_append(out, string);
}

void rdb_seal(struct kv_txn *txn, struct buffer *out)
{
    if (kv_charge(txn, COST_WORK, CRC_WORK_PER_BYTE * out->size)) {
        rdb_write_little(out, RDB_VERSION, VERSION_BYTES);
        rdb_write_little(out, crc_of(buffer_bytes(out)), CRC_BYTES);
    }
}
