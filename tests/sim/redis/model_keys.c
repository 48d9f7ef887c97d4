/* The model's commands on keys of any type, and those on the connection. */
#include "tests/sim/redis/model_commands.h"

enum {
    TTL_OF_ABSENT_KEY = -2,
    TTL_OF_LASTING_KEY = -1,
};

static struct model_reply run_ping(struct model_txn *txn, struct model_args args)
{
    (void)txn;
    (void)args;
    return model_status("PONG");
}

static struct model_reply run_del(struct model_txn *txn, struct model_args args)
{
    int64_t count = 0;

    for (size_t i = 1; i < args.count; i++) {
        count += model_delete(txn, args.at[i]);
    }
    return model_integer(count);
}

static struct model_reply run_exists(struct model_txn *txn, struct model_args args)
{
    int64_t count = 0;

    for (size_t i = 1; i < args.count; i++) {
        count += model_get(txn, args.at[i]) != NULL;
    }
    return model_integer(count);
}

/* RENAME and RENAMENX. */
static struct model_reply run_rename(struct model_txn *txn, struct model_args args)
{
    bool if_absent = model_args_are(args, "RENAMENX");
    const struct model_value *value = model_get(txn, args.at[1]);

    if (value == NULL) {
        return model_error("ERR no such key");
    }

    bool moves =
        !bytes_equal(args.at[1], args.at[2]) && !(if_absent && model_get(txn, args.at[2]) != NULL);
    if (moves) {
        model_delete(txn, args.at[1]);
        model_put(txn, args.at[2], *value);
    }
    return if_absent ? model_integer(moves) : model_status("OK");
}

static struct model_reply run_select(struct model_txn *txn, struct model_args args)
{
    txn->database = (unsigned)model_integer_at(args, 1);
    return model_status("OK");
}

/* Returns whether it has copied the first argument's key. */
static bool copy_to(struct model_txn *txn, struct model_args args, unsigned database, Bytes target)
{
    const struct model_value *value = model_get(txn, args.at[1]);
    unsigned selected = txn->database;

    txn->database = database;
    bool copies = value != NULL &&
                  (model_find_option(args, 3, "REPLACE") != 0 || model_get(txn, target) == NULL);
    if (copies) {
        model_put(txn, target, *value);
    }
    txn->database = selected;
    return copies;
}

static struct model_reply run_copy(struct model_txn *txn, struct model_args args)
{
    size_t option = model_find_option(args, 3, "DB");
    unsigned database = option != 0 ? (unsigned)model_integer_at(args, option + 1) : txn->database;

    if (database == txn->database && bytes_equal(args.at[1], args.at[2])) {
        return model_error("ERR source and destination objects are the same");
    }
    return model_integer(copy_to(txn, args, database, args.at[2]));
}

static struct model_reply run_move(struct model_txn *txn, struct model_args args)
{
    unsigned database = (unsigned)model_integer_at(args, 2);

    if (database == txn->database) {
        return model_error("ERR source and destination objects are the same");
    }
    return model_integer(copy_to(txn, args, database, args.at[1]) && model_delete(txn, args.at[1]));
}

static struct model_reply run_swapdb(struct model_txn *txn, struct model_args args)
{
    (void)args;
    model_swap(txn);
    return model_status("OK");
}

/* PEXPIRE and PEXPIREAT. */
static struct model_reply run_pexpire(struct model_txn *txn, struct model_args args)
{
    const struct model_value *value = model_get(txn, args.at[1]);

    if (value != NULL) {
        struct model_value changed = *value;
        changed.expires = true;
        changed.expiry =
            model_expiry_at(txn, model_integer_at(args, 2), model_args_are(args, "PEXPIRE"));
        model_put(txn, args.at[1], changed);
    }
    return model_integer(value != NULL);
}

static struct model_reply run_persist(struct model_txn *txn, struct model_args args)
{
    struct model_value value = model_get_or_empty(txn, args.at[1], MODEL_STRING);

    if (value.expires) {
        struct model_value lasting = value;
        lasting.expires = false;
        lasting.expiry = (struct model_time){0};
        model_put(txn, args.at[1], lasting);
    }
    return model_integer(value.expires);
}

