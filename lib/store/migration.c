/* Takes a store from its format to a later one. */
#include "store/migration.h"

#include <errno.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "store/identity.h"

/* The last daemon may have stopped in any state. What the checks at opening relied on must be on
 * the disk before the store is declared sound under a new format. */
static void flush_witnesses(const struct migration *self)
{
    struct environment *files[] = {self->journal_file, self->data_file};

    for (size_t i = 0; i < COUNT_OF(files); i++) {
        environment_require(files[i], fdatasync(files[i]->witness_fd) == 0 ? 0 : errno, "flush");
    }
}

/* In order. Each format holds all that the one before it does, so a step only adds. It must be
 * safe to repeat, must leave a store that the old format's daemons can open, and must be durable
 * when it returns. Steps past VERSION_OLDEST run in a daemon that serves, when the cluster's
 * version is raised. A format that needs no preparation has no step. */
static const struct {
    uint32_t format; /* that needs it */
    void (*run)(const struct migration *self);
} steps[] = {
    {2, flush_witnesses},
};

static void reach(const struct migration *self, enum step step, enum moment moment)
{
    if (self->reach != NULL) {
        self->reach(self->reach_context, step, moment);
    }
}

void migration_run(const struct migration *self, uint32_t from_format, uint32_t to_format)
{
    reach(self, STEP_MIGRATION, MOMENT_BEFORE);
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        if (steps[i].format > from_format && steps[i].format <= to_format) {
            steps[i].run(self);
        }
    }

    bool is_drafted = identity_draft_format(self->fatal, to_format);
    reach(self, STEP_MIGRATION_COMMIT, MOMENT_BEFORE);
    identity_commit_format(self->fatal, to_format, is_drafted);
    reach(self, STEP_MIGRATION_COMMIT, MOMENT_AFTER);

    log_info("migrated the store in %s from format %u to format %u; older releases cannot open it",
             self->fatal->directory, from_format, to_format);
    reach(self, STEP_MIGRATION, MOMENT_AFTER);
}
