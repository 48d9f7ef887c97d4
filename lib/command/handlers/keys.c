/* The commands that test, delete, move and copy keys. */
#include "command/handlers/collections.h"
#include "command/table.h"
#include "types/elements.h"

#define ERROR_SAME_KEY "ERR source and destination objects are the same"

enum {
    MAY_REPLACE = 1
};

static void run_del(struct call *call, struct reply *reply)
{
    int64_t count = 0;

    for (size_t i = 1; i < call->args.count; i++) {
        count += kv_delete(call->txn, call_open(call, i, NEED_LENGTH));
    }
    reply_integer(reply, count);
}

static void run_exists(struct call *call, struct reply *reply)
{
    int64_t count = 0;

    for (size_t i = 1; i < call->args.count; i++) {
        count += call_open(call, i, NEED_LENGTH)->present;
    }
    reply_integer(reply, count);
}

static void run_type(struct call *call, struct reply *reply)
{
    const struct kv_key *key = call_open(call, 1, NEED_LENGTH);

    reply_status(reply, key->present ? key_type_name(key->record.type) : "none");
}

/* Copies or moves the first key to the target, with its expiry. Returns whether it did. */
static bool transfer(struct call *call, struct kv_key *target, bool may_replace, bool moves)
{
    struct kv_key *source = call_open(call, 1, NEED_LENGTH);
    uint32_t checksum = 0;

    if (!source->present || source == target || (target->present && !may_replace)) {
        return false;
    }
    if (source->collection != NULL) {
        bool copies = !moves || elements_move_copies(call->txn, source, target);

        if (!copies || call_check_copy(call, source)) {
            (moves ? elements_move : elements_copy)(call->txn, source, target);
        }
        return true;
    }

    source = call_open(call, 1, NEED_VERIFIED);
    Bytes value = kv_read(call->txn, source, &checksum);
    kv_put(call->txn, target, value, checksum, source->record.expiry_ms);
    return !moves || kv_delete(call->txn, source);
}

static void run_rename(struct call *call, struct reply *reply)
{
    bool may_replace = call->command->variant == MAY_REPLACE;
    struct kv_key *source = call_open(call, 1, NEED_LENGTH);

    if (!source->present) {
        call_fail(call, "ERR no such key");
        return;
    }

    bool moved = transfer(call, call_open(call, 2, NEED_LENGTH), may_replace, true);
    if (may_replace) {
        reply_ok(reply);
    } else {
        reply_integer(reply, moved);
    }
}

/* COPY source target [DB number] [REPLACE] */
static void run_copy(struct call *call, struct reply *reply)
{
    uint32_t database = call->txn->database;
    bool may_replace = false;

    for (size_t i = 3; i < call->args.count; i++) {
        if (arg_is(call->args.at[i], "replace")) {
            may_replace = true;
        } else if (!arg_is(call->args.at[i], "db") || i + 1 == call->args.count) {
            call_fail(call, ERROR_SYNTAX);
            return;
        } else if (!call_read_database(call, ++i, &database)) {
            return;
        }
    }
    if (database == call->txn->database && bytes_equal(call->args.at[1], call->args.at[2])) {
        call_fail(call, ERROR_SAME_KEY);
        return;
    }

    struct kv_key *target = kv_open_in(call->txn, database, call->args.at[2], NEED_LENGTH);
    reply_integer(reply, transfer(call, target, may_replace, false));
}

static void run_move(struct call *call, struct reply *reply)
{
    uint32_t database = 0;

    if (!call_read_database(call, 2, &database)) {
        return;
    }
    if (database == call->txn->database) {
        call_fail(call, ERROR_SAME_KEY);
        return;
    }

    struct kv_key *target = kv_open_in(call->txn, database, call->args.at[1], NEED_LENGTH);
    reply_integer(reply, transfer(call, target, false, true));
}

/* clang-format off */
const struct command key_commands[] = {
    {"del", -2, COMMAND_WRITES, {1, -1, 1}, run_del, .summary = "Delete keys", .merge = MERGE_SUM},
    {"unlink", -2, COMMAND_WRITES, {1, -1, 1}, run_del,
     .summary = "The same as DEL", .merge = MERGE_SUM},
    {"exists", -2, COMMAND_READS, {1, -1, 1}, run_exists,
     .summary = "Count the keys that exist", .merge = MERGE_SUM},
    {"touch", -2, COMMAND_READS, {1, -1, 1}, run_exists,
     .summary = "The same as EXISTS", .merge = MERGE_SUM},
    {"type", 2, COMMAND_READS, {1, 1, 1}, run_type, .summary = "The type of a key's value"},
    {"rename", 3, COMMAND_UPDATES, {1, 2, 1}, run_rename,
     .summary = "Move a value to another key", .variant = MAY_REPLACE},
    {"renamenx", 3, COMMAND_UPDATES, {1, 2, 1}, run_rename,
     .summary = "Move a value to a key that is absent"},
    {"copy", -3, COMMAND_UPDATES, {1, 2, 1}, run_copy, .summary = "Copy a value to another key"},
    {"move", 3, COMMAND_UPDATES, {1, 1, 1}, run_move, .summary = "Move a key to another database"},
    {0},
};
/* clang-format on */
