/* One run of a script, as the functions that it calls see it; and the limits on it. */
#ifndef COMMAND_SCRIPTS_SCRIPT_RUN_H
#define COMMAND_SCRIPTS_SCRIPT_RUN_H

#include "command/command.h"
#include "lua/sandbox.h"

/* Set the first part, and zero the rest. */
struct script_run {
    struct meter meter; /* first, so that a meter is a run; script_run_execute() sets it */
    struct call *call;
    struct program *program;

    bool is_read_only;
    bool uses_resp3;
    bool has_seed;
    uint64_t random;

    struct long_run *long_run; /* NULL on an event loop */
    uint64_t steps;
    uint64_t checked_us;
    uint64_t used_us;
    uint64_t charged_work;
    uint64_t steps_after_miss;
    size_t arena_bytes; /* at its start */
};

/* Runs `body` in a sandbox. If a limit ends that, the call's transaction is in trouble. */
void script_run_execute(struct script_run *self, lua_CFunction body);

static inline struct script_run *script_run_of(lua_State *lua)
{
    return (struct script_run *)sandbox_meter(lua);
}

#endif
