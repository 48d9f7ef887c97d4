/* The commands on a value as an object of any type: DUMP, RESTORE and OBJECT. */
#include "command/handlers/collections.h"
#include "command/rdb/values.h"
#include "command/table.h"
#include "types/expiry.h"
#include "types/number.h"

enum {
    FREQUENCY_MAX = 255,
    EMBSTR_MAX_BYTES = 44,
};

static void run_dump(struct call *call, struct reply *reply)
{
    struct kv_key *key = call_open(call, 1, NEED_VERIFIED);
    struct buffer payload = {0};

    if (!key->present) {
        reply_null(reply);
        return;
    }
    if (!call_check_reply_count(call, elements_size(key), key_type_name(key->record.type),
                                "elements", "ringvote export")) {
        return;
    }
    rdb_write_value(call->txn, key, &payload);
    rdb_seal(call->txn, &payload);
    reply_bulk(reply, buffer_bytes(&payload));
    buffer_release(&payload);
}

struct restore_options {
    bool replaces;
    bool is_absolute;
    bool has_idle_time;
    bool has_frequency;
};

/* IDLETIME and FREQ are for eviction, which there is none of. They are only checked. */
static bool read_restore_options(struct call *call, struct restore_options *out)
{
    for (size_t i = 4; i < call->args.count && call->error == NULL; i++) {
        Bytes word = call->args.at[i];
        bool has_number = i + 1 < call->args.count;
        int64_t number = 0;

        if (arg_is(word, "replace")) {
            out->replaces = true;
        } else if (arg_is(word, "absttl")) {
            out->is_absolute = true;
        } else if (arg_is(word, "idletime") && has_number && !out->has_frequency) {
            out->has_idle_time = true;
            if (call_read_integer(call, ++i, &number) && number < 0) {
                call_fail(call, "ERR Invalid IDLETIME value, must be >= 0");
            }
        } else if (arg_is(word, "freq") && has_number && !out->has_idle_time) {
            out->has_frequency = true;
            if (call_read_integer(call, ++i, &number) && (uint64_t)number > FREQUENCY_MAX) {
                call_fail(call, "ERR Invalid FREQ value, must be >= 0 and <= 255");
            }
        } else {
            call_fail(call, ERROR_SYNTAX);
        }
    }
    return call->error == NULL;
}

static bool read_payload(struct call *call, struct rdb_value *out)
{
    struct rdb_reader reader;

    if (!rdb_open(call->txn, call->args.at[3], &reader)) {
        return call_fail(call, "ERR DUMP payload version or checksum are wrong");
    }
    return rdb_read_value(&reader, out) || call_fail(call, "ERR Bad data format");
}

/* RESTORE key ttl payload [REPLACE] [ABSTTL] [IDLETIME seconds | FREQ frequency] */
static void run_restore(struct call *call, struct reply *reply)
{
    struct restore_options options = {0};
    struct rdb_value value;
    int64_t ttl_ms = 0;

    if (!read_restore_options(call, &options)) {
        return;
    }

    struct kv_key *key = call_open(call, 1, NEED_LENGTH);
    if (key->present && !options.replaces) {
        call_fail(call, "BUSYKEY Target key name already exists.");
    } else if (call_read_integer(call, 2, &ttl_ms) && ttl_ms < 0) {
        call_fail(call, "ERR Invalid TTL value, must be >= 0");
    }
    if (call->error != NULL || !read_payload(call, &value)) {
        return;
    }

    int64_t now_ms = kv_now_ms(call->txn);
    int64_t expiry_ms = ttl_ms > 0 ? expiry_after(options.is_absolute ? 0 : now_ms, ttl_ms) : 0;
    if (expiry_ms != 0 && expiry_ms <= now_ms) {
        kv_delete(call->txn, key);
    } else {
        rdb_store_value(call->txn, key, &value);
        kv_set_expiry(call->txn, key, expiry_ms);
    }
    reply_ok(reply);
}

/* As in Redis after a SET. */
static const char *encoding_of_string(struct call *call, const struct kv_key *key)
{
    int64_t number = 0;

    if (key->record.value.len > EMBSTR_MAX_BYTES) {
        return "raw";
    }
    return number_parse_integer(call_open(call, 2, NEED_VERIFIED)->record.value, &number)
               ? "int"
               : "embstr";
}

/* A collection has the name of Redis's encoding for large ones, whose costs it shares. */
static void run_encoding(struct call *call, struct reply *reply)
{
    static const char *const names[] = {
        [KEY_TYPE__HASH] = "hashtable", [KEY_TYPE__LIST] = "quicklist",
        [KEY_TYPE__SET] = "hashtable",  [KEY_TYPE__ZSET] = "skiplist",
        [KEY_TYPE__STREAM] = "stream",
    };
    const struct kv_key *key = call_open(call, 2, NEED_LENGTH);

    if (!key->present) {
        reply_null(reply);
    } else if (key->collection != NULL) {
        reply_text(reply, names[key->record.type]);
    } else {
        reply_text(reply, encoding_of_string(call, key));
    }
}

/* No two keys share a value. */
static void run_refcount(struct call *call, struct reply *reply)
{
    if (call_open(call, 2, NEED_LENGTH)->present) {
        reply_integer(reply, 1);
    } else {
        reply_null(reply);
    }
}

/* Redis has such an error for whichever of the two its policy of eviction does not track. */
static void run_untracked(struct call *call, struct reply *reply)
{
    if (call_open(call, 2, NEED_LENGTH)->present) {
        call_fail(call, "ERR idle time and access frequency are not tracked: no key is evicted");
    }
    reply_null(reply);
}

#define LOOKS (COMMAND_IS_SUBCOMMAND | COMMAND_READS)

/* clang-format off */
const struct command object_commands[] = {
    {"dump", 2, COMMAND_READS, {1, 1, 1}, run_dump,
     .summary = "A value of any type, in Redis's own format"},
    {"restore", -4, COMMAND_UPDATES, {1, 1, 1}, run_restore,
     .summary = "Write a value that DUMP gave"},
    {"object", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on how a value is kept"},
    {"object|encoding", 3, LOOKS, {2, 2, 1}, run_encoding,
     .summary = "The nearest of Redis's encodings"},
    {"object|refcount", 3, LOOKS, {2, 2, 1}, run_refcount,
     .summary = "How many keys share a value"},
    {"object|idletime", 3, LOOKS, {2, 2, 1}, run_untracked,
     .summary = "An error for any key that exists"},
    {"object|freq", 3, LOOKS, {2, 2, 1}, run_untracked,
     .summary = "An error for any key that exists"},
    {0},
};
/* clang-format on */
