/* Prints a trial's figures, for people or as JSON. */
#ifndef CLI_COMMANDS_BENCH_REPORT_H
#define CLI_COMMANDS_BENCH_REPORT_H

#include "cli/commands/bench/trial.h"

void report_heading(void);
void report_row(const struct trial_plan *plan, const struct figures *figures);

/* One object on one line. */
void report_json(const struct trial_plan *plan, const char *protocol,
                 const struct figures *figures);

#endif
