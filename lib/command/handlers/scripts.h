/* What kvd needs to know of the commands that run scripts. */
#ifndef COMMAND_HANDLERS_SCRIPTS_H
#define COMMAND_HANDLERS_SCRIPTS_H

#include "command/command.h"

/* The variants of those with COMMAND_RUNS_SCRIPT: what their first argument is. */
enum script_naming {
    NAMED_BY_SOURCE,
    NAMED_BY_SHA,
    NAMED_BY_FUNCTION,
};

/* A command that drops scripts or changes functions says so, since each kvd has copies. */
static inline void script_note_outdated(struct call *call)
{
    call->result->more = true;
}

#endif
