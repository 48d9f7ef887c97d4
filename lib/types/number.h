/* Numbers written as text, by Redis's rules, so that both protocols agree on what is one. */
#ifndef TYPES_NUMBER_H
#define TYPES_NUMBER_H

#include "base/bytes.h"

enum {
    INTEGER_TEXT_BYTES = 20,
    FLOAT_TEXT_BYTES = 5120,
};

/* Only the shortest form counts: no spaces, plus sign, leading zeros or "-0". */
bool number_parse_integer(Bytes text, int64_t *out);

/* Whatever strtold() takes whole, but for leading spaces, NaN and numbers out of its range. */
bool number_parse_float(Bytes text, long double *out);

/* Both return a part of `room`. A float is finite, and gets up to 17 decimals and no exponent. */
Bytes number_format_integer(int64_t number, uint8_t room[INTEGER_TEXT_BYTES]);
Bytes number_format_float(long double number, char room[FLOAT_TEXT_BYTES]);

#endif
