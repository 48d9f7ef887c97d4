/* Runs a trial through libringvote: one client, with a transaction in flight for each of the
 * trial's clients. */
#ifndef CLI_COMMANDS_BENCH_NATIVE_LOAD_H
#define CLI_COMMANDS_BENCH_NATIVE_LOAD_H

#include "cli/commands/bench/trial.h"

/* The plan must fit the client's limits on what is in flight. */
void native_load_run(struct rv_client *client, const struct trial_plan *plan, struct trial *trial);

#endif
