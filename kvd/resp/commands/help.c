/* The commands that describe the table of commands. */
#include "kvd/resp/commands.h"

enum {
    INFO_FIELD_COUNT = 10,
    DESCRIBES = COMMAND_IS_SUBCOMMAND | COMMAND_ALONE,
};

struct listing {
    const struct command **commands;
    size_t count;
};

static const struct command_group *const *groups_of(const struct call *call)
{
    return call->client->shared->commands.groups;
}

/* The subcommands whose names start with `prefix`, or with NULL all that are not subcommands. */
static struct listing list_commands(const struct call *call, const char *prefix)
{
    struct listing listing = {0};

    for (const struct command_group *const *group = groups_of(call); *group != NULL; group++) {
        for (const struct command *each = (*group)->commands; each->name != NULL; each++) {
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

void run_help(struct call *call, struct reply *reply)
{
    const char *name = call->command->name;
    int prefix_bytes = (int)(strchr(name, '|') - name) + 1;
    struct listing listing =
        list_commands(call, arena_print(call->arena, "%.*s", prefix_bytes, name));

    reply_array(reply, listing.count);
    for (size_t i = 0; i < listing.count; i++) {
        const struct command *each = listing.commands[i];
        reply_status(reply,
                     arena_print(call->arena, "%s: %s", each->name + prefix_bytes, each->summary));
    }
}

static void reply_info(struct reply *reply, const struct command *command)
{
    bool has_flag = command->flags & COMMAND_UPDATES;
    bool blocks = command->flags & COMMAND_BLOCKS;
    bool keys_move = command->moving_keys != KEYS_FIXED;

    reply_array(reply, INFO_FIELD_COUNT);
    reply_text(reply, command->name);
    reply_integer(reply, command->arity);
    reply_set(reply, (size_t)has_flag + blocks + keys_move);
    if (has_flag) {
        reply_status(reply, command->flags & COMMAND_WRITES ? "write" : "readonly");
    }
    if (blocks) {
        reply_status(reply, "blocking");
    }
    if (keys_move) {
        reply_status(reply, "movablekeys");
    }
    reply_integer(reply, command->keys.first);
    reply_integer(reply, command->keys.last);
    reply_integer(reply, command->keys.step);

    /* Categories, tips, key specifications and subcommands. */
    reply_set(reply, 0);
    reply_set(reply, 0);
    reply_set(reply, 0);
    reply_set(reply, 0);
}

static void run_command_info(struct call *call, struct reply *reply)
{
    struct listing listing = list_named(call, true);

    reply_array(reply, listing.count);
    for (size_t i = 0; i < listing.count; i++) {
        if (listing.commands[i] != NULL) {
            reply_info(reply, listing.commands[i]);
        } else {
            reply_null(reply);
        }
    }
}

static const char *group_of(const struct call *call, const struct command *command)
{
    for (const struct command_group *const *group = groups_of(call);; group++) {
        for (const struct command *each = (*group)->commands; each->name != NULL; each++) {
            if (each == command) {
                return (*group)->name;
            }
        }
    }
}

static void run_docs(struct call *call, struct reply *reply)
{
    struct listing listing = list_named(call, false);

    reply_map(reply, listing.count);
    for (size_t i = 0; i < listing.count; i++) {
        reply_text(reply, listing.commands[i]->name);
        reply_map(reply, 2);
        reply_text(reply, "summary");
        reply_text(reply, listing.commands[i]->summary);
        reply_text(reply, "group");
        reply_text(reply, group_of(call, listing.commands[i]));
    }
}

static void run_count(struct call *call, struct reply *reply)
{
    reply_integer(reply, (int64_t)list_commands(call, NULL).count);
}

static void run_list(struct call *call, struct reply *reply)
{
    struct listing listing = list_commands(call, "");

    reply_array(reply, listing.count);
    for (size_t i = 0; i < listing.count; i++) {
        reply_text(reply, listing.commands[i]->name);
    }
}

static void reply_keys(struct reply *reply, const struct call *asked)
{
    struct call_keys keys = call_keys(asked);
    enum moving_keys moving = asked->command->moving_keys;
    bool is_optional =
        moving == KEYS_FIXED || moving == KEYS_SORT_STORE || moving == KEYS_GEO_STORE;
    bool is_script = moving == KEYS_COUNTED_AT_2 && asked->command->keys.first == 0 &&
                     !(asked->command->flags & COMMAND_BLOCKS);

    if (keys.moving.count == 0 && !is_optional && !is_script) {
        reply_error(reply, "ERR Invalid arguments specified for command");
        return;
    }
    reply_array(reply, keys.count);
    for (size_t i = 0; i < keys.count; i++) {
        reply_bulk(reply, asked->args.at[call_keys_position(&keys, i)]);
    }
}

static void run_getkeys(struct call *call, struct reply *reply)
{
    struct call asked = {.args = {call->args.at + 2, call->args.count - 2}, .arena = call->arena};

    command_table_admit(&call->client->shared->commands, &asked);
    if (asked.command == NULL) {
        reply_error(reply, "ERR Invalid command specified");
    } else if (asked.command->keys.first == 0 && asked.command->moving_keys == KEYS_FIXED) {
        reply_error(reply, "ERR The command has no key arguments");
    } else if (asked.error != NULL) {
        reply_error(reply, "ERR Invalid number of arguments specified for command");
    } else {
        reply_keys(reply, &asked);
    }
}

/* clang-format off */
const struct command help_commands[] = {
    {"command", -1, COMMAND_HAS_SUBCOMMANDS | COMMAND_ALONE, {0}, run_command_info,
     .summary = "Describe all commands"},
    {"command|info", -2, DESCRIBES, {0}, run_command_info,
     .summary = "The arity, flags and key positions of commands"},
    {"command|docs", -2, DESCRIBES, {0}, run_docs, .summary = "What commands do"},
    {"command|count", 2, DESCRIBES, {0}, run_count, .summary = "Count the commands"},
    {"command|list", 2, DESCRIBES, {0}, run_list, .summary = "Name the commands"},
    {"command|getkeys", -4, DESCRIBES, {0}, run_getkeys,
     .summary = "Pick out the keys of a command"},
    {"command|help", 2, DESCRIBES, {0}, run_help, .summary = "List the subcommands"},
    {"memory|help", 2, DESCRIBES, {0}, run_help, .summary = "List the subcommands"},
    {"object|help", 2, DESCRIBES, {0}, run_help, .summary = "List the subcommands"},
    {"xgroup|help", 2, DESCRIBES, {0}, run_help, .summary = "List the subcommands"},
    {"xinfo|help", 2, DESCRIBES, {0}, run_help, .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
