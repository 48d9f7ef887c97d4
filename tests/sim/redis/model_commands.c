/* The commands of the model, written from Redis's manual. They share no code with the daemons. */
#include "tests/sim/redis/model_commands.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "base/units.h"
#include "tests/sim/redis/model_hashes.h"

enum {
    INTEGER_BYTES = 21,
    TTL_OF_ABSENT_KEY = -2,
    TTL_OF_LASTING_KEY = -1,
};

static bool is_word(Bytes arg, const char *word)
{
    return bytes_equal(arg, bytes_of_text(word));
}

/* Its position from `first` on; 0 if it is not there. */
static size_t find_option(struct model_args args, size_t first, const char *word)
{
    for (size_t i = first; i < args.count; i++) {
        if (is_word(args.at[i], word)) {
            return i;
        }
    }
    return 0;
}

/* Redis takes a number only as it would print it. */
static bool parse_integer(Bytes text, int64_t *number)
{
    char digits[INTEGER_BYTES] = {0};

    if (text.len >= sizeof(digits)) {
        return false;
    }
    bytes_write((uint8_t *)digits, text);
    *number = strtoll(digits, NULL, 10);
    snprintf(digits, sizeof(digits), "%" PRId64, *number);
    return is_word(text, digits);
}

static int64_t integer_at(struct model_args args, size_t position)
{
    int64_t number = 0;

    INVARIANT(position < args.count && parse_integer(args.at[position], &number));
    return number;
}

static struct model_reply bulk_or_null(const struct model_value *value)
{
    return value != NULL && !value->is_hash ? model_bulk(value->text)
                                            : (struct model_reply){.type = MODEL_NULL};
}

/* An absent key reads as an empty string that lasts. */
static struct model_value get_or_empty(struct model_txn *txn, Bytes key)
{
    const struct model_value *value = model_get(txn, key);

    return value != NULL ? *value : (struct model_value){0};
}

static void put_text(struct model_txn *txn, Bytes key, Bytes text)
{
    model_put(txn, key, (struct model_value){.text = text});
}

static void put_until(struct model_txn *txn, Bytes key, Bytes text, struct model_time expiry)
{
    model_put(txn, key, (struct model_value){.text = text, .expires = true, .expiry = expiry});
}

static struct model_time expiry_at(const struct model_txn *txn, int64_t ms, bool from_now)
{
    return from_now ? (struct model_time){txn->time.earliest_ms + ms, txn->time.latest_ms + ms}
                    : (struct model_time){ms, ms};
}

static struct model_reply run_ping(struct model_txn *txn, struct model_args args)
{
    (void)txn;
    (void)args;
    return model_status("PONG");
}

static struct model_reply run_get(struct model_txn *txn, struct model_args args)
{
    return bulk_or_null(model_get(txn, args.at[1]));
}

static struct model_reply run_set(struct model_txn *txn, struct model_args args)
{
    bool if_absent = find_option(args, 3, "NX") != 0;
    bool if_present = find_option(args, 3, "XX") != 0;
    bool gets = find_option(args, 3, "GET") != 0;
    bool keeps_expiry = find_option(args, 3, "KEEPTTL") != 0;
    size_t relative = find_option(args, 3, "PX");
    size_t absolute = find_option(args, 3, "PXAT");
    const struct model_value *old =
        if_absent || if_present || gets || keeps_expiry ? model_get(txn, args.at[1]) : NULL;

    if (old != NULL ? if_absent : if_present) {
        return bulk_or_null(gets ? old : NULL);
    }
    if (relative != 0 || absolute != 0) {
        int64_t ms = integer_at(args, relative + absolute + 1);
        put_until(txn, args.at[1], args.at[2], expiry_at(txn, ms, relative != 0));
    } else {
        struct model_value value = keeps_expiry && old != NULL ? *old : (struct model_value){0};
        model_put(txn, args.at[1],
                  (struct model_value){
                      .text = args.at[2], .expires = value.expires, .expiry = value.expiry});
    }
    return gets ? bulk_or_null(old) : model_status("OK");
}

