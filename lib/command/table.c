/* The table of commands, and the checks that every call passes. */
#include "command/table.h"

#include <ctype.h>
#include <inttypes.h>

#include "base/checksum.h"
#include "base/invariant.h"

enum {
    COMMAND_NAME_MAX_BYTES = 32,
    QUOTED_MAX_BYTES = 128, /* of a client's text in an error */
};

/* clang-format off */
static const struct command_group groups_on_keys[] = {
    {"string", string_commands},
    {"string", range_commands},
    {"bitmap", bit_commands},
    {"bitmap", bitfield_commands},
    {"hyperloglog", hyperloglog_commands},
    {"generic", key_commands},
    {"generic", sort_commands},
    {"generic", expiry_commands},
    {"generic", keyspace_commands},
    {"generic", object_commands},
    {"server", memory_commands},
    {"hash", hash_commands},
    {"list", list_index_commands},
    {"list", list_end_commands},
    {"set", set_commands},
    {"pubsub", publish_commands},
    {"scripting", script_commands},
    {"scripting", function_commands},
    {"sorted-set", zset_commands},
    {"sorted-set", zset_range_commands},
    {"sorted-set", zset_pop_commands},
    {"sorted-set", zset_algebra_commands},
    {"stream", stream_commands},
    {"stream", stream_read_commands},
    {"stream", stream_group_commands},
    {"stream", stream_pending_commands},
    {"stream", stream_info_commands},
    {"geo", geo_commands},
    {"geo", geo_search_commands},
    {0},
};
/* clang-format on */

/* The slot that has this name, or else the empty one where it would go. */
static size_t slot_of(const struct command_table *self, Bytes name)
{
    size_t slot = hash_bytes(name, 0) % COMMAND_SLOTS;

    while (self->slots[slot] != NULL &&
           !bytes_equal(name, bytes_of_text(self->slots[slot]->name))) {
        slot = (slot + 1) % COMMAND_SLOTS;
    }
    return slot;
}

void command_table_add(struct command_table *self, const struct command_group *groups)
{
    size_t count = 0;

    while (self->groups[count] != NULL) {
        count++;
    }
    for (const struct command_group *group = groups; group->name != NULL; group++) {
        INVARIANT(count < COMMAND_GROUPS_MAX);
        self->groups[count++] = group;
        for (const struct command *each = group->commands; each->name != NULL; each++) {
            size_t slot = slot_of(self, bytes_of_text(each->name));

            INVARIANT(self->slots[slot] == NULL);
            self->slots[slot] = each;
        }
    }
}

/* Only the event loop's thread runs commands. */
const struct command_table *command_table(void)
{
    static struct command_table table;

    if (table.groups[0] == NULL) {
        command_table_add(&table, groups_on_keys);
    }
    return &table;
}

const struct command *command_table_find(const struct command_table *self, Bytes name)
{
    uint8_t lowered[COMMAND_NAME_MAX_BYTES];

    if (name.len == 0 || name.len > sizeof(lowered)) {
        return NULL;
    }
    for (size_t i = 0; i < name.len; i++) {
        lowered[i] = (uint8_t)tolower(name.data[i]);
    }
    return self->slots[slot_of(self, bytes_of(lowered, name.len))];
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

static bool find_subcommand(const struct command_table *self, struct call *call)
{
    Bytes word = call->args.at[1];
    int length = quoted_length(word, QUOTED_MAX_BYTES);
    char *name = arena_print(call->arena, "%s|%.*s", call->command->name, length, word.data);
    const struct command *subcommand = command_table_find(self, bytes_of_text(name));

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
    struct call_keys keys = call_keys(call);

    for (size_t i = 0; i < keys.count && call->error == NULL; i++) {
        size_t length = call->args.at[call_keys_position(&keys, i)].len;
        if (length > KEY_MAX_BYTES) {
            call_fail(call, "ERR the key has %zu bytes, and the limit is %" PRIu64 " KiB", length,
                      KEY_MAX_BYTES / KIB);
        }
    }
}

void command_table_admit(const struct command_table *self, struct call *call)
{
    const struct command *command = command_table_find(self, call->args.at[0]);
    int count = (int)call->args.count;

    if (command == NULL || (command->flags & COMMAND_IS_SUBCOMMAND)) {
        refuse_unknown(call);
        return;
    }

    call->command = command;
    if ((command->flags & COMMAND_HAS_SUBCOMMANDS) && count > 1 && !find_subcommand(self, call)) {
        return;
    }

    int arity = call->command->arity;
    if (arity > 0 ? count != arity : count < -arity) {
        call_fail_arity(call);
    } else {
        check_keys(call);
    }
}
