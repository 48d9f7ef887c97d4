/* What a drill found, for people and for scripts. */
#ifndef CLI_COMMANDS_DRILL_DRILL_REPORT_H
#define CLI_COMMANDS_DRILL_DRILL_REPORT_H

#include "cli/command.h"
#include "cli/commands/drill/tally.h"

struct verdict {
    int64_t seed;
    uint64_t elapsed_us;
    uint64_t faults;
    uint64_t kills;
    uint64_t ring_changes;
    uint64_t longest_stall_us;
    struct tally_tally tally;
    bool interrupted;
    bool read_back;        /* every key was read at the end, so `tally.lost` is known */
    const char *violation; /* NULL if there was none */
};

void verdict_print(const struct verdict *self, bool as_json);

#endif
