/* The commands that a script calls. */
#include "command/scripts/inner_calls.h"

#include <inttypes.h>

#include "base/memory.h"
#include "command/remote_txn.h"
#include "command/table.h"

#define ERROR_UNKNOWN "ERR Unknown Redis command called from script"
#define ERROR_ARITY "ERR Wrong number of args calling Redis command from script"
#define ERROR_NOT_ALLOWED "ERR This Redis command is not allowed from script"

/* A reply that only the script sees may be this large without a budget for returning it. */
#define UNBUDGETED_REPLY_BYTES MIB

static void run_ping(struct call *call, struct reply *reply)
{
    if (call->args.count > 2) {
        call_fail_arity(call);
    } else if (call->args.count == 2) {
        reply_bulk(reply, call->args.at[1]);
    } else {
        reply_status(reply, "PONG");
    }
}

static void run_time(struct call *call, struct reply *reply)
{
    uint64_t now_us = (uint64_t)kv_now_ms(call->txn) * MILLISECOND_US;

    reply_array(reply, 2);
    reply_text(reply, arena_print(call->arena, "%" PRIu64, now_us / SECOND_US));
    reply_text(reply, arena_print(call->arena, "%" PRIu64, now_us % SECOND_US));
}

static void run_select(struct call *call, struct reply *reply)
{
    if (call_read_database(call, 1, &call->txn->database)) {
        reply_ok(reply);
    }
}

/* Scripts ask for it to learn the version. */
static void run_info(struct call *call, struct reply *reply)
{
    (void)call;
    reply_verbatim(reply, bytes_of_text("# Server\r\nredis_version:" REDIS_VERSION "\r\n"));
}

/* Those of kvd's own commands that need no connection. */
static const struct command own_commands[] = {
    {"ping", -1, .run = run_ping},    {"echo", 2, .run = run_ping},  {"time", 1, .run = run_time},
    {"select", 2, .run = run_select}, {"info", -1, .run = run_info}, {0},
};

static const struct command *find_among(const struct command *commands, Bytes name)
{
    while (commands->name != NULL && !arg_is(name, commands->name)) {
        commands++;
    }
    return commands->name != NULL ? commands : NULL;
}

static bool is_for_connections(Bytes name)
{
    static const char *const names[] = {
        "acl",          "auth",         "client",    "cluster",   "command",     "config",
        "discard",      "exec",         "hello",     "multi",     "psubscribe",  "pubsub",
        "punsubscribe", "quit",         "readonly",  "readwrite", "reset",       "role",
        "ssubscribe",   "sunsubscribe", "subscribe", "swapdb",    "unsubscribe", "unwatch",
        "wait",         "watch",
    };

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (arg_is(name, names[i])) {
            return true;
        }
    }
    return false;
}

/* Returns false after setting the call's error. */
static bool admit(struct call *call)
{
    Bytes name = call->args.at[0];
    const struct command *command = command_table_find(command_table(), name);

    if (command != NULL && !(command->flags & COMMAND_ALL_KEYS)) {
        command_table_admit(command_table(), call);
    } else {
        call->command = find_among(command != NULL ? inner_keyspace_commands : own_commands, name);
    }
    if (call->command == NULL) {
        return call_fail(call, is_for_connections(name) ? ERROR_NOT_ALLOWED : ERROR_UNKNOWN);
    }

    int arity = call->command->arity;
    int count = (int)call->args.count;
    if (arity > 0 ? count != arity : count < -arity) {
        return call_fail(call, ERROR_ARITY);
    }
    if (call->error != NULL && (call->command->flags & COMMAND_HAS_SUBCOMMANDS)) {
        return call_fail(call, ERROR_UNKNOWN);
    }
    if (call->command->flags & COMMAND_SCRIPTING) {
        return call_fail(call, ERROR_NOT_ALLOWED);
    }
    return call->error == NULL;
}

