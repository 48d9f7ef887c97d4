/* The commands on all keys, inside a script. Each is made of one listing of the whole cluster. */
#include "command/handlers/keyspace.h"
#include "command/remote_listing.h"
#include "command/scripts/inner_calls.h"

enum {
    COUNTS = COMMAND_READS | COMMAND_ALL_KEYS,
    LISTS = COUNTS | COMMAND_KEEPS_TO_PREFIXES,
    FLUSHES = COMMAND_WRITES | COMMAND_ALL_KEYS,
    EVERY_DATABASE = 1,
};

static bool list(struct call *call, Bytes pattern, struct args *names)
{
    *names = (struct args){0};
    if (!call->txn->source.is_copy) {
        call->txn->trouble = FAILURE__REASON__ELSEWHERE;
        return false;
    }

    struct glob *glob = scan_compile_pattern(call, pattern, call->arena);
    if (glob != NULL) {
        *names = remote_listing_read(call, pattern, glob);
    }
    return glob != NULL;
}

static void reply_names(struct reply *reply, struct args names)
{
    reply_array(reply, names.count);
    for (size_t i = 0; i < names.count; i++) {
        reply_bulk(reply, names.at[i]);
    }
}

static void run_keys(struct call *call, struct reply *reply)
{
    struct args names;

    if (list(call, call->args.at[1], &names)) {
        reply_names(reply, names);
    }
}

/* The first step gives all the keys. */
static void run_scan(struct call *call, struct reply *reply)
{
    struct scan_options options;
    struct args names;
    size_t count = 0;

    if (!scan_read_options(call, &options) || !list(call, options.pattern, &names)) {
        return;
    }
    for (size_t i = 0; i < names.count; i++) {
        if (options.type == NULL ||
            arg_is(*options.type,
                   key_type_name(kv_open(call->txn, names.at[i], NEED_LENGTH)->record.type))) {
            names.at[count++] = names.at[i];
        }
    }
    reply_array(reply, 2);
    reply_text(reply, "0");
    reply_names(reply, (struct args){names.at, count});
}

static void run_dbsize(struct call *call, struct reply *reply)
{
    struct args names;

    if (list(call, bytes_of_text("*"), &names)) {
        reply_integer(reply, (int64_t)names.count);
    }
}

static void run_randomkey(struct call *call, struct reply *reply)
{
    struct args names;

    if (list(call, bytes_of_text("*"), &names) && names.count > 0) {
        reply_bulk(reply, names.at[prng_below(&call->txn->prng, names.count)]);
    } else {
        reply_null(reply);
    }
}

static void run_flush(struct call *call, struct reply *reply)
{
    struct kv_txn *txn = call->txn;
    struct args names;

    if (call->args.count > 2 || (call->args.count == 2 && !arg_is(call->args.at[1], "sync") &&
                                 !arg_is(call->args.at[1], "async"))) {
        call->error = ERROR_SYNTAX;
        return;
    }
    for (txn->database = 0; txn->database < DATABASE_COUNT; txn->database++) {
        if ((call->command->variant == EVERY_DATABASE || txn->database == call->database) &&
            list(call, bytes_of_text("*"), &names)) {
            for (size_t i = 0; i < names.count; i++) {
                kv_delete(txn, kv_open(txn, names.at[i], NEED_LENGTH));
            }
        }
    }
    txn->database = call->database;
    reply_ok(reply);
}

const struct command inner_keyspace_commands[] = {
    {"keys", 2, LISTS, .run = run_keys},
    {"scan", -2, LISTS, .run = run_scan},
    {"randomkey", 1, LISTS, .run = run_randomkey},
    {"dbsize", 1, COUNTS, .run = run_dbsize},
    {"flushdb", -1, FLUSHES, .run = run_flush},
    {"flushall", -1, FLUSHES, .run = run_flush, .variant = EVERY_DATABASE},
    {0},
};