static struct model_reply run_getset(struct model_txn *txn, struct model_args args)
{
    struct model_reply old = run_get(txn, args);

    put_text(txn, args.at[1], args.at[2]);
    return old;
}

static struct model_reply run_getdel(struct model_txn *txn, struct model_args args)
{
    struct model_reply old = run_get(txn, args);

    model_delete(txn, args.at[1]);
    return old;
}

static struct model_reply run_mget(struct model_txn *txn, struct model_args args)
{
    struct model_reply values = {.type = MODEL_ARRAY};

    for (size_t i = 1; i < args.count; i++) {
        struct model_reply value = bulk_or_null(model_get(txn, args.at[i]));
        ARENA_APPEND(txn->arena, values.items, values.count, value);
    }
    return values;
}

static struct model_reply run_mset(struct model_txn *txn, struct model_args args)
{
    for (size_t i = 1; i < args.count; i += 2) {
        put_text(txn, args.at[i], args.at[i + 1]);
    }
    return model_status("OK");
}

static struct model_reply run_msetnx(struct model_txn *txn, struct model_args args)
{
    for (size_t i = 1; i < args.count; i += 2) {
        if (model_get(txn, args.at[i]) != NULL) {
            return model_integer(0);
        }
    }
    run_mset(txn, args);
    return model_integer(1);
}

static struct model_reply overwrite(struct model_txn *txn, Bytes key, struct model_value value,
                                    size_t offset, Bytes patch)
{
    size_t size = max_u64(value.text.len, offset + patch.len);

    if (size > txn->rules->value_max_bytes) {
        txn->met_value_limit = true;
        return (struct model_reply){.type = MODEL_LIMIT_ERROR};
    }

    uint8_t *text = arena_zeroed(txn->arena, size, 1);
    bytes_write(text, value.text);
    bytes_write(text + offset, patch);
    value.text = bytes_of(text, size);
    model_put(txn, key, value);
    return model_integer((int64_t)size);
}

static struct model_reply run_append(struct model_txn *txn, struct model_args args)
{
    struct model_value value = get_or_empty(txn, args.at[1]);

    return overwrite(txn, args.at[1], value, value.text.len, args.at[2]);
}

static struct model_reply run_setrange(struct model_txn *txn, struct model_args args)
{
    return overwrite(txn, args.at[1], get_or_empty(txn, args.at[1]), (size_t)integer_at(args, 2),
                     args.at[3]);
}

static struct model_reply run_strlen(struct model_txn *txn, struct model_args args)
{
    return model_integer((int64_t)get_or_empty(txn, args.at[1]).text.len);
}

/* INCR and INCRBY. */
static struct model_reply run_incr(struct model_txn *txn, struct model_args args)
{
    struct model_value value = get_or_empty(txn, args.at[1]);
    int64_t number = 0;

    if (value.text.data != NULL && !parse_integer(value.text, &number)) {
        return model_error("ERR value is not an integer or out of range");
    }
    if (__builtin_add_overflow(number, args.count > 2 ? integer_at(args, 2) : 1, &number)) {
        return model_error("ERR increment or decrement would overflow");
    }
    value.text = bytes_of_text(arena_print(txn->arena, "%" PRId64, number));
    model_put(txn, args.at[1], value);
    return model_integer(number);
}

/* Only with LEN. `row[j]` is the answer for what was read of `a`, and the first j bytes of `b`. */
static struct model_reply run_lcs(struct model_txn *txn, struct model_args args)
{
    Bytes a = get_or_empty(txn, args.at[1]).text;
    Bytes b = get_or_empty(txn, args.at[2]).text;
    uint64_t *row = arena_zeroed(txn->arena, b.len + 1, sizeof(*row));

