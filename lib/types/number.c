/* Numbers written as text. */
#include "types/number.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/invariant.h"

bool number_parse_integer(Bytes text, int64_t *out)
{
    bool negative = text.len > 0 && text.data[0] == '-';
    size_t first = negative ? 1 : 0;

    if (text.len == first || (text.data[first] == '0' && text.len > 1)) {
        return false;
    }

    /* Summed below zero, where there is room for one more number than above. */
    int64_t sum = 0;
    for (size_t i = first; i < text.len; i++) {
        int digit = text.data[i] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(sum, 10, &sum) ||
            __builtin_sub_overflow(sum, digit, &sum)) {
            return false;
        }
    }
    if (!negative && sum == INT64_MIN) {
        return false;
    }

    *out = negative ? sum : -sum;
    return true;
}

bool number_parse_float(Bytes text, long double *out)
{
    char terminated[FLOAT_TEXT_BYTES];
    char *end = NULL;

    if (text.len == 0 || text.len >= sizeof(terminated) || isspace(text.data[0])) {
        return false;
    }
    *bytes_write((uint8_t *)terminated, text) = 0;

    errno = 0;
    *out = strtold(terminated, &end);
    bool out_of_range = errno == ERANGE && (isinf(*out) || *out == 0);
    return end == terminated + text.len && !out_of_range && !isnan(*out);
}

/* False if the text is too long, or no number. `used` is how much of it is the number. */
static bool take_double(Bytes text, double *out, size_t *used)
{
    char terminated[FLOAT_TEXT_BYTES];
    char *end = NULL;

    if (text.len >= sizeof(terminated)) {
        return false;
    }
    *bytes_write((uint8_t *)terminated, text) = 0;
    *out = strtod(terminated, &end);
    *used = (size_t)(end - terminated);
    return *end == '\0' && !isnan(*out);
}

bool number_parse_double(Bytes text, double *out)
{
    int64_t integer = 0;
    size_t used = 0;

    if (number_parse_integer(text, &integer)) {
        *out = (double)integer;
        return true;
    }

    errno = 0;
    return text.len > 0 && !isspace(text.data[0]) && take_double(text, out, &used) &&
           used == text.len && !(errno == ERANGE && (isinf(*out) || *out == 0));
}

bool number_parse_bound(Bytes text, double *out)
{
    size_t used = 0;

    return take_double(text, out, &used);
}

Bytes number_format_double(double number, char room[DOUBLE_TEXT_BYTES])
{
    /* Most scores are whole, and printf() is slow. From here on it would use an exponent. */
    const double plain_max = 1e17;

    if (fabs(number) < plain_max && number == trunc(number) && (number != 0 || !signbit(number))) {
        return number_format_integer((int64_t)number, (uint8_t *)room);
    }
    return bytes_of(room, (size_t)snprintf(room, DOUBLE_TEXT_BYTES, "%.17g", number));
}

Bytes number_format_integer(int64_t number, uint8_t room[INTEGER_TEXT_BYTES])
{
    uint64_t rest = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    size_t start = INTEGER_TEXT_BYTES;

    do {
        room[--start] = (uint8_t)('0' + rest % 10);
        rest /= 10;
    } while (rest > 0);

    if (number < 0) {
        room[--start] = '-';
    }
    return bytes_of(room + start, INTEGER_TEXT_BYTES - start);
}

Bytes number_format_float(long double number, char room[FLOAT_TEXT_BYTES])
{
    int length = snprintf(room, FLOAT_TEXT_BYTES, "%.17Lf", number);
    INVARIANT(isfinite(number) && length > 0 && length < FLOAT_TEXT_BYTES);

    while (room[length - 1] == '0') {
        length--;
    }
    if (room[length - 1] == '.') {
        length--;
    }

    Bytes text = bytes_of(room, (size_t)length);
    return bytes_equal(text, bytes_of_text("-0")) ? bytes_of(room + 1, 1) : text;
}
