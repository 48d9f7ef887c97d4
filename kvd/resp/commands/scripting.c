/* The subcommands of SCRIPT and FUNCTION that kvd answers by itself. */
#include "command/scripts/engine.h"
#include "kvd/resp/commands.h"

enum {
    SUBCOMMAND = COMMAND_IS_SUBCOMMAND | COMMAND_ALONE,
    KILLS = SUBCOMMAND | COMMAND_SCRIPTING | COMMAND_ADMINISTERS,
};

/* A script's writes wait for its end, so any can be killed. */
static void run_kill(struct call *call, struct reply *reply)
{
    struct script_engine *engine = call->client->shared->host->scripts;

    if (engine == NULL || engine->long_run_count == 0) {
        call->error = "NOTBUSY No scripts in execution right now.";
        return;
    }
    engine->kills++;
    reply_ok(reply);
}

/* clang-format off */
const struct command scripting_commands[] = {
    {"script|kill", 2, KILLS, {0}, run_kill, .summary = "End the long scripts of this node"},
    {"script|help", 2, SUBCOMMAND, {0}, run_help, .summary = "List the subcommands"},
    {"function|kill", 2, KILLS, {0}, run_kill, .summary = "End the long scripts of this node"},
    {"function|help", 2, SUBCOMMAND, {0}, run_help, .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
