/* What the commands that may wait have in common.
 *
 * Their handlers never wait: with nothing to take they reply null, which is all that they do inside
 * MULTI or a script. kvd/resp/blocked.c does the waiting. */
#ifndef COMMAND_BLOCKING_H
#define COMMAND_BLOCKING_H

#include "command/command.h"

/* Reads seconds, and rounds them up to milliseconds. 0 is for ever. */
bool call_read_timeout(struct call *call, size_t position, int64_t *timeout_ms);

#endif
