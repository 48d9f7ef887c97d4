/* Numbers written as text, by Redis's rules, so that both protocols agree on what is one. */
#ifndef TYPES_NUMBER_H
#define TYPES_NUMBER_H

#include "base/bytes.h"

enum {
    INTEGER_TEXT_BYTES = 20,
    DOUBLE_TEXT_BYTES = 32,
    FLOAT_TEXT_BYTES = 5120,
};

/* Only the shortest form counts: no spaces, plus sign, leading zeros or "-0". */
bool number_parse_integer(Bytes text, int64_t *out);

/* Whatever strtold() takes whole, but for leading spaces, NaN and numbers out of its range. */
bool number_parse_float(Bytes text, long double *out);

/* The same with strtod(), for scores and coordinates. */
bool number_parse_double(Bytes text, double *out);

/* The laxer rule for the ends of a range of scores: the text ends at a NUL, and may be empty, start
 * with spaces or be out of range. */
bool number_parse_bound(Bytes text, double *out);

/* Up to 17 significant digits, or "inf" or "-inf". Returns a part of `room`. */
Bytes number_format_double(double number, char room[DOUBLE_TEXT_BYTES]);

/* Both return a part of `room`. A float is finite, and gets up to 17 decimals and no exponent. */
Bytes number_format_integer(int64_t number, uint8_t room[INTEGER_TEXT_BYTES]);
Bytes number_format_float(long double number, char room[FLOAT_TEXT_BYTES]);

#endif