    for (size_t i = 0; i < a.len; i++) {
        uint64_t diagonal = 0;

        for (size_t j = 1; j <= b.len; j++) {
            uint64_t above = row[j];
            row[j] = a.data[i] == b.data[j - 1] ? diagonal + 1 : max_u64(above, row[j - 1]);
            diagonal = above;
        }
    }
    return model_integer((int64_t)row[b.len]);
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

static struct model_reply run_copy(struct model_txn *txn, struct model_args args)
{
    if (bytes_equal(args.at[1], args.at[2])) {
        return model_error("ERR source and destination objects are the same");
    }

    const struct model_value *value = model_get(txn, args.at[1]);
    if (value == NULL ||
        (find_option(args, 3, "REPLACE") == 0 && model_get(txn, args.at[2]) != NULL)) {
        return model_integer(0);
    }
    model_put(txn, args.at[2], *value);
    return model_integer(1);
}

/* PEXPIRE and PEXPIREAT. */
static struct model_reply run_pexpire(struct model_txn *txn, struct model_args args)
{
    const struct model_value *value = model_get(txn, args.at[1]);

    if (value != NULL) {
        struct model_value changed = *value;
        changed.expires = true;
        changed.expiry = expiry_at(txn, integer_at(args, 2), model_args_are(args, "PEXPIRE"));
        model_put(txn, args.at[1], changed);
    }
    return model_integer(value != NULL);
}

static struct model_reply run_persist(struct model_txn *txn, struct model_args args)
{
    struct model_value value = get_or_empty(txn, args.at[1]);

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
    (void)args;
    model_clear(txn);
    return model_status("OK");
}

static const struct model_command commands[] = {
    {"GET", run_get, MODEL_ON_STRINGS, {1, 1, 1}},
    {"SET", run_set, MODEL_WRITES, {1, 1, 1}},
    {"GETSET", run_getset, MODEL_WRITES | MODEL_ON_STRINGS, {1, 1, 1}},
    {"GETDEL", run_getdel, MODEL_WRITES | MODEL_ON_STRINGS, {1, 1, 1}},
    {"MGET", run_mget, 0, {1, -1, 1}},
    {"MSET", run_mset, MODEL_WRITES, {1, -1, 2}},
    {"MSETNX", run_msetnx, MODEL_WRITES, {1, -1, 2}},
    {"APPEND", run_append, MODEL_WRITES | MODEL_ON_STRINGS, {1, 1, 1}},
    {"SETRANGE", run_setrange, MODEL_WRITES | MODEL_ON_STRINGS, {1, 1, 1}},
    {"STRLEN", run_strlen, MODEL_ON_STRINGS, {1, 1, 1}},
    {"INCR", run_incr, MODEL_WRITES | MODEL_ON_STRINGS, {1, 1, 1}},
    {"INCRBY", run_incr, MODEL_WRITES | MODEL_ON_STRINGS, {1, 1, 1}},
    {"LCS", run_lcs, MODEL_ON_STRINGS, {1, 2, 1}},
    {"HSET", model_hset, MODEL_WRITES | MODEL_ON_HASHES, {1, 1, 1}},
    {"HDEL", model_hdel, MODEL_WRITES | MODEL_ON_HASHES, {1, 1, 1}},
    {"HGET", model_hget, MODEL_ON_HASHES, {1, 1, 1}},
    {"HGETALL", model_hgetall, MODEL_ON_HASHES, {1, 1, 1}},
    {"HLEN", model_hgetall, MODEL_ON_HASHES, {1, 1, 1}},
    {"DEL", run_del, MODEL_WRITES, {1, -1, 1}},
    {"EXISTS", run_exists, 0, {1, -1, 1}},
    {"RENAME", run_rename, MODEL_WRITES, {1, 2, 1}},
    {"RENAMENX", run_rename, MODEL_WRITES, {1, 2, 1}},
    {"COPY", run_copy, MODEL_WRITES, {1, 2, 1}},
    {"PEXPIRE", run_pexpire, MODEL_WRITES, {1, 1, 1}},
    {"PEXPIREAT", run_pexpire, MODEL_WRITES, {1, 1, 1}},
    {"PERSIST", run_persist, MODEL_WRITES, {1, 1, 1}},
    {"PTTL", run_pttl, 0, {1, 1, 1}},
    {"PEXPIRETIME", run_pttl, 0, {1, 1, 1}},
    {"KEYS", run_keys, MODEL_ALL_KEYS | MODEL_WALKS, {0}},
    {"DBSIZE", run_keys, MODEL_ALL_KEYS | MODEL_WALKS, {0}},
    {"FLUSHDB", run_flush, MODEL_ALL_KEYS | MODEL_WRITES, {0}},
    {"FLUSHALL", run_flush, MODEL_ALL_KEYS | MODEL_WRITES, {0}},
    {"PING", run_ping, 0, {0}},
    {"SCAN", NULL, MODEL_ALL_KEYS | MODEL_WALKS, {0}},
    {"WATCH", NULL, 0, {1, -1, 1}},
    {"UNWATCH", NULL, 0, {0}},
    {"MULTI", NULL, 0, {0}},
    {"EXEC", NULL, 0, {0}},
    {"DISCARD", NULL, 0, {0}},
};

bool model_args_are(struct model_args args, const char *name)
{
    return is_word(args.at[0], name);
}

const struct model_command *model_command_of(struct model_args args)
{
    size_t row = 0;

    while (!model_args_are(args, commands[row].name)) {
        row++;
        INVARIANT(row < COUNT_OF(commands));
    }
    return &commands[row];
}

size_t model_key_count(struct model_args args)
{
    const struct model_command *command = model_command_of(args);
    int last = command->keys.last < 0 ? (int)args.count + command->keys.last : command->keys.last;

    return last > 0 ? (size_t)((last - command->keys.first) / command->keys.step) + 1 : 0;
}

struct model_reply model_run(struct model_txn *txn, struct model_args args)
{
    const struct model_command *command = model_command_of(args);
    bool on_hashes = command->flags & MODEL_ON_HASHES;
    bool on_strings = (command->flags & MODEL_ON_STRINGS) ||
                      (model_args_are(args, "SET") && find_option(args, 3, "GET") != 0);

