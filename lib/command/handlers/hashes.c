/* The commands on hashes. */
#include <inttypes.h>
#include <math.h>

#include "command/handlers/collections.h"
#include "command/table.h"
#include "types/hash.h"
#include "types/number.h"
#include "types/unordered.h"

enum {
    REPLIES_OK = 1,

    FIELDS = 1,
    VALUES = 2,
};

/* NULL if the key holds something else. */
static struct kv_key *open_hash(struct call *call)
{
    return call_open_as(call, 1, KEY_TYPE__HASH, NEED_LENGTH);
}

static void run_hset(struct call *call, struct reply *reply)
{
    const Bytes *args = call->args.at;
    int64_t added = 0;

    if (call->args.count % 2 != 0) {
        call_fail_arity(call);
        return;
    }

    struct kv_key *key = open_hash(call);
    if (key == NULL || !call_check_lengths(call, 2)) {
        return;
    }
    for (size_t i = 2; i < call->args.count; i += 2) {
        added += hash_set(call->txn, key, args[i], args[i + 1]);
    }
    if (call->command->variant == REPLIES_OK) {
        reply_ok(reply);
    } else {
        reply_integer(reply, added);
    }
}

static void run_hsetnx(struct call *call, struct reply *reply)
{
    const Bytes *args = call->args.at;
    struct kv_key *key = open_hash(call);

    if (key != NULL && call_check_lengths(call, 2)) {
        reply_integer(reply, !hash_get(call->txn, key, args[2], NULL) &&
                                 hash_set(call->txn, key, args[2], args[3]));
    }
}

static void run_hdel(struct call *call, struct reply *reply)
{
    struct kv_key *key = open_hash(call);
    int64_t deleted = 0;

    for (size_t i = 2; key != NULL && i < call->args.count; i++) {
        deleted += hash_delete(call->txn, key, call->args.at[i]);
    }
    reply_integer(reply, deleted);
}

static void run_hget(struct call *call, struct reply *reply)
{
    const struct kv_key *key = open_hash(call);
    Bytes value;

    for (size_t i = 2; key != NULL && i < call->args.count; i++) {
        if (hash_get(call->txn, key, call->args.at[i], &value)) {
            reply_bulk(reply, value);
        } else {
            reply_null(reply);
        }
    }
}

static void run_hmget(struct call *call, struct reply *reply)
{
    reply_array(reply, call->args.count - 2);
    run_hget(call, reply);
}

static void run_hexists(struct call *call, struct reply *reply)
{
    const struct kv_key *key = open_hash(call);

    if (key != NULL) {
        reply_integer(reply, hash_get(call->txn, key, call->args.at[2], NULL));
    }
}

static void run_hstrlen(struct call *call, struct reply *reply)
{
    const struct kv_key *key = open_hash(call);
    Bytes value = {0};

    if (key != NULL) {
        hash_get(call->txn, key, call->args.at[2], &value);
        reply_integer(reply, (int64_t)value.len);
    }
}

static void run_hlen(struct call *call, struct reply *reply)
{
    const struct kv_key *key = open_hash(call);

    if (key != NULL) {
        reply_integer(reply, (int64_t)elements_size(key));
    }
}

static void reply_element(struct reply *reply, const struct element *element, unsigned parts)
{
    if (parts & FIELDS) {
        reply_bulk(reply, element->name);
    }
    if (parts & VALUES) {
        reply_bulk(reply, element->value);
    }
}

/* HGETALL, HKEYS and HVALS. */
static void run_hgetall(struct call *call, struct reply *reply)
{
    unsigned parts = call->command->variant;
    const struct kv_key *key = open_hash(call);
    size_t count = 0;

    if (key == NULL ||
        !call_check_reply_count(call, elements_size(key), "hash", "fields", "HSCAN")) {
        return;
    }

    size_t head = reply_open(reply, parts == (FIELDS | VALUES) ? REPLY_MAP : REPLY_ARRAY);
    struct element_cursor cursor =
        element_cursor_begin(call->txn, key, (struct key_range){0}, FORWARD);
    for (; element_cursor_next(&cursor); count++) {
        reply_element(reply, &cursor.element, parts);
    }
    element_cursor_release(&cursor);
    reply_set_count(reply, head, count);
}

static void run_hincrby(struct call *call, struct reply *reply)
{
    Bytes field = call->args.at[2];
    Bytes value;
    int64_t step = 0;
    int64_t sum = 0;
    uint8_t room[INTEGER_TEXT_BYTES];
    struct kv_key *key = call_read_integer(call, 3, &step) ? open_hash(call) : NULL;

    if (key == NULL || !call_check_lengths(call, 2)) {
        return;
    }
    if (hash_get(call->txn, key, field, &value) && !number_parse_integer(value, &sum)) {
        call_fail(call, "ERR hash value is not an integer");
    } else if (__builtin_add_overflow(sum, step, &sum)) {
        call_check(call, FAILURE__REASON__OVERFLOW);
    } else {
        hash_set(call->txn, key, field, number_format_integer(sum, room));
        reply_integer(reply, sum);
    }
}

