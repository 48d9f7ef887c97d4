/* The commands on sets. */
#include <inttypes.h>

#include "command/handlers/collections.h"
#include "command/table.h"
#include "types/set.h"

/* NULL if the key holds something else. */
static struct kv_key *open_set(struct call *call, size_t position)
{
    return call_open_as(call, position, KEY_TYPE__SET, NEED_LENGTH);
}

static void reply_names(struct reply *reply, struct element_list members)
{
    for (size_t i = 0; i < members.count; i++) {
        reply_bulk(reply, members.at[i].name);
    }
}

static void run_sadd(struct call *call, struct reply *reply)
{
    struct kv_key *key = open_set(call, 1);
    int64_t added = 0;

    if (key == NULL || !call_check_lengths(call, 2)) {
        return;
    }
    for (size_t i = 2; i < call->args.count; i++) {
        added += set_add(call->txn, key, call->args.at[i]);
    }
    reply_integer(reply, added);
}

static void run_srem(struct call *call, struct reply *reply)
{
    struct kv_key *key = open_set(call, 1);
    int64_t removed = 0;

    for (size_t i = 2; key != NULL && i < call->args.count; i++) {
        removed += set_remove(call->txn, key, call->args.at[i]);
    }
    reply_integer(reply, removed);
}

static void run_sismember(struct call *call, struct reply *reply)
{
    const struct kv_key *key = open_set(call, 1);

    for (size_t i = 2; key != NULL && i < call->args.count; i++) {
        reply_integer(reply, set_has(call->txn, key, call->args.at[i]));
    }
}

static void run_smismember(struct call *call, struct reply *reply)
{
    reply_array(reply, call->args.count - 2);
    run_sismember(call, reply);
}

static void run_scard(struct call *call, struct reply *reply)
{
    const struct kv_key *key = open_set(call, 1);

    if (key != NULL) {
        reply_integer(reply, (int64_t)elements_size(key));
    }
}

static void run_smembers(struct call *call, struct reply *reply)
{
    const struct kv_key *key = open_set(call, 1);
    size_t count = 0;

    if (key == NULL ||
        !call_check_reply_count(call, elements_size(key), "set", "members", "SSCAN")) {
        return;
    }

    size_t head = reply_open(reply, REPLY_SET);
    struct element_cursor cursor =
        element_cursor_begin(call->txn, key, (struct key_range){0}, FORWARD);
    for (; element_cursor_next(&cursor); count++) {
        reply_bulk(reply, cursor.element.name);
    }
    element_cursor_release(&cursor);
    reply_set_count(reply, head, count);
}

/* SMOVE source target member */
static void run_smove(struct call *call, struct reply *reply)
{
    Bytes member = call->args.at[3];
    struct kv_key *source = open_set(call, 1);
    struct kv_key *target = source != NULL && source->present ? open_set(call, 2) : NULL;

    if (target == NULL || target == source) {
        reply_integer(reply, target != NULL && set_has(call->txn, source, member));
        return;
    }

    bool moves = set_remove(call->txn, source, member);
    if (moves) {
        set_add(call->txn, target, member);
    }
    reply_integer(reply, moves);
}

/* SPOP and SRANDMEMBER: key [count]. With a negative count, members may repeat. */
static void run_sample(struct call *call, struct reply *reply)
{
    bool pops = call->command->flags & COMMAND_WRITES;
    bool has_count = call->args.count > 2;
    int64_t count = 1;

    if (call->args.count > 3) {
        call_fail(call, ERROR_SYNTAX);
        return;
    }
    if (has_count && !(pops ? call_read_at_least(call, 2, 0, ERROR_NOT_POSITIVE, &count)
                            : call_read_signed_count(call, 2, &count))) {
        return;
    }

    struct kv_key *key = open_set(call, 1);
    if (key == NULL) {
        return;
    }

    uint64_t wanted = (uint64_t)imaxabs(count);
    struct element_list sample = pops ? set_pop(call->txn, key, wanted)
                                      : unordered_sample(call->txn, key, wanted, count > 0);
    if (has_count) {
        (pops ? reply_set : reply_array)(reply, sample.count);
    } else if (sample.count == 0) {
        reply_null(reply);
    }
    reply_names(reply, sample);
}

/* Applies the command's operation to the keys from `first` up to `end`. */
static bool combine(struct call *call, size_t first, size_t end, uint64_t limit,
                    struct element_list *out)
{
    struct kv_key **keys = arena_zeroed(call->arena, end - first, sizeof(struct kv_key *));

    for (size_t i = first; i < end; i++) {
        keys[i - first] = open_set(call, i);
        if (keys[i - first] == NULL) {
            return false;
        }
    }

