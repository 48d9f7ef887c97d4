/* The commands that read and write keys. */
#ifndef CLI_DATA_H
#define CLI_DATA_H

#include "cli/command.h"

/* Ends with NULL. */
extern const struct command *const data_commands[];

#endif
