/* Turns what the library says of a request into a message and an exit code. */
#ifndef CLI_VERDICT_H
#define CLI_VERDICT_H

#include "cli/command.h"

/* Runs the transaction with the command's --token and --read, if it has them. Says what went wrong,
 * and returns the exit code. EXIT_NEGATIVE is for the caller to explain, who knows the operations.
 */
enum exit_code verdict_run(const struct invocation *invocation, struct rv_txn *txn);

/* The same for an error of a request that only reads. */
enum exit_code verdict_of_read(enum rv_status status, const char *message);

/* Flushes the results of a write that was applied. If they are lost, the exit code must still not
 * claim that nothing changed. */
enum exit_code verdict_after_write(void);

/* Reads --read. For a bad value it tells the user and returns false. */
bool option_read(const struct invocation *invocation, enum rv_read *read);

#endif
