/* Listpacks, ziplists and intsets. */
#include "command/rdb/packs.h"

#include <limits.h>

enum {
    ITEM_WORK = 100,
    PACK_END = 0xff,
    SIZE_BYTES = 4,
    COUNT_BYTES = 2, /* all ones: too many to say */

    /* The first byte of a listpack's item, whose low bits may start a number or a length. Below the
     * first of these it is the number. The item's size follows it, seven bits to a byte. */
    LISTPACK_STRING_6 = 0x80,
    LISTPACK_INT_13 = 0xc0,
    LISTPACK_STRING_12 = 0xe0,
    LISTPACK_STRING_32 = 0xf0,
    LISTPACK_INT_16 = 0xf1,
    LISTPACK_INT_64 = 0xf4,
    INT_13_SIGN = 1 << 12,
    BACK_BITS = 7,
    BACK_MORE = 1 << BACK_BITS,

    /* That of a ziplist's item, which comes after the size of the one before. */
    ZIPLIST_STRING_14 = 0x40,
    ZIPLIST_STRING_32 = 0x80,
    ZIPLIST_INT_16 = 0xc0,
    ZIPLIST_INT_32 = 0xd0,
    ZIPLIST_INT_64 = 0xe0,
    ZIPLIST_INT_24 = 0xf0,
    ZIPLIST_ZERO = 0xf1, /* and so on, up to twelve */
    ZIPLIST_INT_8 = 0xfe,
    ZIPLIST_LONG_SIZE = 0xfe,
};

static void add(struct rdb_reader *self, Bytes item, struct rdb_items *out)
{
    if (rdb_is_sound(self) && kv_charge(self->txn, COST_WORK, ITEM_WORK)) {
        ARENA_APPEND(self->txn->arena, out->at, out->count, item);
    }
}

void rdb_read_item(struct rdb_reader *self, struct rdb_items *out)
{
    add(self, rdb_read_string(self), out);
}

/* Redis's thresholds lie one below the powers of 128, but for the first. */
static size_t back_bytes(size_t item_bytes)
{
    size_t count = item_bytes < BACK_MORE ? 1 : 2;

    while (count > 1 && (item_bytes + 1) >> count * BACK_BITS != 0) {
        count++;
    }
    return count;
}

static Bytes read_listpack_value(struct rdb_reader *pack)
{
    uint64_t first = rdb_read_big(pack, 1);

    if (first < LISTPACK_STRING_6) {
        return rdb_integer_text(pack, (int64_t)first);
    }
    if (first < LISTPACK_INT_13) {
        return rdb_read_bytes(pack, first - LISTPACK_STRING_6);
    }
    if (first < LISTPACK_STRING_12) {
        uint64_t bits = (first - LISTPACK_INT_13) << CHAR_BIT | rdb_read_big(pack, 1);
        return rdb_integer_text(pack, (int64_t)(bits ^ INT_13_SIGN) - INT_13_SIGN);
    }
    if (first < LISTPACK_STRING_32) {
        return rdb_read_bytes(pack,
                              (first - LISTPACK_STRING_12) << CHAR_BIT | rdb_read_big(pack, 1));
    }
    if (first == LISTPACK_STRING_32) {
        return rdb_read_bytes(pack, rdb_read_little(pack, SIZE_BYTES));
    }
    rdb_require(pack, first <= LISTPACK_INT_64);
    return rdb_read_integer(pack, first < LISTPACK_INT_64 ? first - LISTPACK_INT_16 + 2
                                                          : sizeof(int64_t));
}

static Bytes read_listpack_item(struct rdb_reader *pack)
{
    size_t before = pack->rest.len;
    Bytes item = read_listpack_value(pack);

    rdb_read_bytes(pack, back_bytes(before - pack->rest.len));
    return item;
}

static Bytes read_ziplist_item(struct rdb_reader *pack)
{
    if (rdb_read_big(pack, 1) == ZIPLIST_LONG_SIZE) {
        rdb_read_bytes(pack, SIZE_BYTES);
    }

    uint64_t first = rdb_read_big(pack, 1);
    switch (first) {
    case ZIPLIST_STRING_32:
        return rdb_read_bytes(pack, rdb_read_big(pack, SIZE_BYTES));
    case ZIPLIST_INT_8:
        return rdb_read_integer(pack, sizeof(int8_t));
    case ZIPLIST_INT_16:
        return rdb_read_integer(pack, sizeof(int16_t));
    case ZIPLIST_INT_24:
        return rdb_read_integer(pack, 3);
    case ZIPLIST_INT_32:
        return rdb_read_integer(pack, sizeof(int32_t));
    case ZIPLIST_INT_64:
        return rdb_read_integer(pack, sizeof(int64_t));
    default:
        break;
    }

    if (first < ZIPLIST_STRING_14) {
        return rdb_read_bytes(pack, first);
    }
    if (first < ZIPLIST_STRING_32) {
        return rdb_read_bytes(pack,
                              (first - ZIPLIST_STRING_14) << CHAR_BIT | rdb_read_big(pack, 1));
    }
    rdb_require(pack, first >= ZIPLIST_ZERO && first < ZIPLIST_INT_8);
    return rdb_integer_text(pack, (int64_t)first - ZIPLIST_ZERO);
}

