/* The static properties of an operation, and its validation. */
#include "command/op.h"

#include <inttypes.h>
#include <limits.h>

#include "base/checksum.h"
#include "base/memory.h"
#include "types/key_type.h"

enum {
    BOUNDS = OP__FLAG__HAS_MIN | OP__FLAG__HAS_MAX,
    DEL_FLAGS = OP__FLAG__RETURN_OLD | OP__FLAG__IF_EQUAL,
    PUT_FLAGS = DEL_FLAGS | OP__FLAG__EXPIRY_ABSOLUTE | OP__FLAG__KEEP_EXPIRY |
                OP__FLAG__IF_ABSENT | OP__FLAG__IF_PRESENT,
    EXPIRE_FLAGS = OP__FLAG__RETURN_OLD | OP__FLAG__EXPIRY_ABSOLUTE | OP__FLAG__IF_EXPIRING |
                   OP__FLAG__IF_NOT_EXPIRING | OP__FLAG__IF_LATER | OP__FLAG__IF_SOONER,
    SCAN_FLAGS =
        OP__FLAG__WITH_VALUES | OP__FLAG__UNPAGED | OP__FLAG__WITH_COLLECTIONS | OP__FLAG__PLAIN,
    BIT_RANGE = BOUNDS | OP__FLAG__IN_BITS,
    COMMAND_FLAGS = OP__FLAG__WRITES | OP__FLAG__WHOLE_SHARD | OP__FLAG__PAGED |
                    OP__FLAG__FINDS_KEYS | OP__FLAG__RUNS_SCRIPT | OP__FLAG__SAME_REPLY,
};

struct op_kind {
    const char *name;
    uint32_t flags; /* those that it takes, besides SOFT and HAS_DATABASE */
    bool writes;
    bool has_value; /* with a checksum */
    bool on_whole_shard;
    bool is_internal;
};

static const struct op_kind kinds[] = {
    [OP__KIND__GET] = {.name = "get"},
    [OP__KIND__INSPECT] = {"inspect", .flags = OP__FLAG__TIME_LEFT},
    [OP__KIND__PUT] = {"put", PUT_FLAGS, .writes = true, .has_value = true},
    [OP__KIND__DEL] = {"del", DEL_FLAGS, .writes = true},
    [OP__KIND__ADD] = {"add", BOUNDS, .writes = true},
    [OP__KIND__EXPIRE] = {"expire", EXPIRE_FLAGS, .writes = true},

    [OP__KIND__CHECK_VALUE] = {"check", .has_value = true},
    [OP__KIND__CHECK_VERSION] = {.name = "check"},
    [OP__KIND__CHECK_EXISTS] = {.name = "check"},
    [OP__KIND__CHECK_ABSENT] = {.name = "check"},
    [OP__KIND__CHECK_UNCHANGED] = {"check", .flags = OP__FLAG__IF_ABSENT},

    [OP__KIND__SCAN] = {"scan", SCAN_FLAGS, .on_whole_shard = true},
    [OP__KIND__COUNT] = {"count", OP__FLAG__ALL_DATABASES | OP__FLAG__WITH_VALUES,
                         .on_whole_shard = true},
    [OP__KIND__CLEAR] = {"clear", OP__FLAG__ALL_DATABASES, .writes = true, .on_whole_shard = true},

    [OP__KIND__APPEND] = {"append", .writes = true, .has_value = true},
    [OP__KIND__SET_RANGE] = {"set range", .writes = true, .has_value = true},
    [OP__KIND__SET_BIT] = {"set bit", OP__FLAG__BIT_ONE, .writes = true},
    [OP__KIND__ADD_FLOAT] = {"add float", .writes = true, .has_value = true},

    [OP__KIND__GET_RANGE] = {"get range", .flags = BOUNDS},
    [OP__KIND__GET_BIT] = {.name = "get bit"},
    [OP__KIND__COUNT_BITS] = {"count bits", .flags = BIT_RANGE},
    [OP__KIND__FIND_BIT] = {"find bit", .flags = BIT_RANGE | OP__FLAG__BIT_ONE},

    [OP__KIND__COMMAND] = {"command", COMMAND_FLAGS, .has_value = true, .is_internal = true},
    [OP__KIND__FETCH] = {"fetch", .is_internal = true},
    [OP__KIND__PROBE] = {"probe", .is_internal = true},
    [OP__KIND__FAIL] = {"fail", OP__FLAG__WHOLE_SHARD, .writes = true, .is_internal = true},

    [OP__KIND__GET_ELEMENTS] = {"get elements", .flags = OP__FLAG__BACKWARD | OP__FLAG__PLAIN},
    [OP__KIND__PUT_ELEMENTS] = {"put elements", OP__FLAG__EXPIRY_ABSOLUTE, .writes = true,
                                .has_value = true},

    [OP__KIND__CALL] = {"call", .writes = true, .has_value = true},
};

static const struct op_kind *op_kind(Op__Kind kind)
{
    return (size_t)kind < COUNT_OF(kinds) && kinds[kind].name != NULL ? &kinds[kind] : NULL;
}

