/* The table of all commands, and the checks that every call passes. */
#include "kvd/resp/command_table.h"

#include <ctype.h>
#include <inttypes.h>

#include "base/checksum.h"
#include "base/invariant.h"

enum {
    COMMAND_NAME_MAX_BYTES = 32,
    QUOTED_MAX_BYTES = 128, /* of a client's text in an error */
};

const struct command_group command_groups[] = {
    {"string", string_commands},
    {"string", range_commands},
    {"bitmap", bit_commands},
    {"generic", key_commands},
    {"generic", expiry_commands},
    {"generic", keyspace_commands},
    {"transactions", transaction_commands},
    {"connection", connection_commands},
    {"server", info_commands},
    {"server", help_commands},
    {0},
};

void command_table_build(struct table *table)
{
    for (const struct command_group *group = command_groups; group->name != NULL; group++) {
        for (const struct command *each = group->commands; each->name != NULL; each++) {
            uint64_t hash = hash_bytes(bytes_of_text(each->name), 0);

            INVARIANT(table_get(table, hash) == NULL);
            table_put(table, hash, (void *)each);
        }
    }
}

const struct command *command_table_find(const struct table *table, Bytes name)
{
    uint8_t lowered[COMMAND_NAME_MAX_BYTES];

    if (name.len == 0 || name.len > sizeof(lowered)) {
        return NULL;
    }
    for (size_t i = 0; i < name.len; i++) {
        lowered[i] = (uint8_t)tolower(name.data[i]);
    }

    Bytes wanted = bytes_of(lowered, name.len);
    const struct command *command = table_get(table, hash_bytes(wanted, 0));
    return command != NULL && bytes_equal(wanted, bytes_of_text(command->name)) ? command : NULL;
}

static int quoted_length(Bytes arg, size_t room)
{
    return (int)min_u64(arg.len, room);
}

static void refuse_unknown(struct call *call)
{
    const Bytes *args = call->args.at;
    struct buffer rest = {0};

    buffer_print(&rest, "%s", "");
    for (size_t i = 1; i < call->args.count && rest.size < QUOTED_MAX_BYTES; i++) {
        buffer_print(&rest, "'%.*s' ", quoted_length(args[i], QUOTED_MAX_BYTES - rest.size),
                     args[i].data);
    }
    call_fail(call, "ERR unknown command '%.*s', with args beginning with: %s",
              quoted_length(args[0], QUOTED_MAX_BYTES), args[0].data, rest.data);
    buffer_release(&rest);
}

static bool find_subcommand(const struct table *table, struct call *call)
{
    Bytes word = call->args.at[1];
    int length = quoted_length(word, QUOTED_MAX_BYTES);
    char *name = arena_print(call->arena, "%s|%.*s", call->command->name, length, word.data);
    const struct command *subcommand = command_table_find(table, bytes_of_text(name));

    if (subcommand != NULL) {
        call->command = subcommand;
        return true;
    }

    *strchr(name, '|') = '\0';
    for (char *letter = name; *letter != '\0'; letter++) {
        *letter = (char)toupper(*letter);
    }
    return call_fail(call, "ERR unknown subcommand '%.*s'. Try %s HELP.", length, word.data, name);
}

static void check_keys(struct call *call)
{
    const struct key_positions *keys = &call->command->keys;

    for (size_t i = (size_t)keys->first; i <= call_last_key(call); i += (size_t)keys->step) {
        if (call->args.at[i].len > KEY_MAX_BYTES) {
            call_fail(call, "ERR the key has %zu bytes, and the limit is %" PRIu64 " KiB",
                      call->args.at[i].len, KEY_MAX_BYTES / KIB);
            return;
        }
    }
}

void command_table_admit(const struct table *table, struct call *call)
{
    const struct command *command = command_table_find(table, call->args.at[0]);
    int count = (int)call->args.count;

    if (command == NULL || (command->flags & COMMAND_IS_SUBCOMMAND)) {
        refuse_unknown(call);
        return;
    }

    call->command = command;
    if ((command->flags & COMMAND_HAS_SUBCOMMANDS) && count > 1 && !find_subcommand(table, call)) {
        return;
    }

    int arity = call->command->arity;
    if (arity > 0 ? count != arity : count < -arity) {
        call_fail_arity(call);
    } else if (call->command->keys.first > 0) {
        check_keys(call);
    }
}