/* Both have their size, `skipped_bytes` more, a count, the items and an end mark. */
static void read_pack(struct rdb_reader *self, size_t skipped_bytes,
                      Bytes (*read_item)(struct rdb_reader *pack), struct rdb_items *out)
{
    Bytes whole = rdb_read_string(self);
    struct rdb_reader pack = {.txn = self->txn, .rest = whole};
    size_t count_before = out->count;

    rdb_require(&pack, rdb_read_little(&pack, SIZE_BYTES) == whole.len);
    rdb_read_bytes(&pack, skipped_bytes);

    uint64_t count = rdb_read_little(&pack, COUNT_BYTES);
    while (pack.rest.len > 1 && rdb_is_sound(&pack)) {
        add(&pack, read_item(&pack), out);
    }
    rdb_require(self, rdb_read_big(&pack, 1) == PACK_END &&
                          (count == UINT16_MAX || count == out->count - count_before));
}

void rdb_read_listpack(struct rdb_reader *self, struct rdb_items *out)
{
    read_pack(self, 0, read_listpack_item, out);
}

void rdb_read_ziplist(struct rdb_reader *self, struct rdb_items *out)
{
    read_pack(self, SIZE_BYTES, read_ziplist_item, out);
}

void rdb_read_intset(struct rdb_reader *self, struct rdb_items *out)
{
    struct rdb_reader pack = {.txn = self->txn, .rest = rdb_read_string(self)};
    uint64_t width = rdb_read_little(&pack, SIZE_BYTES);
    uint64_t count = rdb_read_little(&pack, SIZE_BYTES);

    rdb_require(
        &pack, (width == sizeof(int16_t) || width == sizeof(int32_t) || width == sizeof(int64_t)) &&
                   count * width == pack.rest.len);
    while (pack.rest.len > 0 && rdb_is_sound(&pack)) {
        add(&pack, rdb_read_integer(&pack, width), out);
    }
    rdb_require(self, rdb_is_sound(&pack));
}

static void end_item(struct listpack *self, size_t start)
{
    size_t item_bytes = self->items.size - start;
    size_t count = back_bytes(item_bytes);

    for (size_t i = count; i-- > 0;) {
        size_t digit = (item_bytes >> i * BACK_BITS) % BACK_MORE;
        rdb_write_little(&self->items, i == count - 1 ? digit : digit | BACK_MORE, 1);
    }
    self->count++;
}

void listpack_add_string(struct listpack *self, Bytes string)
{
    size_t start = self->items.size;

    if (string.len < LISTPACK_INT_13 - LISTPACK_STRING_6) {
        rdb_write_little(&self->items, LISTPACK_STRING_6 + string.len, 1);
    } else if (string.len < (LISTPACK_STRING_32 - LISTPACK_STRING_12) << CHAR_BIT) {
        rdb_write_little(&self->items, LISTPACK_STRING_12 + (string.len >> CHAR_BIT), 1);
        rdb_write_little(&self->items, string.len, 1);
    } else {
        rdb_write_little(&self->items, LISTPACK_STRING_32, 1);
        rdb_write_little(&self->items, string.len, SIZE_BYTES);
    }
    buffer_append(&self->items, string);
    end_item(self, start);
}

void listpack_add_integer(struct listpack *self, int64_t number)
{
    size_t start = self->items.size;

    if (number >= 0 && number < LISTPACK_STRING_6) {
        rdb_write_little(&self->items, (uint64_t)number, 1);
    } else {
        rdb_write_little(&self->items, LISTPACK_INT_64, 1);
        rdb_write_little(&self->items, (uint64_t)number, sizeof(number));
    }
    end_item(self, start);
}

void listpack_finish(struct listpack *self, struct buffer *out)
{
    size_t size_bytes = SIZE_BYTES + COUNT_BYTES + self->items.size + 1;

    rdb_write_length(out, size_bytes);
    rdb_write_little(out, size_bytes, SIZE_BYTES);
    rdb_write_little(out, min_u64(self->count, UINT16_MAX), COUNT_BYTES);
    buffer_append(out, buffer_bytes(&self->items));
    rdb_write_little(out, PACK_END, 1);
    buffer_release(&self->items);
    self->count = 0;
}