Op *op_create(Op__Kind kind, Bytes key, struct arena *arena)
{
    Op *op = arena_allocate(arena, sizeof(*op));

    *op = (Op)OP__INIT;
    op->kind = kind;
    op->key = key;
    return op;
}

void op_set_database(Op *op, uint32_t database)
{
    op->database = database;
    op->flags &= ~(uint32_t)OP__FLAG__HAS_DATABASE;
    op->flags |= database != 0 ? OP__FLAG__HAS_DATABASE : OP__FLAG__NONE;
}

bool op_is_known(const Op *op)
{
    return op_kind(op->kind) != NULL;
}

bool op_is_internal(const Op *op)
{
    return op_is_known(op) && kinds[op->kind].is_internal;
}

bool op_writes(const Op *op)
{
    return kinds[op->kind].writes || (op->flags & OP__FLAG__WRITES);
}

bool op_is_on_whole_shard(const Op *op)
{
    return kinds[op->kind].on_whole_shard || (op->flags & OP__FLAG__WHOLE_SHARD);
}

size_t op_key_count(const Op *op)
{
    return op_is_on_whole_shard(op) ? 0 : 1 + op->n_more_keys;
}

bool ops_write(Op *const *ops, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (op_writes(ops[i])) {
            return true;
        }
    }
    return false;
}

bool ops_have_flag(Op *const *ops, size_t count, Op__Flag flag)
{
    for (size_t i = 0; i < count; i++) {
        if (ops[i]->flags & flag) {
            return true;
        }
    }
    return false;
}

static bool op_validate(const Op *op, const struct op_kind *kind, uint32_t shard_count,
                        struct error *error)
{
    uint32_t unknown_flags = op->flags & ~(kind->flags | OP__FLAG__SOFT | OP__FLAG__HAS_DATABASE);
    size_t value_bytes = max_u64(op->value.len, op->expected.len);

    if (unknown_flags != 0) {
        return error_set(error, "it does not take the flags %#" PRIx32, unknown_flags);
    }
    if (op->key.len > KEY_MAX_BYTES) {
        return error_set(error, "the key has %zu bytes, and the limit is %" PRIu64 " KiB",
                         op->key.len, KEY_MAX_BYTES / KIB);
    }
    if (op->database > DATABASE_SYSTEM) {
        return error_set(error, "there is no database %" PRIu32 ": the last is %d", op->database,
                         DATABASE_COUNT - 1);
    }
    if (op->n_more_keys > 0 && op->kind != OP__KIND__COMMAND) {
        return error_set(error, "it takes only one key");
    }
    if (value_bytes > VALUE_MAX_BYTES && op->kind != OP__KIND__COMMAND &&
        op->kind != OP__KIND__PUT_ELEMENTS && op->kind != OP__KIND__CALL) {
        return error_set(error, "the value has %zu bytes, and the limit is %" PRIu64 " MiB",
                         value_bytes, VALUE_MAX_BYTES / MIB);
    }
    if (kind->has_value && checksum_of(op->value) != op->checksum) {
        return error_set(error, "the value does not match its checksum");
    }
    if (op->number < 0 && op->kind != OP__KIND__ADD) {
        return error_set(error, "its offset or limit is negative");
    }
    if (op_is_on_whole_shard(op) && op->shard >= shard_count) {
        return error_set(error, "there is no shard %" PRIu32 " among %" PRIu32, op->shard,
                         shard_count);
    }
    return true;
}

bool ops_validate(Op *const *ops, size_t count, uint32_t shard_count, struct error *error)
{
    uint64_t total_bytes = 0;

    if (count > TRANSACTION_MAX_OPS) {
        return error_set(error, "the transaction has %zu operations, and the limit is %d", count,
                         TRANSACTION_MAX_OPS);
    }

    for (size_t i = 0; i < count; i++) {
        const struct op_kind *kind = op_kind(ops[i]->kind);
        if (kind == NULL) {
            return error_set(error, "operation %zu is of the unknown kind %d", i + 1,
                             (int)ops[i]->kind);
        }
        if (!op_validate(ops[i], kind, shard_count, error)) {
            return error_wrap(error, "operation %zu (%s)", i + 1, kind->name);
        }

        /* kvd has bounded a command's arguments, and the budget bounds what it writes. */
        if (ops[i]->kind != OP__KIND__COMMAND) {
            total_bytes += ops[i]->key.len + ops[i]->value.len + ops[i]->expected.len;
        }
    }

    if (total_bytes > TRANSACTION_MAX_BYTES) {
        return error_set(error,
                         "the transaction has %" PRIu64 " bytes, and the limit is %" PRIu64 " MiB",
                         total_bytes, TRANSACTION_MAX_BYTES / MIB);
    }
    return true;
}

bool request_validate(const Request *request, uint32_t shard_count, struct error *error)
{
    if (request->n_ops == 0) {
        return error_set(error, "the request has no operations");
    }
    if ((unsigned)request->read > REQUEST__READ__STALE) {
        return error_set(error, "the way to read, %d, is unknown", (int)request->read);
    }
    if (!ops_validate(request->ops, request->n_ops, shard_count, error)) {
        return false;
    }

    bool has_id = request->id != NULL && request->id->session.len == SESSION_BYTES;
    if (!has_id && ops_write(request->ops, request->n_ops)) {
        return error_set(error, "a request that writes needs an id with a session of %d bytes",
                         SESSION_BYTES);
    }
    return true;
}

