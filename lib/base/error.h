/* The text of a failure, which gains context on its way up. */
#ifndef BASE_ERROR_H
#define BASE_ERROR_H

#include <stdbool.h>

enum {
    ERROR_TEXT_BYTES = 512
};

struct error {
    char text[ERROR_TEXT_BYTES];
};

/* Both return false, so that a failing function can end with `return error_set(...)`. */
__attribute__((format(printf, 2, 3))) bool error_set(struct error *self, const char *format, ...);

/* Puts "context: " before the text. */
__attribute__((format(printf, 2, 3))) bool error_wrap(struct error *self, const char *format, ...);

#endif
