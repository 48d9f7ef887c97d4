/* Numbers as people type them. */
#include "cli/number.h"

#include <ctype.h>

enum {
    BASE = 10,
    SECOND_MS = 1000,
};

#define DURATION_MAX_MS ((int64_t)1000 * 365 * 24 * 60 * 60 * SECOND_MS)

bool parse_integer(Bytes text, int64_t *number)
{
    bool negative = text.len > 0 && text.data[0] == '-';
    size_t start = negative || (text.len > 0 && text.data[0] == '+') ? 1 : 0;
    int64_t total = 0;

    for (size_t i = start; i < text.len; i++) {
        int digit = text.data[i] - '0';
        if (!isdigit(text.data[i]) || __builtin_mul_overflow(total, BASE, &total) ||
            __builtin_add_overflow(total, negative ? -digit : digit, &total)) {
            return false;
        }
    }
    if (start == text.len) {
        return false;
    }
    *number = total;
    return true;
}

bool parse_seconds(Bytes text, int64_t *duration_ms)
{
    int64_t total_ms = 0;
    size_t i = 0;

    for (; i < text.len && isdigit(text.data[i]) && total_ms <= DURATION_MAX_MS; i++) {
        total_ms = total_ms * BASE + (text.data[i] - '0') * SECOND_MS;
    }

    if (i < text.len && text.data[i] == '.') {
        int64_t place_ms = SECOND_MS;
        bool has_remainder = false;
        for (i++; i < text.len && isdigit(text.data[i]); i++) {
            place_ms /= BASE;
            total_ms += (text.data[i] - '0') * place_ms;
            has_remainder |= place_ms == 0 && text.data[i] != '0';
        }
        total_ms += has_remainder;
    }

    if (i < text.len || total_ms == 0 || total_ms > DURATION_MAX_MS) {
        return false;
    }
    *duration_ms = total_ms;
    return true;
}