/* PTTL and PEXPIRETIME. */
static struct model_reply run_pttl(struct model_txn *txn, struct model_args args)
{
    const struct model_value *value = model_get(txn, args.at[1]);
    struct model_time since = model_args_are(args, "PTTL") ? txn->time : (struct model_time){0};

    if (value == NULL || !value->expires) {
        return model_integer(value == NULL ? TTL_OF_ABSENT_KEY : TTL_OF_LASTING_KEY);
    }

    int64_t least_ms = value->expiry.earliest_ms - since.latest_ms;
    return (struct model_reply){.type = MODEL_INTEGER,
                                .number = least_ms > 0 ? least_ms : 0,
                                .number_max = value->expiry.latest_ms - since.earliest_ms};
}

/* KEYS and DBSIZE, at one instant. */
static struct model_reply run_keys(struct model_txn *txn, struct model_args args)
{
    struct model_reply keys = {.type = MODEL_ARRAY, .unordered = true};

    for (unsigned i = 0; i < txn->rules->key_count; i++) {
        Bytes key = txn->rules->keys[i];

        if ((args.count == 1 || model_key_matches(args.at[1], key)) &&
            model_get(txn, key) != NULL) {
            ARENA_APPEND(txn->arena, keys.items, keys.count, model_bulk(key));
        }
    }
    return args.count == 1 ? model_integer((int64_t)keys.count) : keys;
}

static struct model_reply run_flush(struct model_txn *txn, struct model_args args)
{
    for (unsigned database = 0; database < MODEL_DATABASES; database++) {
        if (database == txn->database || model_args_are(args, "FLUSHALL")) {
            model_clear(txn, database);
        }
    }
    return model_status("OK");
}

const struct model_command model_key_commands[] = {
    {"DEL", run_del, MODEL_WRITES, .keys = {1, -1, 1}},
    {"EXISTS", run_exists, 0, .keys = {1, -1, 1}},
    {"RENAME", run_rename, MODEL_WRITES, .keys = {1, 2, 1}},
    {"RENAMENX", run_rename, MODEL_WRITES, .keys = {1, 2, 1}},
    {"COPY", run_copy, MODEL_WRITES, .keys = {1, 2, 1}},
    {"MOVE", run_move, MODEL_WRITES, .keys = {1, 1, 1}},
    {"PEXPIRE", run_pexpire, MODEL_WRITES, .keys = {1, 1, 1}},
    {"PEXPIREAT", run_pexpire, MODEL_WRITES, .keys = {1, 1, 1}},
    {"PERSIST", run_persist, MODEL_WRITES, .keys = {1, 1, 1}},
    {"PTTL", run_pttl, 0, .keys = {1, 1, 1}},
    {"PEXPIRETIME", run_pttl, 0, .keys = {1, 1, 1}},
    {"KEYS", run_keys, MODEL_ALL_KEYS | MODEL_WALKS, .keys = {0}},
    {"DBSIZE", run_keys, MODEL_ALL_KEYS | MODEL_WALKS, .keys = {0}},
    {"FLUSHDB", run_flush, MODEL_ALL_KEYS | MODEL_WRITES, .keys = {0}},
    {"FLUSHALL", run_flush, MODEL_ALL_KEYS | MODEL_WRITES, .keys = {0}},
    {"SWAPDB", run_swapdb, MODEL_ALL_KEYS | MODEL_WRITES, .keys = {0}},
    {"SELECT", run_select, 0, .keys = {0}},
    {"PING", run_ping, 0, .keys = {0}},
    {"SCAN", NULL, MODEL_ALL_KEYS | MODEL_WALKS, .keys = {0}},
    {"WATCH", NULL, 0, .keys = {1, -1, 1}},
    {"UNWATCH", NULL, 0, .keys = {0}},
    {"MULTI", NULL, 0, .keys = {0}},
    {"EXEC", NULL, 0, .keys = {0}},
    {"DISCARD", NULL, 0, .keys = {0}},
    {0},
};
