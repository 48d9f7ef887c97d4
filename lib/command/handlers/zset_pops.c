/* The commands that take members from an end of a sorted set. Those that block do not wait here:
 * see command/blocking.h. */
#include "command/blocking.h"
#include "command/handlers/collections.h"
#include "command/handlers/zsets.h"
#include "command/table.h"

/* False on trouble. The members are in rising order. */
static bool pop(struct call *call, struct kv_key *key, enum direction direction, int64_t wanted,
                struct scored_list *out)
{
    uint64_t size = elements_size(key);
    uint64_t count = min_u64((uint64_t)wanted, size);

    if (!call_check_members_written(call, count, "pop fewer at a time")) {
        return false;
    }
    *out = zset_take(call->txn, key,
                     (struct rank_range){direction == FORWARD ? 0 : size - count, count});
    zset_finish(call->txn, key);
    return kv_is_sound(call->txn);
}

static void reply_scored(struct reply *reply, struct scored element)
{
    reply_bulk(reply, element.member);
    reply_double(reply, element.score);
}

/* ZPOPMIN and ZPOPMAX: key [count] */
static void run_zpop(struct call *call, struct reply *reply)
{
    enum direction direction = call->command->variant;
    bool has_count = call->args.count == 3;
    struct scored_list popped;
    int64_t count = 1;

    if (call->args.count > 3) {
        call_fail(call, ERROR_SYNTAX);
        return;
    }
    if (has_count && !call_read_at_least(call, 2, 0, ERROR_NOT_POSITIVE, &count)) {
        return;
    }

    struct kv_key *key = call_open_zset(call, 1);
    if (key == NULL || !pop(call, key, direction, count, &popped)) {
        return;
    }
    if (has_count || popped.count == 0) {
        reply_members(reply, popped, true, direction);
    } else {
        reply_array(reply, 2);
        reply_scored(reply, popped.at[0]);
    }
}

/* The first of these keys that has members. Otherwise NULL, after a reply or an error. */
static struct kv_key *open_first(struct call *call, struct reply *reply, struct arg_range keys)
{
    for (size_t i = 0; i < keys.count; i++) {
        struct kv_key *key = call_open_zset(call, keys.first + i);

        if (key == NULL || elements_size(key) > 0) {
            return key;
        }
    }
    reply_null_array(reply);
    return NULL;
}

/* BZPOPMIN and BZPOPMAX: key... timeout */
static void run_bzpop(struct call *call, struct reply *reply)
{
    struct scored_list popped;
    int64_t timeout_ms = 0;
    struct kv_key *key = call_read_timeout(call, call->args.count - 1, &timeout_ms)
                             ? open_first(call, reply, (struct arg_range){1, call->args.count - 2})
                             : NULL;

    if (key != NULL && pop(call, key, call->command->variant, 1, &popped)) {
        reply_array(reply, 3);
        reply_bulk(reply, key->name);
        reply_scored(reply, popped.at[0]);
    }
}

struct multiple_pop {
    struct arg_range keys;
    enum direction direction;
    int64_t count;
};

/* numkeys key... MIN | MAX [COUNT count] */
static bool read_multiple_pop(struct call *call, size_t first, struct multiple_pop *out)
{
    const Bytes *args = call->args.at;
    int64_t key_count = 0;

    if (!call_read_at_least(call, first, 1, ERROR_NO_NUMKEYS, &key_count)) {
        return false;
    }
    if ((uint64_t)key_count >= call->args.count - first - 1) {
        return call_fail(call, ERROR_SYNTAX);
    }

    size_t end = first + 1 + (size_t)key_count;
    size_t next = end + 1;
    *out = (struct multiple_pop){
        .keys = {first + 1, (size_t)key_count},
        .direction = arg_is(args[end], "max") ? BACKWARD : FORWARD,
        .count = 1,
    };
    if (out->direction == FORWARD && !arg_is(args[end], "min")) {
        return call_fail(call, ERROR_SYNTAX);
    }
    if (next + 1 < call->args.count && arg_is(args[next], "count")) {
        if (!call_read_at_least(call, next + 1, 1, "ERR count should be greater than 0",
                                &out->count)) {
            return false;
        }
        next += 2;
    }
    return next == call->args.count || call_fail(call, ERROR_SYNTAX);
}

/* ZMPOP, and BZMPOP, which starts with a timeout. */
static void run_zmpop(struct call *call, struct reply *reply)
{
    bool blocks = call->command->flags & COMMAND_BLOCKS;
    struct multiple_pop options = {0};
    struct scored_list popped;
    int64_t timeout_ms = 0;

    if (!read_multiple_pop(call, blocks ? 2 : 1, &options) ||
        (blocks && !call_read_timeout(call, 1, &timeout_ms))) {
        return;
    }

    struct kv_key *key = open_first(call, reply, options.keys);
    if (key == NULL || !pop(call, key, options.direction, options.count, &popped)) {
        return;
    }
    reply_array(reply, 2);
    reply_bulk(reply, key->name);
    reply_array(reply, popped.count);
    for (size_t i = 0; i < popped.count; i++) {
        reply_array(reply, 2);
        reply_scored(reply, popped.at[options.direction == FORWARD ? i : popped.count - 1 - i]);
    }
}

/* clang-format off */
const struct command zset_pop_commands[] = {
    {"zpopmin", -2, COMMAND_UPDATES, {1, 1, 1}, run_zpop,
     .summary = "Take the members with the lowest scores", .variant = FORWARD},
    {"zpopmax", -2, COMMAND_UPDATES, {1, 1, 1}, run_zpop,
     .summary = "Take the members with the highest scores", .variant = BACKWARD},
    {"zmpop", -4, COMMAND_UPDATES, {0}, run_zmpop,
     .summary = "Take members from the first sorted set that has any",
     .moving_keys = KEYS_COUNTED_AT_1},
    {"bzpopmin", -3, COMMAND_UPDATES | COMMAND_BLOCKS, {1, -2, 1}, run_bzpop,
     .summary = "Take the member with the lowest score, or wait for one", .variant = FORWARD},
    {"bzpopmax", -3, COMMAND_UPDATES | COMMAND_BLOCKS, {1, -2, 1}, run_bzpop,
     .summary = "Take the member with the highest score, or wait for one", .variant = BACKWARD},
    {"bzmpop", -5, COMMAND_UPDATES | COMMAND_BLOCKS, {0}, run_zmpop,
     .summary = "ZMPOP, or wait for a member", .moving_keys = KEYS_COUNTED_AT_2},
    {0},
};
/* clang-format on */