    for (size_t i = 1; (on_hashes || on_strings) && i <= model_key_count(args); i++) {
        const struct model_value *value = model_get(txn, args.at[i]);

        if (value != NULL && value->is_hash != on_hashes) {
            return model_error(
                model_args_are(args, "LCS")
                    ? "ERR The specified keys must contain string values"
                    : "WRONGTYPE Operation against a key holding the wrong kind of value");
        }
    }
    return command->run(txn, args);
}

model_key_set model_add_keys(struct model_rules *rules, struct model_args args)
{
    const struct model_command *command = model_command_of(args);
    model_key_set keys = (command->flags & MODEL_ALL_KEYS) != 0 ? ~(model_key_set)0 : 0;

    for (int i = (int)model_key_count(args) - 1; i >= 0; i--) {
        keys |= 1U << model_add_key(rules, args.at[command->keys.first + i * command->keys.step]);
    }
    return keys;
}

struct model_args model_args_of(const char *text, struct arena *arena)
{
    struct model_args args = {0};
    char *rest = arena_copy(arena, text, strlen(text) + 1);

    while (rest != NULL) {
        Bytes arg = bytes_of_text(strsep(&rest, " "));
        ARENA_APPEND(arena, args.at, args.count, arg);
    }
    return args;
}

void model_args_describe(struct model_args args, struct buffer *line)
{
    for (size_t i = 0; i < args.count; i++) {
        buffer_print(line, "%s", i > 0 ? " " : "");
        model_describe_text(args.at[i], line);
    }
}

bool model_key_matches(Bytes pattern, Bytes key)
{
    return fnmatch((const char *)pattern.data, (const char *)key.data, 0) == 0;
}
