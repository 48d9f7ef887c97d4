/* Redis's patterns. */
#include "command/glob.h"

/* Matches the class whose `[` was just before `*position`. One that is not closed runs to the end.
 */
static bool class_matches(Bytes pattern, size_t *position, uint8_t character)
{
    const uint8_t *at = pattern.data + *position;
    const uint8_t *end = pattern.data + pattern.len;
    bool negated = at < end && *at == '^';
    bool found = false;

    for (at += negated; at < end && *at != ']'; at++) {
        uint8_t first = *at;
        uint8_t last = *at;

        if (first == '\\' && end - at > 1) {
            first = last = *++at;
        } else if (end - at > 2 && at[1] == '-') {
            at += 2;
            last = *at;
        }
        found |=
            (first <= character && character <= last) || (last <= character && character <= first);
    }
    *position = (size_t)(at - pattern.data) + (at < end);
    return found != negated;
}

/* Matches the element at `*position`, which is not a star, and moves past it. */
static bool element_matches(Bytes pattern, size_t *position, uint8_t character)
{
    uint8_t element = pattern.data[(*position)++];

    if (element == '?') {
        return true;
    }
    if (element == '[') {
        return class_matches(pattern, position, character);
    }
    if (element == '\\' && *position < pattern.len) {
        element = pattern.data[(*position)++];
    }
    return element == character;
}

/* After a mismatch only the latest star takes one more character: whatever an earlier one could
 * take, this one can too. */
bool glob_matches(Bytes pattern, Bytes text)
{
    size_t position = 0;
    size_t after_star = 0;
    size_t star_took_until = 0;

    for (size_t next = 0; next < text.len;) {
        if (position < pattern.len && pattern.data[position] == '*') {
            after_star = ++position;
            star_took_until = next;
        } else if (position < pattern.len && element_matches(pattern, &position, text.data[next])) {
            next++;
        } else if (after_star > 0) {
            position = after_star;
            next = ++star_took_until;
        } else {
            return false;
        }
    }

    while (position < pattern.len && pattern.data[position] == '*') {
        position++;
    }
    return position == pattern.len;
}

Bytes glob_prefix(Bytes pattern)
{
    size_t length = 0;

    while (length < pattern.len && strchr("*?[\\", pattern.data[length]) == NULL) {
        length++;
    }
    return bytes_of(pattern.data, length);
}
