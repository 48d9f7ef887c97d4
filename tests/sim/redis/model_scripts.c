/* The model's commands on scripts: see model_scripts.h. */
#include "tests/sim/redis/model_commands.h"

enum {
    NUMKEYS = 2
};

static size_t first_command(struct model_args args)
{
    return NUMKEYS + 1 + (size_t)model_integer_at(args, NUMKEYS);
}

/* The one whose number of words is at this position. */
static struct model_args command_at(struct model_args args, size_t position)
{
    return (struct model_args){args.at + position + 1, (size_t)model_integer_at(args, position)};
}

static bool is_own(struct model_args command)
{
    return model_args_are(command, "IF") || model_args_are(command, "SPIN") ||
           model_args_are(command, "HANG");
}

static bool is_inner_key(struct model_args args, size_t position)
{
    for (size_t at = first_command(args); at < position;) {
        struct model_args command = command_at(args, at);

        if (position <= at + command.count) {
            size_t inner = position - at - 1;
            return inner > 0 && (is_own(command) || model_is_key(command, inner));
        }
        at += command.count + 1;
    }
    return false;
}

/* Lua has one kind of null. */
static struct model_reply through_lua(struct model_reply reply)
{
    return reply.type == MODEL_NULL_ARRAY ? model_null() : reply;
}

static struct model_reply run_script(struct model_txn *txn, struct model_args args)
{
    struct model_reply replies = {.type = MODEL_ARRAY};
    bool skips = false;

    for (size_t at = first_command(args); at < args.count; at += command_at(args, at).count + 1) {
        struct model_args command = command_at(args, at);

        if (skips) {
            skips = false;
        } else if (model_args_are(command, "IF")) {
            skips = model_get(txn, command.at[1]) == NULL;
        } else if (model_args_are(command, "HANG")) {
            txn->has_hung = true;
        } else if (!is_own(command)) {
            ARENA_APPEND(txn->arena, replies.items, replies.count,
                         through_lua(model_run(txn, command)));
        }
    }
    return replies;
}

/* The model does not keep what has been loaded. */
static struct model_reply run_evalsha(struct model_txn *txn, struct model_args args)
{
    return model_choose(txn) ? model_error("NOSCRIPT No matching script. Please use EVAL.")
                             : run_script(txn, args);
}

static struct model_reply run_fcall(struct model_txn *txn, struct model_args args)
{
    return model_choose(txn) ? model_error("ERR Function not found") : run_script(txn, args);
}

static struct model_reply run_function_load(struct model_txn *txn, struct model_args args)
{
    txn->written_bytes_max += args.at[args.count - 1].len + 2 * MODEL_OVERHEAD_BYTES;
    return model_bulk(bytes_of_text("sim"));
}

static struct model_reply run_script_flush(struct model_txn *txn, struct model_args args)
{
    (void)args;
    txn->written_bytes_max += 2 * MODEL_OVERHEAD_BYTES;
    return model_status("OK");
}

/* Only EVAL_RO is given commands on all keys. */
const struct model_command model_script_commands[] = {
    {"EVAL", run_script, MODEL_WRITES, .numkeys_at = NUMKEYS, .is_key = is_inner_key},
    {"EVAL_RO", run_script, MODEL_ALL_KEYS, .numkeys_at = NUMKEYS, .is_key = is_inner_key},
    {"EVALSHA", run_evalsha, MODEL_WRITES, .numkeys_at = NUMKEYS, .is_key = is_inner_key},
    {"EVALSHA_RO", run_evalsha, .numkeys_at = NUMKEYS, .is_key = is_inner_key},
    {"FCALL", run_fcall, MODEL_WRITES, .numkeys_at = NUMKEYS, .is_key = is_inner_key},
    {"FUNCTION", run_function_load, .flags = MODEL_WRITES},
    {"SCRIPT", run_script_flush, .flags = MODEL_WRITES},
    {0},
};
