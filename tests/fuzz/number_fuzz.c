/* Numbers in values and on the command line: both agree with the C library, and with their own
 * formatting. */
#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "cli/number.h"
#include "tests/fuzz/target.h"
#include "types/number.h"

static void check_integers(Bytes input, const char *text)
{
    uint8_t room[INTEGER_TEXT_BYTES];
    int64_t stored;
    int64_t typed;
    bool is_typed = parse_integer(input, &typed);

    errno = 0;
    INVARIANT(!is_typed || (typed == strtoll(text, NULL, 10) && errno == 0));
    if (number_parse_integer(input, &stored)) {
        INVARIANT(is_typed && typed == stored);
        INVARIANT(bytes_equal(number_format_integer(stored, room), input));
    }
}

static void check_fractions(Bytes input, const char *text)
{
    char room[FLOAT_TEXT_BYTES];
    long double number;
    long double again;
    int64_t duration_ms;

    if (parse_seconds(input, &duration_ms)) {
        INVARIANT(duration_ms > 0 && fabsl(strtold(text, NULL) * 1000 - duration_ms) <= 1.001L);
    }
    if (number_parse_float(input, &number) && isfinite(number)) {
        INVARIANT(number_parse_float(number_format_float(number, room), &again));
        INVARIANT(fabsl(again - number) <= 1e-16L);
    }
}

static void check_doubles(Bytes input, const char *text, struct arena *arena)
{
    char room[DOUBLE_TEXT_BYTES];
    double number;
    double bound;

    if (number_parse_double(input, &number)) {
        INVARIANT(number == strtod(text, NULL));
        INVARIANT(number_parse_bound(input, &bound) && bound == number);
        INVARIANT(bytes_equal(number_format_double(number, room),
                              bytes_of_text(arena_print(arena, "%.17g", number))));
    }
}

void fuzz_one(Bytes input, struct arena *arena)
{
    const char *text = fuzz_text(input, arena);

    check_integers(input, text);
    check_fractions(input, text);
    check_doubles(input, text, arena);
}
