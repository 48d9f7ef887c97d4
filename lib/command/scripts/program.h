/* Compiles a script or a library, and runs it. Each function here may set the call's error, or put
 * its transaction in trouble. */
#ifndef COMMAND_SCRIPTS_PROGRAM_H
#define COMMAND_SCRIPTS_PROGRAM_H

#include "command/scripts/shebang.h"
#include "command/scripts/store.h"

/* In Lua's registry: the function that FCALL wants, once its library has registered it. */
#define CALLBACK_FIELD "callback"

/* Set the first part, and zero the rest. */
struct program {
    Bytes sha;
    Bytes source;

    /* To run it, and not only load it. */
    struct reply *reply;
    struct args keys;
    struct args arguments;
    bool must_be_read_only;
    struct function function; /* for FCALL, set its name */

    struct shebang shebang;
    struct library library; /* once it is loaded */
    bool is_loading;
    const char *error_place;
};

/* With a reply, these run the script or the function. They return false on any failure. */
bool program_run_script(struct program *self, struct call *call);
bool program_run_library(struct program *self, struct call *call);

#endif
