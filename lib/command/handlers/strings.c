/* The commands that read, replace or count with whole values. */
#include "command/handlers/expiry.h"
#include "command/table.h"
#include "types/expiry.h"
#include "types/string.h"

enum set_flag {
    SET_NX = 1 << 0,
    SET_XX = 1 << 1,
    SET_IFEQ = 1 << 2,
    SET_GET = 1 << 3,
    SET_KEEPTTL = 1 << 4,
    SET_CONDITIONS = SET_NX | SET_XX | SET_IFEQ,
};

enum {
    DOWNWARDS = 1,
    IF_ALL_ABSENT = 1,
};

struct set_options {
    unsigned flags;
    Bytes expected;
    struct expiry_option expiry;
};

static void run_get(struct call *call, struct reply *reply)
{
    const struct kv_key *key = call_open_string(call, 1);

    if (key != NULL) {
        reply_value(reply, key);
    }
}

static void run_mget(struct call *call, struct reply *reply)
{
    reply_array(reply, call->args.count - 1);
    for (size_t i = 1; i < call->args.count; i++) {
        reply_value(reply, call_open(call, i, NEED_VERIFIED));
    }
}

static void run_getdel(struct call *call, struct reply *reply)
{
    struct kv_key *key = call_open_string(call, 1);

    if (key != NULL) {
        reply_value(reply, key);
        kv_delete(call->txn, key);
    }
}

/* GETEX key [EX seconds | PX ms | EXAT time | PXAT time | PERSIST] */
static void run_getex(struct call *call, struct reply *reply)
{
    struct expiry_option option = {0};
    int64_t expiry_ms = 0;
    bool persists = false;

    for (size_t i = 2; i < call->args.count; i++) {
        if (arg_is(call->args.at[i], "persist") && option.position == 0) {
            persists = true;
        } else if (persists || !expiry_take_option(call, &i, &option)) {
            call_fail(call, ERROR_SYNTAX);
            return;
        }
    }

    struct kv_key *key = call_open_string(call, 1);
    if (key == NULL) {
        return;
    }

    reply_value(reply, key);
    if (key->present &&
        (persists || (option.position != 0 && expiry_read_positive(call, option, &expiry_ms)))) {
        expiry_set(call->txn, key, expiry_ms, OP__FLAG__NONE);
    }
}

static bool read_set_options(struct call *call, struct set_options *out)
{
    for (size_t i = 3; i < call->args.count; i++) {
        Bytes word = call->args.at[i];

        if (arg_is(word, "nx")) {
            out->flags |= SET_NX;
        } else if (arg_is(word, "xx")) {
            out->flags |= SET_XX;
        } else if (arg_is(word, "ifeq") && i + 1 < call->args.count) {
            out->flags |= SET_IFEQ;
            out->expected = call->args.at[++i];
        } else if (arg_is(word, "get")) {
            out->flags |= SET_GET;
        } else if (arg_is(word, "keepttl")) {
            out->flags |= SET_KEEPTTL;
        } else if (!expiry_take_option(call, &i, &out->expiry)) {
            return call_fail(call, ERROR_SYNTAX);
        }
    }

    bool expiries_clash = (out->flags & SET_KEEPTTL) && out->expiry.position != 0;
    return (__builtin_popcount(out->flags & SET_CONDITIONS) <= 1 && !expiries_clash) ||
           call_fail(call, ERROR_SYNTAX);
}

static void set(struct call *call, Bytes value, struct set_options options, struct reply *reply)
{
    unsigned flags = options.flags;
    int64_t expiry_ms = 0;

    if (options.expiry.position != 0 && !expiry_read_positive(call, options.expiry, &expiry_ms)) {
        return;
    }

    struct kv_key *key =
        flags & (SET_GET | SET_IFEQ) ? call_open_string(call, 1) : call_open(call, 1, NEED_LENGTH);
    if (key == NULL) {
        return;
    }

    bool goes_ahead = !(flags & (key->present ? SET_NX : SET_XX)) &&
                      (!(flags & SET_IFEQ) || string_equals(key, options.expected));
    if (flags & SET_GET) {
        reply_value(reply, key);
    } else if (goes_ahead) {
        reply_ok(reply);
    } else {
        reply_null(reply);
    }

    if (goes_ahead) {
        expiry_ms = flags & SET_KEEPTTL ? key->record.expiry_ms : expiry_ms;
        call_check(call, string_set(call->txn, key, value, expiry_ms));
    }
}

static void run_set(struct call *call, struct reply *reply)
{
    struct set_options options = {.flags = call->command->variant};

    if (read_set_options(call, &options)) {
        set(call, call->args.at[2], options, reply);
    }
}

static void run_setex(struct call *call, struct reply *reply)
{
    struct set_options options = {.expiry = {.position = 2, .form = call->command->variant}};

    set(call, call->args.at[3], options, reply);
}

