/* Makes up calls of the Lua script in model_scripts.h, out of the run's other commands. */
#include "command/scripts/sources.h"
#include "tests/sim/redis/model_scripts.h"
#include "tests/sim/redis/workload_draw.h"

enum {
    INNER_COMMANDS_MAX = 4,
    SPIN_ODDS = 40,
};

struct draft {
    const char *commands;
    unsigned flags; /* of them all */
};

static void add_words(struct redis_workload *self, struct draft *draft, struct model_args words)
{
    draft->commands = arena_print(self->arena, "%s %zu", draft->commands, words.count);
    for (size_t i = 0; i < words.count; i++) {
        draft->commands = arena_print(self->arena, "%s %s", draft->commands, words.at[i].data);
    }
}

static void add_own(struct redis_workload *self, struct draft *draft, const char *text)
{
    add_words(self, draft, model_args_of(text, self->arena));
}

static bool suits_script(struct model_args args, bool only_reads)
{
    const struct model_command *command = model_command_of(args);

    if (only_reads && (command->flags & MODEL_WRITES)) {
        return false;
    }
    if (command->flags & MODEL_ALL_KEYS) {
        return only_reads;
    }
    return command->run != NULL && model_key_count(args) > 0 &&
           model_find_option(args, 1, "BLOCK") == 0;
}

/* Takes back the lines that another kind adds. */
static void add_inner(struct redis_workload *self, struct draft *draft, const char *key,
                      bool only_reads)
{
    struct redis_workload before = *self;
    size_t kind = timeline_pick_weighted(self->timeline, self->command_weights, self->kind_count);

    self->script = (struct redis_script){0};
    self->in_multi = true;
    self->is_in_script = true;
    self->kinds[kind].make(self, key);
    for (size_t i = 0; i < self->script.count; i++) {
        struct model_args args = self->script.lines[i].args;

        if (suits_script(args, only_reads)) {
            draft->flags |= model_command_of(args)->flags;
            add_words(self, draft, args);
        }
    }
    before.values_made = self->values_made;
    *self = before;
}

static const char *draw_name(struct redis_workload *self, unsigned flags, bool only_reads)
{
    Bytes sha = sha_of(bytes_of_text(MODEL_SCRIPT), self->arena);

    if (only_reads && ((flags & MODEL_ALL_KEYS) || one_in(self, 2))) {
        return "EVAL_RO " MODEL_SCRIPT;
    }
    if (only_reads || one_in(self, 3)) {
        return arena_print(self->arena, "%s %.*s", only_reads ? "EVALSHA_RO" : "EVALSHA",
                           (int)sha.len, sha.data);
    }
    return one_in(self, 4) ? "FCALL run" : "EVAL " MODEL_SCRIPT;
}

static void call_script(struct redis_workload *self, const char *key)
{
    struct draft draft = {.commands = ""};
    bool only_reads = !self->may_write || one_in(self, 5);

    if (self->is_in_script) {
        return;
    }
    for (unsigned left = between(self, 1, INNER_COMMANDS_MAX); left > 0; left--) {
        if (one_in(self, 4)) {
            add_own(self, &draft, arena_print(self->arena, "IF %s", any_key(self)));
        }
        add_inner(self, &draft, one_in(self, 2) ? key : any_key(self), only_reads);
        if (one_in(self, SPIN_ODDS)) {
            add_own(self, &draft, one_in(self, 4) ? "HANG" : "SPIN");
        }
    }

    const char *name = draw_name(self, draft.flags, only_reads);
    if (one_in(self, 4)) {
        add(self, "%s 0%s", name, draft.commands);
    } else if (one_in(self, 4)) {
        add(self, "%s 2 %s %s%s", name, key, any_key(self), draft.commands);
    } else {
        add(self, "%s 1 %s%s", name, key, draft.commands);
    }
    self->script.needs_coordinator = true;
}

static void manage(struct redis_workload *self, const char *key)
{
    (void)key;
    add(self, "%s", one_in(self, 4) ? "SCRIPT FLUSH" : "FUNCTION LOAD REPLACE " MODEL_LIBRARY);
}

const struct command_kind script_command_kinds[] = {{call_script, 24}, {manage, 1}, {0}};
