/* The commands of the model, written from Redis's manual. They share no code with the daemons. */
#include "tests/sim/redis/model_commands.h"

#include "base/invariant.h"
#include "base/memory.h"

extern const struct model_command model_string_commands[];
extern const struct model_command model_key_commands[];
extern const struct model_command model_hash_commands[];
extern const struct model_command model_script_commands[];
extern const struct model_command model_list_commands[];
extern const struct model_command model_set_commands[];
extern const struct model_command model_zset_commands[];
extern const struct model_command model_stream_commands[];
extern const struct model_command model_sort_commands[];

static const struct {
    const struct model_command *commands;
    enum model_type type;
} tables[] = {
    /* clang-format off */
    {model_string_commands, MODEL_STRING},
    {model_key_commands, MODEL_STRING},
    {model_script_commands, MODEL_STRING},
    {model_hash_commands, MODEL_HASH},
    {model_list_commands, MODEL_LIST},
    {model_set_commands, MODEL_SET},
    {model_zset_commands, MODEL_ZSET},
    {model_stream_commands, MODEL_STREAM},
    {model_sort_commands, MODEL_LIST},
    /* clang-format on */
};

static const struct model_command *find(struct model_args args, enum model_type *type)
{
    for (size_t i = 0;; i++) {
        INVARIANT(i < COUNT_OF(tables));
        for (const struct model_command *each = tables[i].commands; each->name != NULL; each++) {
            if ((uint8_t)each->name[0] == args.at[0].data[0] && model_args_are(args, each->name)) {
                *type = tables[i].type;
                return each;
            }
        }
    }
}

const struct model_command *model_command_of(struct model_args args)
{
    enum model_type type;

    return find(args, &type);
}

static bool is_key(const struct model_command *command, struct model_args args, size_t position)
{
    int at = (int)position;
    int first = command->keys.first;
    int last = command->keys.last < 0 ? (int)args.count + command->keys.last : command->keys.last;
    size_t numkeys_at = command->numkeys_at;

    if (first > 0 && at >= first && at <= last && (at - first) % command->keys.step == 0) {
        return true;
    }
    if (numkeys_at > 0 && position > numkeys_at &&
        position <= numkeys_at + (size_t)model_integer_at(args, numkeys_at)) {
        return true;
    }
    return command->is_key != NULL && command->is_key(args, position);
}

bool model_is_key(struct model_args args, size_t position)
{
    return is_key(model_command_of(args), args, position);
}

size_t model_key_count(struct model_args args)
{
    const struct model_command *command = model_command_of(args);
    size_t count = 0;

    for (size_t i = 1; i < args.count; i++) {
        count += is_key(command, args, i);
    }
    return count;
}

struct model_reply model_run(struct model_txn *txn, struct model_args args)
{
    enum model_type type;
    const struct model_command *command = find(args, &type);

    for (size_t i = 1; (command->flags & MODEL_CHECKS_TYPE) && i < args.count; i++) {
        if (is_key(command, args, i) && model_holds_other_type(txn, args.at[i], type)) {
            return model_wrong_type();
        }
    }
    return command->run(txn, args);
}

model_key_set model_add_keys(struct model_rules *rules, struct model_args args)
{
    const struct model_command *command = model_command_of(args);
    model_key_set keys = (command->flags & MODEL_ALL_KEYS) != 0 ? ~(model_key_set)0 : 0;

    for (size_t i = args.count - 1; i > 0; i--) {
        if (is_key(command, args, i)) {
            keys |= 1U << model_add_key(rules, args.at[i]);
        }
    }
    return keys;
}
