/* Redis's patterns: they match as by plain backtracking, every match begins with the prefix, and
 * escaped text matches only itself. */
#include "base/units.h"
#include "command/glob.h"
#include "tests/fuzz/target.h"

static Bytes after(Bytes bytes, size_t count)
{
    return bytes_of(bytes.data + count, bytes.len - count);
}

/* Takes a class off the pattern, from just after its `[`. */
static bool take_class(Bytes *pattern, uint8_t character)
{
    bool is_negated = pattern->len > 0 && pattern->data[0] == '^';
    bool is_listed = false;

    *pattern = after(*pattern, is_negated);
    while (pattern->len > 0) {
        uint8_t first = fuzz_take_byte(pattern);

        if (first == ']') {
            break;
        }
        if (first == '\\' && pattern->len > 0) {
            is_listed |= fuzz_take_byte(pattern) == character;
        } else if (pattern->len >= 2 && pattern->data[0] == '-') {
            uint8_t last = pattern->data[1];
            is_listed |= min_u64(first, last) <= character && character <= max_u64(first, last);
            *pattern = after(*pattern, 2);
        } else {
            is_listed |= first == character;
        }
    }
    return is_listed != is_negated;
}

/* Takes an element that is not a star off the pattern. */
static bool take_element(Bytes *pattern, uint8_t character)
{
    uint8_t element = fuzz_take_byte(pattern);

    if (element == '[') {
        return take_class(pattern, character);
    }
    if (element == '\\' && pattern->len > 0) {
        return fuzz_take_byte(pattern) == character;
    }
    return element == '?' || element == character;
}

/* After a mismatch, the latest star takes one more character. */
static bool backtrack(Bytes pattern, Bytes text)
{
    Bytes after_star = {0};
    Bytes text_at_star = {0};

    while (pattern.len > 0 || text.len > 0) {
        if (pattern.len > 0 && pattern.data[0] == '*') {
            pattern = after_star = after(pattern, 1);
            text_at_star = text;
        } else if (pattern.len > 0 && text.len > 0 && take_element(&pattern, text.data[0])) {
            text = after(text, 1);
        } else if (text_at_star.len > 0) {
            pattern = after_star;
            text = text_at_star = after(text_at_star, 1);
        } else {
            return false;
        }
    }
    return true;
}

void fuzz_one(Bytes input, struct arena *arena)
{
    size_t cut = fuzz_take_byte(&input);
    Bytes pattern = bytes_of(input.data, min_u64(cut, input.len));
    Bytes text = bytes_of(input.data + pattern.len, input.len - pattern.len);

    bool matches = glob_matches(glob_compile(pattern, arena), text);
    INVARIANT(matches == backtrack(pattern, text));
    INVARIANT(!matches || bytes_start_with(text, glob_prefix(pattern)));

    Bytes escaped = bytes_of(arena_allocate(arena, 2 * text.len), 2 * text.len);
    for (size_t i = 0; i < text.len; i++) {
        escaped.data[2 * i] = '\\';
        escaped.data[2 * i + 1] = text.data[i];
    }
    INVARIANT(glob_matches(glob_compile(escaped, arena), text));
    INVARIANT(glob_matches(glob_compile(escaped, arena), pattern) == bytes_equal(text, pattern));
}
