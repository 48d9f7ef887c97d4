/* The commands that describe the table of commands. */
#include "kvd/resp/command_table.h"

enum {
    INFO_FIELD_COUNT = 10,
    DESCRIBES = COMMAND_IS_SUBCOMMAND | COMMAND_ALONE,
};

struct listing {
    const struct command **commands;
    size_t count;
};

/* The subcommands whose names start with `prefix`, or with NULL all that are not subcommands. */
static struct listing list_commands(const struct call *call, const char *prefix)
{
    struct listing listing = {0};

    for (const struct command_group *group = command_groups; group->name != NULL; group++) {
        for (const struct command *each = group->commands; each->name != NULL; each++) {
            if (prefix == NULL ? !(each->flags & COMMAND_IS_SUBCOMMAND)
                               : strncmp(each->name, prefix, strlen(prefix)) == 0) {
                ARENA_APPEND(call->arena, listing.commands, listing.count, each);
            }
        }
    }
    return listing;
}

/* Those that the call names, or all if it names none. An unknown one is NULL, or is left out. */
static struct listing list_named(const struct call *call, bool keep_unknown)
{
    struct listing listing = {0};

    for (size_t i = 2; i < call->args.count; i++) {
        const struct command *command =
            command_table_find(&call->client->shared->commands, call->args.at[i]);
        if (command != NULL || keep_unknown) {
            ARENA_APPEND(call->arena, listing.commands, listing.count, command);
        }
    }
    return call->args.count > 2 ? listing : list_commands(call, NULL);
}

void answer_help(struct call *call, struct output *out)
{
    const char *name = call->command->name;
    int prefix_bytes = (int)(strchr(name, '|') - name) + 1;
    struct listing listing =
        list_commands(call, arena_print(call->arena, "%.*s", prefix_bytes, name));

    output_array(out, listing.count);
    for (size_t i = 0; i < listing.count; i++) {
        const struct command *each = listing.commands[i];
        output_status(out,
                      arena_print(call->arena, "%s: %s", each->name + prefix_bytes, each->summary));
    }
}

static void output_info(struct output *out, const struct command *command)
{
    bool has_flag = command->flags & COMMAND_UPDATES;

    output_array(out, INFO_FIELD_COUNT);
    output_text(out, command->name);
    output_integer(out, command->arity);
    output_set(out, has_flag);
    if (has_flag) {
        output_status(out, command->flags & COMMAND_WRITES ? "write" : "readonly");
    }
    output_integer(out, command->keys.first);
    output_integer(out, command->keys.last);
    output_integer(out, command->keys.step);

    /* Categories, tips, key specifications and subcommands. */
    output_set(out, 0);
    output_set(out, 0);
    output_set(out, 0);
    output_set(out, 0);
}

static void answer_command_info(struct call *call, struct output *out)
{
    struct listing listing = list_named(call, true);

    output_array(out, listing.count);
    for (size_t i = 0; i < listing.count; i++) {
        if (listing.commands[i] != NULL) {
            output_info(out, listing.commands[i]);
        } else {
            output_null(out);
        }
    }
}

static const char *group_of(const struct command *command)
{
    for (const struct command_group *group = command_groups;; group++) {
        for (const struct command *each = group->commands; each->name != NULL; each++) {
            if (each == command) {
                return group->name;
            }
        }
    }
}

static void answer_docs(struct call *call, struct output *out)
{
    struct listing listing = list_named(call, false);

    output_map(out, listing.count);
    for (size_t i = 0; i < listing.count; i++) {
        output_text(out, listing.commands[i]->name);
        output_map(out, 2);
        output_text(out, "summary");
        output_text(out, listing.commands[i]->summary);
        output_text(out, "group");
        output_text(out, group_of(listing.commands[i]));
    }
}

static void answer_count(struct call *call, struct output *out)
{
    output_integer(out, (int64_t)list_commands(call, NULL).count);
}

static void answer_list(struct call *call, struct output *out)
{
    struct listing listing = list_commands(call, "");

    output_array(out, listing.count);
    for (size_t i = 0; i < listing.count; i++) {
        output_text(out, listing.commands[i]->name);
    }
}

static void answer_getkeys(struct call *call, struct output *out)
{
    struct call asked = {.args = {call->args.at + 2, call->args.count - 2}, .arena = call->arena};

    command_table_admit(&call->client->shared->commands, &asked);
    if (asked.command == NULL) {
        output_error(out, "ERR Invalid command specified");
    } else if (asked.command->keys.first == 0) {
        output_error(out, "ERR The command has no key arguments");
    } else if (asked.error != NULL) {
        output_error(out, "ERR Invalid number of arguments specified for command");
    } else {
        size_t first = (size_t)asked.command->keys.first;
        size_t step = (size_t)asked.command->keys.step;

        output_array(out, (call_last_key(&asked) - first) / step + 1);
        for (size_t i = first; i <= call_last_key(&asked); i += step) {
            output_bulk(out, asked.args.at[i]);
        }
    }
}

/* clang-format off */
const struct command help_commands[] = {
    {"command", -1, COMMAND_HAS_SUBCOMMANDS | COMMAND_ALONE, {0}, NULL, answer_command_info,
     .summary = "Describe all commands"},
    {"command|info", -2, DESCRIBES, {0}, NULL, answer_command_info,
     .summary = "The arity, flags and key positions of commands"},
    {"command|docs", -2, DESCRIBES, {0}, NULL, answer_docs, .summary = "What commands do"},
    {"command|count", 2, DESCRIBES, {0}, NULL, answer_count, .summary = "Count the commands"},
    {"command|list", 2, DESCRIBES, {0}, NULL, answer_list, .summary = "Name the commands"},
    {"command|getkeys", -4, DESCRIBES, {0}, NULL, answer_getkeys,
     .summary = "Pick out the keys of a command"},
    {"command|help", 2, DESCRIBES, {0}, NULL, answer_help, .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
