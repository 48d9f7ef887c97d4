/* The arguments of the model's commands. */
#include "tests/sim/redis/model_args.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/invariant.h"
#include "tests/sim/redis/model_reply.h"

enum {
    INTEGER_BYTES = 21
};

static bool is_word(Bytes arg, const char *word)
{
    return bytes_equal(arg, bytes_of_text(word));
}

size_t model_find_option(struct model_args args, size_t first, const char *word)
{
    for (size_t i = first; i < args.count; i++) {
        if (is_word(args.at[i], word)) {
            return i;
        }
    }
    return 0;
}

bool model_parse_integer(Bytes text, int64_t *number)
{
    char digits[INTEGER_BYTES] = {0};

    if (text.len >= sizeof(digits)) {
        return false;
    }
    bytes_write((uint8_t *)digits, text);
    *number = strtoll(digits, NULL, 10);
    snprintf(digits, sizeof(digits), "%" PRId64, *number);
    return is_word(text, digits);
}

int64_t model_integer_at(struct model_args args, size_t position)
{
    int64_t number = 0;

    INVARIANT(position < args.count && model_parse_integer(args.at[position], &number));
    return number;
}

bool model_args_are(struct model_args args, const char *name)
{
    return is_word(args.at[0], name);
}

struct model_args model_args_of(const char *text, struct arena *arena)
{
    struct model_args args = {0};
    char *rest = arena_copy(arena, text, strlen(text) + 1);

    while (rest != NULL) {
        Bytes arg = bytes_of_text(strsep(&rest, " "));
        ARENA_APPEND(arena, args.at, args.count, arg);
    }
    return args;
}

void model_args_describe(struct model_args args, struct buffer *line)
{
    for (size_t i = 0; i < args.count; i++) {
        buffer_print(line, "%s", i > 0 ? " " : "");
        model_describe_text(args.at[i], line);
    }
}

bool model_key_matches(Bytes pattern, Bytes key)
{
    return fnmatch((const char *)pattern.data, (const char *)key.data, 0) == 0;
}
