/* A command's packed arguments: whatever unpacks packs into the same bytes again. */
#include "command/args.h"
#include "tests/fuzz/target.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    Bytes words[] = {input, bytes_of(NULL, 0), bytes_of(input.data, input.len / 2)};
    struct args args;

    if (args_unpack(input, arena, &args)) {
        INVARIANT(args.count > 0 && bytes_equal(args_pack(args, arena), input));
    }

    Bytes packed = args_pack((struct args){words, 3}, arena);
    INVARIANT(args_unpack(packed, arena, &args) && args.count == 3);
    for (size_t i = 0; i < args.count; i++) {
        INVARIANT(bytes_equal(args.at[i], words[i]));
    }
    INVARIANT(!args_unpack(bytes_of(packed.data, packed.len - 1), arena, &args));
}