uint64_t ops_fingerprint(Op *const *ops, size_t count)
{
    uint64_t fingerprint = count;

    for (size_t i = 0; i < count; i++) {
        const Op *op = ops[i];
        const uint64_t fields[] = {
            op->kind,
            op->flags,
            (uint64_t)op->number,
            (uint64_t)op->min,
            (uint64_t)op->max,
            op->version,
            (uint64_t)op->expiry_ms,
            op->shard | (uint64_t)op->database << (sizeof(op->shard) * CHAR_BIT),
            hash_bytes(op->key, 0),
            hash_bytes(op->value, 0),
            hash_bytes(op->expected, 0),
        };
        uint8_t packed[sizeof(fields) + sizeof(fingerprint)];

        for (size_t field = 0; field < COUNT_OF(fields); field++) {
            bytes_write_u64(packed + field * sizeof(*fields), fields[field]);
        }
        bytes_write_u64(packed + sizeof(fields), fingerprint);
        fingerprint = hash_bytes(bytes_of(packed, sizeof(packed)), 0);
    }
    return fingerprint;
}

const char *failure_text(Failure__Reason reason)
{
    static const char *const texts[] = {
        [FAILURE__REASON__NONE] = "nothing failed",
        [FAILURE__REASON__CONDITION] = "the condition does not hold",
        [FAILURE__REASON__BELOW_MIN] = "the result would be below the minimum",
        [FAILURE__REASON__ABOVE_MAX] = "the result would be above the maximum",
        [FAILURE__REASON__NOT_A_NUMBER] = "the value is not a number",
        [FAILURE__REASON__OVERFLOW] = "the result would overflow",
        [FAILURE__REASON__VALUE_TOO_LARGE] = "the value would pass the limit of 16 MiB",
        [FAILURE__REASON__TRANSACTION_TOO_LARGE] =
            ("the transaction would read or write past the limit of 64 MiB, or visit too many keys "
             "or elements: do it in parts, and read a large collection in pages"),
        [FAILURE__REASON__TOO_MANY_ELEMENTS] =
            "the command would pass the limit on elements: do it in parts",
        [FAILURE__REASON__DISK_FULL] = "the disk is full",
        [FAILURE__REASON__TOKEN_REUSED] = "the token was already used for a different request",
        [FAILURE__REASON__DAMAGED_RECORD] = "the stored value is damaged",
        [FAILURE__REASON__UNKNOWN_RECORD] = "the key was written by a newer version of Ringvote",
        [FAILURE__REASON__LATE] = "a key has expired since the transaction's time",
        [FAILURE__REASON__WRONG_TYPE] = "the key holds a collection, and not a string",
        [FAILURE__REASON__ELSEWHERE] = "the command cannot run within one shard",
        [FAILURE__REASON__SCRIPT_UNSENT] = "the shard's leader does not have the script",
        [FAILURE__REASON__SCRIPT_TIME] = "the script passed its limit of time, script_time_ms",
        [FAILURE__REASON__SCRIPT_MEMORY] =
            "the script passed its limit of memory, script_memory_bytes",
        [FAILURE__REASON__SCRIPT_KILLED] = "the script was killed",
        [FAILURE__REASON__UNANNOUNCED] = "only a Redis client can run a script that publishes",
        [FAILURE__REASON__BAD_PIECE] = "the piece of a collection is malformed",
        [FAILURE__REASON__NOTHING_TO_CONTINUE] =
            "the key does not hold the collection that this piece continues",
    };

    return (size_t)reason < COUNT_OF(texts) && texts[reason] != NULL ? texts[reason]
                                                                     : "the reason is unknown";
}

const char *failure_describe(const Failure *failure, struct arena *arena)
{
    if (failure->detail[0] != '\0') {
        return arena_print(arena, "%s", failure->detail);
    }
    if (failure->reason != FAILURE__REASON__WRONG_TYPE || failure->type == KEY_TYPE__STRING) {
        return failure_text(failure->reason);
    }
    return arena_print(
        arena, "the key holds a %s, and not a string: use `ringvote call` or a Redis client",
        key_type_name(failure->type));
}

bool request_needs_leader(const Request *request)
{
    for (size_t i = 0; i < request->n_ops; i++) {
        const Op *op = request->ops[i];
        if (op->kind == OP__KIND__CHECK_UNCHANGED || (op->flags & OP__FLAG__WHOLE_SHARD)) {
            return true;
        }
    }
    return request->reserve;
}

uint64_t request_fingerprint(const Request *request)
{
    return request->fingerprint != 0 ? request->fingerprint
                                     : ops_fingerprint(request->ops, request->n_ops);
}

Failure *failure_create(Failure__Reason reason, uint32_t position, struct arena *arena)
{
    Failure *failure = message_create(&failure__descriptor, arena);

    failure->reason = reason;
    failure->op = position;
    return failure;
}
