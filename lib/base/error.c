/* The text of a failure. */
#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>

bool error_set(struct error *self, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(self->text, sizeof(self->text), format, arguments);
    va_end(arguments);
    return false;
}

bool error_wrap(struct error *self, const char *format, ...)
{
    struct error cause = *self;
    struct error context;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(context.text, sizeof(context.text), format, arguments);
    va_end(arguments);
    return error_set(self, "%s: %s", context.text, cause.text);
}
