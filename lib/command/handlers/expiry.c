/* The commands that set and read expiries. */
#include "command/handlers/expiry.h"

#include "base/memory.h"
#include "command/table.h"
#include "types/expiry.h"

enum {
    SECOND_MS = 1000,
    TTL_NO_EXPIRY = -1,
    TTL_NO_KEY = -2,
    UNIX_TIME = EXPIRY_IN_SECONDS | EXPIRY_FROM_1970,
};

bool expiry_take_option(const struct call *call, size_t *position, struct expiry_option *option)
{
    static const char *const words[] = {
        [0] = "px", [EXPIRY_IN_SECONDS] = "ex", [EXPIRY_FROM_1970] = "pxat", [UNIX_TIME] = "exat"};

    for (unsigned form = 0; form < COUNT_OF(words); form++) {
        if (arg_is(call->args.at[*position], words[form]) && *position + 1 < call->args.count &&
            (option->position == 0 || option->form == form)) {
            *option = (struct expiry_option){++*position, form};
            return true;
        }
    }
    return false;
}

static bool read_expiry(struct call *call, struct expiry_option option, int64_t least,
                        int64_t *expiry_ms)
{
    int64_t base_ms = option.form & EXPIRY_FROM_1970 ? 0 : kv_now_ms(call->txn);
    int64_t time = 0;
    int64_t time_ms = 0;

    if (!call_read_integer(call, option.position, &time)) {
        return false;
    }
    if (time < least ||
        __builtin_mul_overflow(time, option.form & EXPIRY_IN_SECONDS ? SECOND_MS : 1, &time_ms) ||
        __builtin_add_overflow(time_ms, base_ms, expiry_ms)) {
        return call_fail(call, "ERR invalid expire time in '%s' command", call->command->name);
    }
    *expiry_ms = expiry_after(base_ms, time_ms);
    return true;
}

bool expiry_read_positive(struct call *call, struct expiry_option option, int64_t *expiry_ms)
{
    return read_expiry(call, option, 1, expiry_ms);
}

static bool read_conditions(struct call *call, uint32_t *flags)
{
    for (size_t i = 3; i < call->args.count; i++) {
        Bytes word = call->args.at[i];

        if (arg_is(word, "nx")) {
            *flags |= OP__FLAG__IF_NOT_EXPIRING;
        } else if (arg_is(word, "xx")) {
            *flags |= OP__FLAG__IF_EXPIRING;
        } else if (arg_is(word, "gt")) {
            *flags |= OP__FLAG__IF_LATER;
        } else if (arg_is(word, "lt")) {
            *flags |= OP__FLAG__IF_SOONER;
        } else {
            return call_fail(call, "ERR Unsupported option %.*s", (int)word.len, word.data);
        }
    }

    if ((*flags & OP__FLAG__IF_NOT_EXPIRING) && *flags != OP__FLAG__IF_NOT_EXPIRING) {
        return call_fail(call,
                         "ERR NX and XX, GT or LT options at the same time are not compatible");
    }
    if ((*flags & OP__FLAG__IF_LATER) && (*flags & OP__FLAG__IF_SOONER)) {
        return call_fail(call, "ERR GT and LT options at the same time are not compatible");
    }
    return true;
}

static void run_expire(struct call *call, struct reply *reply)
{
    struct expiry_option option = {.position = 2, .form = call->command->variant};
    int64_t expiry_ms = 0;
    uint32_t conditions = 0;

    if (read_conditions(call, &conditions) && read_expiry(call, option, INT64_MIN, &expiry_ms)) {
        struct kv_key *key = call_open(call, 1, NEED_RECORD);
        reply_integer(reply, key->present && expiry_set(call->txn, key, expiry_ms, conditions));
    }
}

static void run_persist(struct call *call, struct reply *reply)
{
    struct kv_key *key = call_open(call, 1, NEED_RECORD);

    reply_integer(reply, key->present && expiry_set(call->txn, key, 0, OP__FLAG__IF_EXPIRING));
}

static void run_ttl(struct call *call, struct reply *reply)
{
    const struct kv_key *key = call_open(call, 1, NEED_LENGTH);
    unsigned form = call->command->variant;
    int64_t time_ms = key->record.expiry_ms - (form & EXPIRY_FROM_1970 ? 0 : kv_now_ms(call->txn));

    if (key->record.expiry_ms == 0) {
        reply_integer(reply, key->present ? TTL_NO_EXPIRY : TTL_NO_KEY);
    } else if (form & EXPIRY_IN_SECONDS) {
        reply_integer(reply, time_ms / SECOND_MS + (time_ms % SECOND_MS >= SECOND_MS / 2));
    } else {
        reply_integer(reply, time_ms);
    }
}

/* clang-format off */
const struct command expiry_commands[] = {
    {"expire", -3, COMMAND_WRITES, {1, 1, 1}, run_expire,
     .summary = "Let a key expire in some seconds", .variant = EXPIRY_IN_SECONDS},
    {"pexpire", -3, COMMAND_WRITES, {1, 1, 1}, run_expire,
     .summary = "Let a key expire in some milliseconds"},
    {"expireat", -3, COMMAND_WRITES, {1, 1, 1}, run_expire,
     .summary = "Let a key expire at a time in seconds", .variant = UNIX_TIME},
    {"pexpireat", -3, COMMAND_WRITES, {1, 1, 1}, run_expire,
     .summary = "Let a key expire at a time in milliseconds", .variant = EXPIRY_FROM_1970},
    {"persist", 2, COMMAND_WRITES, {1, 1, 1}, run_persist,
     .summary = "Keep a key for good"},
    {"ttl", 2, COMMAND_READS, {1, 1, 1}, run_ttl,
     .summary = "The seconds that a key has left", .variant = EXPIRY_IN_SECONDS},
    {"pttl", 2, COMMAND_READS, {1, 1, 1}, run_ttl,
     .summary = "The milliseconds that a key has left"},
    {"expiretime", 2, COMMAND_READS, {1, 1, 1}, run_ttl,
     .summary = "When a key expires, in seconds", .variant = UNIX_TIME},
    {"pexpiretime", 2, COMMAND_READS, {1, 1, 1}, run_ttl,
     .summary = "When a key expires, in milliseconds", .variant = EXPIRY_FROM_1970},
    {0},
};
/* clang-format on */
