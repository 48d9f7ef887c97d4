/* Expiries as commands give them. */
#ifndef COMMAND_HANDLERS_EXPIRY_H
#define COMMAND_HANDLERS_EXPIRY_H

#include "command/command.h"

/* With neither, a time is in milliseconds from now. */
enum expiry_form {
    EXPIRY_IN_SECONDS = 1,
    EXPIRY_FROM_1970 = 2,
};

struct expiry_option {
    size_t position; /* of the argument with the time; 0 if there is none */
    unsigned form;
};

/* Takes EX, PX, EXAT or PXAT at `*position`, and moves on to its time. Returns false if there is no
 * such option, or it contradicts an earlier one. */
bool expiry_take_option(const struct call *call, size_t *position, struct expiry_option *option);

/* Gives the time counted from 1970. Returns false after setting the call's error. */
bool expiry_read_positive(struct call *call, struct expiry_option option, int64_t *expiry_ms);

#endif
