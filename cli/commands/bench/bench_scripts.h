/* The Lua scripts of the workloads that run one. */
#ifndef CLI_COMMANDS_BENCH_BENCH_SCRIPTS_H
#define CLI_COMMANDS_BENCH_BENCH_SCRIPTS_H

#include "cli/commands/bench/task.h"
#include "command/args.h"

/* The source for tasks of this kind, or NULL if they run none. */
const char *bench_script_source(enum task_kind kind);

/* The EVALSHA of the task's present step. Its reply is an integer. */
struct args bench_script_call(const struct task *task, struct dataset *dataset,
                              struct arena *arena);

#endif