static bool read_float_step(struct call *call, long double *step)
{
    if (!number_parse_float(call->args.at[3], step)) {
        return call_fail(call, "ERR value is not a valid float");
    }
    return isfinite(*step) || call_fail(call, "ERR value is NaN or Infinity");
}

static void run_hincrbyfloat(struct call *call, struct reply *reply)
{
    Bytes field = call->args.at[2];
    Bytes value;
    long double step = 0;
    long double number = 0;
    char room[FLOAT_TEXT_BYTES];
    struct kv_key *key = read_float_step(call, &step) ? open_hash(call) : NULL;

    if (key == NULL || !call_check_lengths(call, 2)) {
        return;
    }
    if (hash_get(call->txn, key, field, &value) && !number_parse_float(value, &number)) {
        call_fail(call, "ERR hash value is not a float");
    } else if (!isfinite(number + step)) {
        call_fail(call, "ERR increment would produce NaN or Infinity");
    } else {
        value = number_format_float(number + step, room);
        hash_set(call->txn, key, field, value);
        reply_bulk(reply, value);
    }
}

/* HRANDFIELD key [count [WITHVALUES]]. With a negative count, fields may repeat. */
static void run_hrandfield(struct call *call, struct reply *reply)
{
    bool has_count = call->args.count > 2;
    bool with_values = call->args.count > 3;
    int64_t count = 1;
    const struct kv_key *key =
        !has_count || call_read_sample_count(call, "withvalues", &count) ? open_hash(call) : NULL;

    if (key == NULL) {
        return;
    }

    struct element_list sample =
        unordered_sample(call->txn, key, (uint64_t)imaxabs(count), count > 0);
    if (has_count) {
        (with_values ? reply_pairs : reply_array)(reply, sample.count);
    } else if (sample.count == 0) {
        reply_null(reply);
    }
    for (size_t i = 0; i < sample.count; i++) {
        if (with_values) {
            reply_pair(reply);
        }
        reply_element(reply, &sample.at[i], with_values ? FIELDS | VALUES : FIELDS);
    }
}

/* clang-format off */
const struct command hash_commands[] = {
    {"hset", -4, COMMAND_WRITES, {1, 1, 1}, run_hset, .summary = "Write fields of a hash"},
    {"hmset", -4, COMMAND_WRITES, {1, 1, 1}, run_hset,
     .summary = "The old form of HSET", .variant = REPLIES_OK},
    {"hsetnx", 4, COMMAND_WRITES, {1, 1, 1}, run_hsetnx,
     .summary = "Write a field if it is absent"},
    {"hdel", -3, COMMAND_WRITES, {1, 1, 1}, run_hdel, .summary = "Delete fields"},
    {"hget", 3, COMMAND_READS, {1, 1, 1}, run_hget, .summary = "Read a field"},
    {"hmget", -3, COMMAND_READS, {1, 1, 1}, run_hmget, .summary = "Read several fields"},
    {"hexists", 3, COMMAND_READS, {1, 1, 1}, run_hexists, .summary = "Whether a field exists"},
    {"hstrlen", 3, COMMAND_READS, {1, 1, 1}, run_hstrlen,
     .summary = "The length of a field's value"},
    {"hlen", 2, COMMAND_READS, {1, 1, 1}, run_hlen, .summary = "Count the fields"},
    {"hgetall", 2, COMMAND_READS, {1, 1, 1}, run_hgetall,
     .summary = "Read all fields and values", .variant = FIELDS | VALUES},
    {"hkeys", 2, COMMAND_READS, {1, 1, 1}, run_hgetall,
     .summary = "List all fields", .variant = FIELDS},
    {"hvals", 2, COMMAND_READS, {1, 1, 1}, run_hgetall,
     .summary = "List all values", .variant = VALUES},
    {"hincrby", 4, COMMAND_UPDATES, {1, 1, 1}, run_hincrby,
     .summary = "Add an integer to a field"},
    {"hincrbyfloat", 4, COMMAND_UPDATES, {1, 1, 1}, run_hincrbyfloat,
     .summary = "Add a decimal number to a field"},
    {"hrandfield", -2, COMMAND_READS, {1, 1, 1}, run_hrandfield, .summary = "Name some fields"},
    {"hscan", -3, COMMAND_READS, {1, 1, 1}, run_unordered_scan,
     .summary = "List fields and values, some at a time", .variant = KEY_TYPE__HASH},
    {0},
};
/* clang-format on */