/* MSET, MSETNX, and SETNX, which is MSETNX of one key. */
static void run_mset(struct call *call, struct reply *reply)
{
    bool is_conditional = call->command->variant == IF_ALL_ABSENT;

    if (call->args.count % 2 == 0) {
        call_fail_arity(call);
        return;
    }
    for (size_t i = 1; is_conditional && i < call->args.count; i += 2) {
        if (call_open(call, i, NEED_LENGTH)->present) {
            reply_integer(reply, 0);
            return;
        }
    }

    for (size_t i = 1; i < call->args.count; i += 2) {
        struct kv_key *key = call_open(call, i, NEED_LENGTH);
        call_check(call, string_set(call->txn, key, call->args.at[i + 1], 0));
    }
    if (is_conditional) {
        reply_integer(reply, 1);
    } else {
        reply_ok(reply);
    }
}

static void run_delifeq(struct call *call, struct reply *reply)
{
    struct kv_key *key = call_open_string(call, 1);

    if (key != NULL) {
        reply_integer(reply, string_equals(key, call->args.at[2]) && kv_delete(call->txn, key));
    }
}

static void run_incr(struct call *call, struct reply *reply)
{
    bool downwards = call->command->variant == DOWNWARDS;
    int64_t step = 1;
    int64_t sum = 0;

    if (call->args.count > 2 && !call_read_integer(call, 2, &step)) {
        return;
    }
    if (downwards && step == INT64_MIN) {
        call_fail(call, "ERR decrement would overflow");
        return;
    }

    struct kv_key *key = call_open_string(call, 1);
    if (key != NULL && call_check(call, string_sum(key, downwards ? -step : step, &sum))) {
        string_set_integer(call->txn, key, sum);
        reply_integer(reply, sum);
    }
}

static void run_incrbyfloat(struct call *call, struct reply *reply)
{
    struct kv_key *key = call_open_string(call, 1);
    if (key == NULL) {
        return;
    }

    Failure__Reason reason = string_add_float(call->txn, key, call->args.at[2]);
    if (reason == FAILURE__REASON__NONE) {
        reply_value(reply, key);
    } else if (reason == FAILURE__REASON__OVERFLOW) {
        call_fail(call, "ERR increment would produce NaN or Infinity");
    } else {
        call_fail(call, "ERR value is not a valid float");
    }
}

/* clang-format off */
const struct command string_commands[] = {
    {"get", 2, COMMAND_READS, {1, 1, 1}, run_get, .summary = "Read a value"},
    {"mget", -2, COMMAND_READS, {1, -1, 1}, run_mget,
     .summary = "Read several values at one instant", .merge = MERGE_CONCAT},
    {"getdel", 2, COMMAND_UPDATES, {1, 1, 1}, run_getdel,
     .summary = "Read a value and delete its key"},
    {"getex", -2, COMMAND_UPDATES, {1, 1, 1}, run_getex,
     .summary = "Read a value and change its expiry"},
    {"getset", 3, COMMAND_UPDATES, {1, 1, 1}, run_set,
     .summary = "Write a value and read the old one", .variant = SET_GET},
    {"set", -3, COMMAND_UPDATES, {1, 1, 1}, run_set, .summary = "Write a value"},
    {"setnx", 3, COMMAND_WRITES, {1, 1, 1}, run_mset,
     .summary = "Write a value if the key is absent", .variant = IF_ALL_ABSENT},
    {"setex", 4, COMMAND_WRITES, {1, 1, 1}, run_setex,
     .summary = "Write a value that lasts some seconds", .variant = EXPIRY_IN_SECONDS},
    {"psetex", 4, COMMAND_WRITES, {1, 1, 1}, run_setex,
     .summary = "Write a value that lasts some milliseconds"},
    {"mset", -3, COMMAND_WRITES, {1, -1, 2}, run_mset,
     .summary = "Write several values at one instant", .merge = MERGE_ANY},
    {"msetnx", -3, COMMAND_WRITES, {1, -1, 2}, run_mset,
     .summary = "Write several values if all their keys are absent", .variant = IF_ALL_ABSENT},
    {"delifeq", 3, COMMAND_UPDATES, {1, 1, 1}, run_delifeq,
     .summary = "Delete a key if it has this value"},
    {"incr", 2, COMMAND_UPDATES, {1, 1, 1}, run_incr, .summary = "Add one"},
    {"incrby", 3, COMMAND_UPDATES, {1, 1, 1}, run_incr, .summary = "Add an integer"},
    {"decr", 2, COMMAND_UPDATES, {1, 1, 1}, run_incr,
     .summary = "Subtract one", .variant = DOWNWARDS},
    {"decrby", 3, COMMAND_UPDATES, {1, 1, 1}, run_incr,
     .summary = "Subtract an integer", .variant = DOWNWARDS},
    {"incrbyfloat", 3, COMMAND_UPDATES, {1, 1, 1}, run_incrbyfloat,
     .summary = "Add a decimal number"},
    {0},
};
/* clang-format on */
