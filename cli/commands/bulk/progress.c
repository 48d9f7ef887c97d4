/* One line on the terminal that says how far a long command has come. */
#include "cli/commands/bulk/progress.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "client/driver.h"

#define CLEAR_LINE "\r\033[K"
#define INTERVAL_US (100 * MILLISECOND_US)

enum {
    PERCENT = 100
};

struct progress progress_start(const char *doing)
{
    return (struct progress){
        .doing = doing,
        .started_us = driver_now_us(),
        .next_us = isatty(STDERR_FILENO) ? 0 : NEVER,
    };
}

void progress_show(struct progress *self)
{
    uint64_t now_us = self->next_us != NEVER ? driver_now_us() : 0;

    if (now_us < self->next_us) {
        return;
    }
    fprintf(stderr, CLEAR_LINE "%s: ", self->doing);
    if (self->total > 0) {
        fprintf(stderr, "%" PRIu64 "%%, ", min_u64(self->done * PERCENT / self->total, PERCENT));
    }
    fprintf(stderr, "%" PRIu64 " key%s, %" PRIu64 " a second", self->keys, plural(self->keys),
            self->keys * SECOND_US / max_u64(now_us - self->started_us, INTERVAL_US));
    self->is_shown = true;
    self->next_us = now_us + INTERVAL_US;
}

void progress_end(struct progress *self)
{
    if (self->is_shown) {
        fputs(CLEAR_LINE, stderr);
        self->is_shown = false;
    }
}

const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
