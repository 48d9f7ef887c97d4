/* Numbers as people type them. Each function leaves its result alone if the text is not one. */
#ifndef CLI_NUMBER_H
#define CLI_NUMBER_H

#include "base/bytes.h"

/* Decimal digits, with or without a sign. */
bool parse_integer(Bytes text, int64_t *number);

/* Above 0 and at most a thousand years, such as "30" or "0.25". Rounded up to a millisecond. */
bool parse_seconds(Bytes text, int64_t *duration_ms);

#endif