static bool refuse(struct call *call, const char *reason)
{
    return call_fail(call, "ERR The user executing the script can't %s", reason);
}

static bool check_rights(struct call *call)
{
    const OpScope *scope = call->op->scope;
    unsigned flags = call->command->flags;

    if (scope == NULL || (scope->n_prefixes == 0 && !scope->may_not_write)) {
        return true;
    }
    if (((flags & (COMMAND_WRITES | COMMAND_PUBLISHES)) && scope->may_not_write) ||
        ((flags & COMMAND_ALL_KEYS) && !(flags & COMMAND_KEEPS_TO_PREFIXES) &&
         scope->n_prefixes > 0)) {
        return refuse(call, "run this command or subcommand");
    }
    if ((flags & COMMAND_PUBLISHES) && !call_reaches(call, call->args.at[1])) {
        return refuse(call, "publish to the channel mentioned in the command");
    }

    struct call_keys keys = call_keys(call);
    for (size_t i = 0; i < keys.count; i++) {
        if (!call_reaches(call, call->args.at[call_keys_position(&keys, i)])) {
            return refuse(call,
                          "access at least one of the keys mentioned in the command arguments");
        }
    }
    return true;
}

static struct call call_for(const struct script_run *run, struct args args)
{
    const struct call *outer = run->call;

    return (struct call){
        .args = args,
        .arena = outer->arena,
        .database = outer->txn->database,
        .txn = outer->txn,
        .op = outer->op,
        .result = outer->result,
    };
}

static Bytes run_on_keys(struct call *call)
{
    struct kv_txn *txn = call->txn;
    struct call_keys keys = call_keys(call);
    uint64_t budget = txn->budget.of[COST_RETURNED];
    uint64_t returned = txn->cost.of[COST_RETURNED];

    for (size_t i = 0; i < keys.count; i++) {
        if (!call_require_here(call, call->args.at[call_keys_position(&keys, i)])) {
            return (Bytes){0};
        }
    }

    txn->budget.of[COST_RETURNED] = max_u64(budget, returned + UNBUDGETED_REPLY_BYTES);
    Bytes reply = call_run(call);
    txn->budget.of[COST_RETURNED] = budget;

    /* A message goes back to kvd. */
    if (call->command->flags & COMMAND_PUBLISHES) {
        kv_charge(txn, COST_RETURNED, 0);
    } else if (kv_is_sound(txn)) {
        txn->cost.of[COST_RETURNED] = returned;
    }
    return reply;
}

Bytes inner_call_run(const struct script_run *run, struct args args)
{
    struct call call = call_for(run, args);
    struct kv_txn *txn = call.txn;

    if (admit(&call) && check_rights(&call) && run->is_read_only &&
        (call.command->flags & (COMMAND_WRITES | COMMAND_PUBLISHES))) {
        call.error = "ERR Write commands are not allowed from read-only scripts.";
    }
    if (call.error != NULL) {
        call.txn = NULL;
        return call_run(&call);
    }

    /* A run that lacks a row goes on as well as it can, to ask for all that it needs at once. */
    Bytes reply = run_on_keys(&call);
    if (!kv_is_sound(txn) && txn->trouble != FAILURE__REASON__TRANSACTION_TOO_LARGE &&
        remote_txn_has_missed(txn)) {
        txn->trouble = FAILURE__REASON__NONE;
        return (Bytes){0};
    }
    return reply;
}

bool inner_call_is_permitted(const struct script_run *run, struct args args, const char **error)
{
    struct call call = call_for(run, args);

    if (admit(&call)) {
        return check_rights(&call);
    }
    if (strcmp(call.error, ERROR_UNKNOWN) == 0) {
        *error = "ERR Invalid command passed to redis.acl_check_cmd()";
    } else if (strcmp(call.error, ERROR_ARITY) == 0) {
        *error = "ERR Wrong number of args for redis.acl_check_cmd()";
    }
    return false;
}
