/* The flat form of a log entry and of a PREPARED row. */
#include "replica/flat.h"

#include <inttypes.h>

#include "base/unsupported.h"
#include "base/varint.h"

enum {
    ITEM_HEADER_MAX_BYTES = 1 + 3 * VARINT_MAX_BYTES,
    USUAL_BYTES = 1024,
};

void flat_begin(struct buffer *flat)
{
    buffer_reserve(flat, USUAL_BYTES);
    *buffer_extend(flat, 1) = 0;
}

void flat_add(struct buffer *flat, struct flat_item item)
{
    uint8_t *end = buffer_reserve(flat, ITEM_HEADER_MAX_BYTES + item.key.len + item.value.len);

    *end++ = (uint8_t)item.kind;
    end = varint_write(end, item.number);
    end = bytes_write(varint_write(end, item.key.len), item.key);
    end = bytes_write(varint_write(end, item.value.len), item.value);
    flat->size = (size_t)(end - flat->data);
}

void flat_add_row(struct buffer *flat, const Row *row)
{
    flat_add(flat, (struct flat_item){FLAT_ROW, row->space, row->key, row->value});
}

void flat_add_changes(struct buffer *flat, const Changes *changes)
{
    if (changes->clear) {
        flat_add(flat, (struct flat_item){.kind = FLAT_CLEAR});
    }
    for (size_t i = 0; i < changes->n_ranges; i++) {
        const RowRange *range = changes->ranges[i];

        flat_add(flat, (struct flat_item){FLAT_RANGE, range->space, range->from, range->to});
    }
    for (size_t i = 0; i < changes->n_rows; i++) {
        flat_add_row(flat, changes->rows[i]);
    }
    if (changes->restore != 0) {
        Bytes restoring = bytes_of("\1", changes->restoring ? 1 : 0);

        flat_add(flat, (struct flat_item){FLAT_RESTORE, changes->restore, .value = restoring});
    }
}

struct flat_reader flat_read(Bytes data)
{
    return (struct flat_reader){.rest = bytes_of(data.data + 1, data.len - 1)};
}

static inline bool take_bytes(Bytes *rest, Bytes *bytes)
{
    uint64_t size = 0;

    if (!varint_take(rest, &size) || size > rest->len) {
        return false;
    }
    *bytes = bytes_of(rest->data, size);
    *rest = bytes_of(rest->data + size, rest->len - size);
    return true;
}

static bool give_up(struct flat_reader *self, const char *unknown, uint64_t number)
{
    self->unknown = unknown;
    self->unknown_number = number;
    return false;
}

static bool is_storable(struct flat_reader *self, const struct flat_item *item)
{
    if (item->kind == FLAT_RANGE) {
        size_t bound_bytes = max_u64(item->key.len, item->value.len);

        if (item->number >= SPACE_COUNT) {
            return give_up(self, "a range with the unknown space", item->number);
        }
        return bound_bytes <= DISK_BOUND_MAX_BYTES ||
               give_up(self, "a range with the unknown key length", bound_bytes);
    }

    if (item->kind == FLAT_ROW && item->number >= SPACE_COUNT) {
        return give_up(self, "a row with the unknown space", item->number);
    }
    return item->key.len <= DISK_KEY_MAX_BYTES ||
           give_up(self, "a row with the unknown key length", item->key.len);
}

bool flat_next(struct flat_reader *self, struct flat_item *item)
{
    if (self->rest.len == 0 || self->unknown != NULL) {
        return false;
    }

    uint8_t kind = self->rest.data[0];
    Bytes rest = bytes_of(self->rest.data + 1, self->rest.len - 1);
    if (kind >= FLAT_KIND_COUNT) {
        return give_up(self, "an item with the unknown kind", kind);
    }
    if (!varint_take(&rest, &item->number) || !take_bytes(&rest, &item->key) ||
        !take_bytes(&rest, &item->value)) {
        return give_up(self, "an item that is cut short, of the kind", kind);
    }

    item->kind = (enum flat_kind)kind;
    self->rest = rest;
    return is_storable(self, item);
}

void flat_require_end(const struct flat_reader *self, const char *place, uint32_t group)
{
    if (self->unknown != NULL) {
        unsupported_stop("%s of group %u has %s %" PRIu64, place, group, self->unknown,
                         self->unknown_number);
    }
}

Row flat_row_of(const struct flat_item *item)
{
    return row_of((Row__Space)item->number, item->key, item->value);
}

RowRange flat_range_of(const struct flat_item *item)
{
    RowRange range = ROW_RANGE__INIT;

    range.space = (Row__Space)item->number;
    range.from = item->key;
    range.to = item->value;
    return range;
}
