/* Any bytes as an element's row are refused or read within bounds, and any bytes as a piece are
 * refused or can be written, printed and imported again. */
#include "cli/commands/bulk/json_line.h"
#include "tests/fuzz/target.h"
#include "tests/support/memory_shard.h"
#include "types/entry_json.h"
#include "types/piece.h"

static void check_row(Bytes input, struct arena *arena)
{
    struct element element = {bytes_of(input.data, input.len / 2), input, (int64_t)input.len % 2};
    struct element again;
    uint8_t room[POSITION_MAX_BYTES];
    Bytes position = element_position(KEY_TYPE__HASH, element.name, room);

    element_decode(KEY_TYPE__HASH, position, input, &again);
    INVARIANT(element_decode(KEY_TYPE__HASH, position, element_encode(&element, arena), &again) ==
              FAILURE__REASON__NONE);
    INVARIANT(bytes_equal(again.name, element.name) && bytes_equal(again.value, element.value) &&
              again.expiry_ms == element.expiry_ms);
}

static void check_import(const Collection *piece)
{
    struct buffer text = {0};
    struct json_line parser = {0};
    struct entry entry;
    struct error error;

    entry_json_print_piece(&text, 0, bytes_of_text("key"), piece, 0);
    size_t length = (size_t)((uint8_t *)memchr(text.data, '\n', text.size) - text.data);
    INVARIANT(json_line_parse(&parser, bytes_of(text.data, length), &entry, &error));
    INVARIANT(entry.is_piece && entry.continues == piece->continues);
    json_line_release(&parser);
    buffer_release(&text);
}

static void check_piece(Bytes input, struct arena *arena)
{
    struct memory_shard shard = {0};
    Op *ops[] = {op_create(OP__KIND__PUT_ELEMENTS, bytes_of_text("key"), arena),
                 op_create(OP__KIND__GET_ELEMENTS, bytes_of_text("key"), arena)};
    struct error error;

    ops[0]->value = input;
    ops[1]->number = KIB;
    if (memory_shard_run(&shard, &ops[0], 1, arena).failure == NULL) {
        const Result *read = memory_shard_run(&shard, &ops[1], 1, arena).results[0];
        if (read->found) {
            check_import(piece_unpack(read->value, arena, &error));
        }
    }
    memory_shard_release(&shard);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    check_row(input, arena);
    check_piece(input, arena);
}