    enum set_operation operation = (enum set_operation)call->command->variant;
    uint64_t reads = min_u64(set_combine_reads(operation, keys, end - first), limit);
    if (!call_check_reply_count(call, reads, "input", "members", "SSCAN")) {
        return false;
    }
    *out = set_combine(call->txn, operation, keys, end - first, limit);
    return true;
}

/* SUNION, SINTER and SDIFF. */
static void run_combine(struct call *call, struct reply *reply)
{
    struct element_list members;

    if (combine(call, 1, call->args.count, UINT64_MAX, &members)) {
        reply_set(reply, members.count);
        reply_names(reply, members);
    }
}

static void run_store(struct call *call, struct reply *reply)
{
    struct element_list members;

    if (combine(call, 2, call->args.count, UINT64_MAX, &members)) {
        set_store(call->txn, call_open(call, 1, NEED_LENGTH), members);
        reply_integer(reply, (int64_t)members.count);
    }
}

/* SINTERCARD numkeys key... [LIMIT limit] */
static void run_sintercard(struct call *call, struct reply *reply)
{
    struct element_list members;
    int64_t key_count = 0;
    int64_t limit = 0;

    if (!call_read_at_least(call, 1, 1, ERROR_NO_NUMKEYS, &key_count)) {
        return;
    }
    if ((uint64_t)key_count > call->args.count - 2) {
        call_fail(call, "ERR Number of keys can't be greater than number of args");
        return;
    }

    size_t end = 2 + (size_t)key_count;
    for (size_t i = end; i < call->args.count; i += 2) {
        if (i + 1 == call->args.count || !arg_is(call->args.at[i], "limit")) {
            call_fail(call, ERROR_SYNTAX);
            return;
        }
        if (!call_read_at_least(call, i + 1, 0, "ERR LIMIT can't be negative", &limit)) {
            return;
        }
    }
    if (combine(call, 2, end, limit > 0 ? (uint64_t)limit : UINT64_MAX, &members)) {
        reply_integer(reply, (int64_t)members.count);
    }
}

/* clang-format off */
const struct command set_commands[] = {
    {"sadd", -3, COMMAND_WRITES, {1, 1, 1}, run_sadd, .summary = "Add members to a set"},
    {"srem", -3, COMMAND_WRITES, {1, 1, 1}, run_srem, .summary = "Remove members"},
    {"sismember", 3, COMMAND_READS, {1, 1, 1}, run_sismember,
     .summary = "Whether a set has a member"},
    {"smismember", -3, COMMAND_READS, {1, 1, 1}, run_smismember,
     .summary = "Whether a set has each of several members"},
    {"scard", 2, COMMAND_READS, {1, 1, 1}, run_scard, .summary = "Count the members"},
    {"smembers", 2, COMMAND_READS, {1, 1, 1}, run_smembers, .summary = "List all members"},
    {"sscan", -3, COMMAND_READS, {1, 1, 1}, run_unordered_scan,
     .summary = "List members, some at a time", .variant = KEY_TYPE__SET},
    {"smove", 4, COMMAND_UPDATES, {1, 2, 1}, run_smove,
     .summary = "Move a member from one set to another"},
    {"spop", -2, COMMAND_UPDATES, {1, 1, 1}, run_sample, .summary = "Take members at random"},
    {"srandmember", -2, COMMAND_READS, {1, 1, 1}, run_sample, .summary = "Name members at random"},
    {"sunion", -2, COMMAND_READS, {1, -1, 1}, run_combine,
     .summary = "List the members of any of the sets", .variant = SET_UNION},
    {"sinter", -2, COMMAND_READS, {1, -1, 1}, run_combine,
     .summary = "List the members that all the sets have", .variant = SET_INTERSECTION},
    {"sdiff", -2, COMMAND_READS, {1, -1, 1}, run_combine,
     .summary = "List the members that only the first set has", .variant = SET_DIFFERENCE},
    {"sunionstore", -3, COMMAND_UPDATES, {1, -1, 1}, run_store,
     .summary = "Store the result of SUNION", .variant = SET_UNION},
    {"sinterstore", -3, COMMAND_UPDATES, {1, -1, 1}, run_store,
     .summary = "Store the result of SINTER", .variant = SET_INTERSECTION},
    {"sdiffstore", -3, COMMAND_UPDATES, {1, -1, 1}, run_store,
     .summary = "Store the result of SDIFF", .variant = SET_DIFFERENCE},
    {"sintercard", -3, COMMAND_READS, {0}, run_sintercard, .summary = "Count the result of SINTER",
     .moving_keys = KEYS_COUNTED_AT_1, .variant = SET_INTERSECTION},
    {0},
};
/* clang-format on */
