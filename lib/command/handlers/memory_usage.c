/* MEMORY USAGE, with which redis-cli finds large keys. */
#include "command/table.h"
#include "types/key_size.h"

enum {
    SAMPLES_DEFAULT = 16
};

/* MEMORY USAGE key [SAMPLES count] */
static void run_memory_usage(struct call *call, struct reply *reply)
{
    int64_t samples = SAMPLES_DEFAULT;

    for (size_t i = 3; i < call->args.count && call->error == NULL; i += 2) {
        if (!arg_is(call->args.at[i], "samples") || i + 1 == call->args.count ||
            (call_read_integer(call, i + 1, &samples) && samples < 0)) {
            call_fail(call, ERROR_SYNTAX);
        }
    }
    if (call->error != NULL) {
        return;
    }

    struct kv_key *key = call_open(call, 2, NEED_LENGTH);
    if (key->present) {
        uint64_t wanted = samples > 0 ? (uint64_t)samples : KEY_SIZE_SAMPLES_MAX;
        reply_integer(reply, (int64_t)key_size_estimate(call->txn, key, wanted));
    } else {
        reply_null(reply);
    }
}

/* clang-format off */
const struct command memory_commands[] = {
    {"memory", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on the sizes of keys"},
    {"memory|usage", -3, COMMAND_IS_SUBCOMMAND | COMMAND_READS, {2, 2, 1}, run_memory_usage,
     .summary = "About how many bytes a key takes in each replica"},
    {0},
};
/* clang-format on */
