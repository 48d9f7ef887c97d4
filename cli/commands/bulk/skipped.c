/* The keys that an import has left out. */
#include "cli/commands/bulk/skipped.h"

#include <inttypes.h>

#include "cli/output.h"

/* The last group is for the reasons that find no room. */
static struct skipped_group *group_for(struct skipped *self, const char *reason)
{
    for (size_t i = 0; i < self->group_count; i++) {
        if (i == SKIPPED_REASONS_MAX - 1 || strcmp(self->groups[i].reason, reason) == 0) {
            return &self->groups[i];
        }
    }

    struct skipped_group *group = &self->groups[self->group_count++];
    group->reason =
        self->group_count < SKIPPED_REASONS_MAX ? arena_print(self->arena, "%s", reason) : "other";
    return group;
}

void skipped_add(struct skipped *self, const char *reason, uint64_t count, const Bytes *example)
{
    struct skipped_group *group = group_for(self, reason);

    if (example != NULL && group->count < SKIPPED_EXAMPLES_MAX) {
        group->examples[group->count] = output_quote(*example, self->arena);
    }
    group->count += count;
    self->count += count;
}

void skipped_print(const struct skipped *self, FILE *stream)
{
    for (size_t i = 0; i < self->group_count; i++) {
        const struct skipped_group *group = &self->groups[i];
        size_t shown = 0;

        fprintf(stream, "  %s: %" PRIu64, group->reason, group->count);
        for (; shown < SKIPPED_EXAMPLES_MAX && group->examples[shown] != NULL; shown++) {
            fprintf(stream, "%s%s", shown == 0 ? " (" : ", ", group->examples[shown]);
        }
        fprintf(stream, "%s\n", shown == 0 ? "" : shown < group->count ? ", ...)" : ")");
    }
}

json_t *skipped_json(const struct skipped *self)
{
    json_t *object = json_object();

    for (size_t i = 0; i < self->group_count; i++) {
        json_object_set_new(object, self->groups[i].reason,
                            json_integer((json_int_t)self->groups[i].count));
    }
    return object;
}
