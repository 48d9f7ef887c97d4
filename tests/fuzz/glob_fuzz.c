/* Redis's patterns: every match begins with the prefix, and escaped text matches only itself. */
#include "base/units.h"
#include "command/glob.h"
#include "tests/fuzz/target.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    size_t cut = fuzz_take_byte(&input);
    Bytes pattern = bytes_of(input.data, min_u64(cut, input.len));
    Bytes text = bytes_of(input.data + pattern.len, input.len - pattern.len);

    INVARIANT(!glob_matches(glob_compile(pattern, arena), text) ||
              bytes_start_with(text, glob_prefix(pattern)));

    Bytes escaped = bytes_of(arena_allocate(arena, 2 * text.len), 2 * text.len);
    for (size_t i = 0; i < text.len; i++) {
        escaped.data[2 * i] = '\\';
        escaped.data[2 * i + 1] = text.data[i];
    }
    INVARIANT(glob_matches(glob_compile(escaped, arena), text));
    INVARIANT(glob_matches(glob_compile(escaped, arena), pattern) == bytes_equal(text, pattern));
}
