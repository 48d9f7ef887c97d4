/* Splits one line of a table, as people type it or a spreadsheet saves it, into its cells. */
#ifndef CLI_COMMANDS_DEPLOY_CELLS_H
#define CLI_COMMANDS_DEPLOY_CELLS_H

#include "base/arena.h"

/* With a zeroed struct, each line shows its own delimiters: commas and semicolons if it has any, or
 * else runs of blanks; and `=`. */
struct cell_format {
    char delimiter;     /* the only one, or 0 */
    uint64_t free_text; /* a bit for each cell in which `#` starts no comment */
};

struct cells {
    const char **texts; /* without blanks or quotes around them; the last is not empty */
    size_t count;
    bool has_delimiter;
    bool has_open_quote;
};

/* The result is in the arena. In double quotes, neither a delimiter nor `#` has a meaning. */
struct cells cells_split(const char *line, struct cell_format format, struct arena *arena);

#endif
