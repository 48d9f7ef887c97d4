/* Flat entries and votes: every item lies within the input, can be stored, and reads the same after
 * it is written again. A reader that stops early says why. */
#include "replica/flat.h"
#include "tests/fuzz/target.h"

static bool lies_within(Bytes part, Bytes whole)
{
    return part.data >= whole.data && part.data + part.len <= whole.data + whole.len;
}

static void check_item(const struct flat_item *item, struct layer *layer)
{
    struct buffer written = {0};
    struct flat_item again;

    flat_begin(&written);
    flat_add(&written, *item);
    struct flat_reader reader = flat_read(buffer_bytes(&written));
    INVARIANT(flat_next(&reader, &again) && reader.rest.len == 0);
    INVARIANT(again.kind == item->kind && again.number == item->number);
    INVARIANT(bytes_equal(again.key, item->key) && bytes_equal(again.value, item->value));
    buffer_release(&written);

    if (item->kind == FLAT_ROW) {
        Row row = flat_row_of(item);
        layer_put(layer, &row, item->value.len);
        INVARIANT(bytes_equal(rowset_get(&layer->spaces[row.space], row.key)->value, row.value));
    } else if (item->kind == FLAT_RANGE) {
        RowRange range = flat_range_of(item);
        layer_delete(layer, (struct deletions){.ranges = &(RowRange *){&range}, .range_count = 1},
                     item->key.len);
    } else {
        layer_forget(layer, item->number);
    }
}

void fuzz_one(Bytes input, struct arena *arena)
{
    struct layer layer = {0};
    struct flat_item item;

    (void)arena;
    if (!flat_is_form_of(input)) {
        return;
    }

    struct flat_reader reader = flat_read(input);
    while (flat_next(&reader, &item)) {
        INVARIANT(lies_within(item.key, input) && lies_within(item.value, input));
        check_item(&item, &layer);
    }
    INVARIANT(reader.unknown != NULL || reader.rest.len == 0);

    layer_forget(&layer, UINT64_MAX);
    INVARIANT(layer_size_bytes(&layer) == 0 && layer_row_count(&layer) == 0);
    layer_release(&layer);
}
