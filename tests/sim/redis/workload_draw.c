/* Draws the arguments of commands, and adds commands to the script. */
#include "tests/sim/redis/workload_draw.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "tests/sim/clocks.h"

enum {
    KEYS_PER_COMMAND_MAX = 4,
    SHORT_TTL_MAX_MS = 600,
    LONG_TTL_MS = 30 * 60 * 1000,
};

bool one_in(struct redis_workload *self, unsigned odds)
{
    return timeline_one_in(self->timeline, odds);
}

unsigned between(struct redis_workload *self, size_t low, size_t high)
{
    return (unsigned)timeline_between(self->timeline, low, high);
}

const char *one_of(struct redis_workload *self, const char *choices)
{
    const char *chosen = choices;
    unsigned seen = 1;

    for (const char *bar = strchr(choices, '|'); bar != NULL; bar = strchr(bar + 1, '|')) {
        chosen = one_in(self, ++seen) ? bar + 1 : chosen;
    }
    return arena_print(self->arena, "%.*s", (int)strcspn(chosen, "|"), chosen);
}

const char *any_key(struct redis_workload *self)
{
    return self->shared_keys[timeline_pick(self->timeline, self->shared_key_count)];
}

const char *own_key(struct redis_workload *self, unsigned client)
{
    return arena_print(self->arena, "{%u}O%u", client % self->shape->families, client);
}

const char *new_value(struct redis_workload *self)
{
    size_t most = self->shape->settings.value_max_bytes;

    self->values_made++;
    if (self->shape->with_small_limits && !one_in(self, 4)) {
        size_t size = one_in(self, 2) ? most - between(self, 0, 3) : between(self, most / 2, most);
        return arena_print(self->arena, "L%0*u", (int)size - 1, self->values_made);
    }
    return arena_print(self->arena, one_in(self, 2) ? "%u00" : "v%u", self->values_made);
}

int64_t any_ttl_ms(struct redis_workload *self)
{
    return one_in(self, 6) ? LONG_TTL_MS : between(self, 1, SHORT_TTL_MAX_MS);
}

int64_t any_expiry_ms(struct redis_workload *self)
{
    return clocks_true_wall_ms(self->timeline) +
           (one_in(self, 10) ? -LONG_TTL_MS : any_ttl_ms(self));
}

void add(struct redis_workload *self, const char *format, ...)
{
    va_list arguments;
    char *text = NULL;

    va_start(arguments, format);
    int size = vasprintf(&text, format, arguments);
    va_end(arguments);
    INVARIANT(size > 0);

    struct redis_line line = {model_args_of(text, self->arena), self->next_waits};
    const struct model_command *command = model_command_of(line.args);
    bool writes = (command->flags & MODEL_WRITES) != 0;

    free(text);
    if (self->may_write || !writes) {
        ARENA_APPEND(self->arena, self->script.lines, self->script.count, line);
        self->script.needs_coordinator |=
            model_args_are(line.args, "MULTI") || (writes && model_key_count(line.args) != 1);
        self->next_waits = false;
        self->in_multi =
            model_args_are(line.args, "MULTI") || (self->in_multi && command->run != NULL);
    }
}

void add_with_keys(struct redis_workload *self, const char *name, bool with_values)
{
    const char *text = name;

    for (unsigned keys = between(self, 2, KEYS_PER_COMMAND_MAX); keys > 0; keys--) {
        text = arena_print(self->arena, "%s %s", text, any_key(self));
        text = with_values ? arena_print(self->arena, "%s %s", text, new_value(self)) : text;
    }
    add(self, "%s", text);
}
