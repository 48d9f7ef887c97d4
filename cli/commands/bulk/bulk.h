/* The commands that move many keys at once: backup, restore, export and import. */
#ifndef CLI_COMMANDS_BULK_BULK_H
#define CLI_COMMANDS_BULK_BULK_H

#include "cli/command.h"
#include "cli/commands/bulk/archive.h"

/* Ends with NULL. */
extern const struct command *const bulk_commands[];

extern const struct command backup_command;
extern const struct command restore_command;
extern const struct command export_command;
extern const struct command import_command;

/* Prints a backup's summary as JSON, or as a sentence that goes on from `opening`. The
 * expired keys are those that a restore has left out. */
void print_backup_summary(const struct invocation *invocation, FILE *stream, const char *opening,
                          const struct archive_summary *summary, uint64_t expired_count);

/* Tells the user why the command stopped and then, on a line of its own, where that leaves them. */
enum exit_code complain_of(enum exit_code code, const char *problem, const char *consequence);

#endif
