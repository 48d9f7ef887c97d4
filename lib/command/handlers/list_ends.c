/* The commands that push, pop and move elements at the ends of lists.
 *
 * The blocking ones never wait here: they do what they would do inside MULTI. */
#include "command/blocking.h"
#include "command/handlers/collections.h"
#include "command/table.h"
#include "types/list.h"

/* A variant is an end, and any of these. */
enum {
    IF_PRESENT = 1 << 1,
    NAMES_ENDS = 1 << 2,
};

static struct kv_key *open_list(struct call *call, size_t position)
{
    return call_open_as(call, position, KEY_TYPE__LIST, NEED_LENGTH);
}

static enum list_end end_of_command(const struct call *call)
{
    return call->command->variant & LIST_RIGHT ? LIST_RIGHT : LIST_LEFT;
}

static bool read_end(struct call *call, size_t position, enum list_end *out)
{
    *out = arg_is(call->args.at[position], "left") ? LIST_LEFT : LIST_RIGHT;
    return *out == LIST_LEFT || arg_is(call->args.at[position], "right") ||
           call_fail(call, ERROR_SYNTAX);
}

/* True for a command that has no timeout. */
static bool check_timeout(struct call *call, size_t position)
{
    int64_t timeout_ms = 0;

    return !(call->command->flags & COMMAND_BLOCKS) ||
           call_read_timeout(call, position, &timeout_ms);
}

static void run_push(struct call *call, struct reply *reply)
{
    struct kv_key *key = open_list(call, 1);

    if (key == NULL || !call_check_lengths(call, 2)) {
        return;
    }
    if (key->present || !(call->command->variant & IF_PRESENT)) {
        list_push(call->txn, key, end_of_command(call), call->args.at + 2, call->args.count - 2);
    }
    reply_integer(reply, (int64_t)elements_size(key));
}

/* Replies with each element, and no array around them. */
static void pop(struct call *call, struct reply *reply, struct kv_key *key, enum list_end end,
                uint64_t count)
{
    struct list_cursor cursor = list_cursor_at_end(call->txn, key, end, count);

    while (list_cursor_next(&cursor)) {
        reply_bulk(reply, cursor.value);
    }
    list_cursor_release(&cursor);
    list_drop(call->txn, key, end, count);
}

static void pop_array(struct call *call, struct reply *reply, struct kv_key *key, enum list_end end,
                      int64_t wanted)
{
    uint64_t count = min_u64((uint64_t)wanted, elements_size(key));

    if (call_check_reply_count(call, count, "pop", "elements", "a smaller count")) {
        reply_array(reply, count);
        pop(call, reply, key, end, count);
    }
}

/* LPOP and RPOP: key [count] */
static void run_pop(struct call *call, struct reply *reply)
{
    bool has_count = call->args.count > 2;
    int64_t count = 1;

    if (call->args.count > 3) {
        call_fail_arity(call);
        return;
    }
    if (has_count && !call_read_at_least(call, 2, 0, ERROR_NOT_POSITIVE, &count)) {
        return;
    }

    struct kv_key *key = open_list(call, 1);
    if (key == NULL || !key->present) {
        (has_count ? reply_null_array : reply_null)(reply);
    } else if (has_count) {
        pop_array(call, reply, key, end_of_command(call), count);
    } else {
        pop(call, reply, key, end_of_command(call), 1);
    }
}

/* Begins the reply with the first of the keys that is there, and returns that. If there is none,
 * the reply is complete. */
static struct kv_key *choose_list(struct call *call, struct reply *reply, size_t first, size_t end)
{
    for (size_t i = first; i < end && call->error == NULL; i++) {
        struct kv_key *key = open_list(call, i);

        if (key != NULL && key->present) {
            reply_array(reply, 2);
            reply_bulk(reply, call->args.at[i]);
            return key;
        }
    }
    reply_null_array(reply);
    return NULL;
}

/* BLPOP and BRPOP: key... timeout */
static void run_pop_first(struct call *call, struct reply *reply)
{
    size_t last = call->args.count - 1;
    struct kv_key *key = check_timeout(call, last) ? choose_list(call, reply, 1, last) : NULL;

    if (key != NULL) {
        pop(call, reply, key, end_of_command(call), 1);
    }
}

/* [COUNT count], and nothing after it. */
static bool read_count_option(struct call *call, size_t position, int64_t *count)
{
    if (position + 1 < call->args.count && arg_is(call->args.at[position], "count")) {
        if (!call_read_at_least(call, position + 1, 1, "ERR count should be greater than 0",
                                count)) {
            return false;
        }
        position += 2;
    }
    return position == call->args.count || call_fail(call, ERROR_SYNTAX);
}

/* LMPOP and BLMPOP: [timeout] numkeys key... LEFT|RIGHT [COUNT count] */
static void run_mpop(struct call *call, struct reply *reply)
{
    size_t first = call->command->flags & COMMAND_BLOCKS ? 3 : 2;
    int64_t key_count = 0;
    int64_t count = 1;
    enum list_end end = LIST_LEFT;

    if (!call_read_at_least(call, first - 1, 1, ERROR_NO_NUMKEYS, &key_count)) {
        return;
    }
    if ((uint64_t)key_count >= call->args.count - first) {
        call_fail(call, ERROR_SYNTAX);
        return;
    }

    size_t after_keys = first + (size_t)key_count;
    if (!read_end(call, after_keys, &end) || !read_count_option(call, after_keys + 1, &count) ||
        !check_timeout(call, 1)) {
        return;
    }

    struct kv_key *key = choose_list(call, reply, first, after_keys);
    if (key != NULL) {
        pop_array(call, reply, key, end, count);
    }
}

/* LMOVE, RPOPLPUSH and their blocking forms: source target [LEFT|RIGHT LEFT|RIGHT] [timeout] */
static void run_move(struct call *call, struct reply *reply)
{
    enum list_end from = LIST_RIGHT;
    enum list_end to = LIST_LEFT;
    Bytes value;

    if ((call->command->variant & NAMES_ENDS) &&
        !(read_end(call, 3, &from) && read_end(call, 4, &to))) {
        return;
    }

    struct kv_key *source = check_timeout(call, call->args.count - 1) ? open_list(call, 1) : NULL;
    struct kv_key *target = source != NULL && source->present ? open_list(call, 2) : NULL;
    if (target == NULL ||
        !list_get(call->txn, source, from == LIST_LEFT ? 0 : elements_size(source) - 1, &value)) {
        reply_null(reply);
        return;
    }

    /* In this order, a list of one element that turns on itself keeps its expiry. */
    list_push(call->txn, target, to, &value, 1);
    list_drop(call->txn, source, from, 1);
    reply_bulk(reply, value);
}

#define BLOCKING (COMMAND_UPDATES | COMMAND_BLOCKS)

/* clang-format off */
const struct command list_end_commands[] = {
    {"lpush", -3, COMMAND_WRITES, {1, 1, 1}, run_push,
     .summary = "Add elements at the left end of a list", .variant = LIST_LEFT},
    {"rpush", -3, COMMAND_WRITES, {1, 1, 1}, run_push,
     .summary = "Add elements at the right end of a list", .variant = LIST_RIGHT},
    {"lpushx", -3, COMMAND_WRITES, {1, 1, 1}, run_push,
     .summary = "LPUSH, if the list exists", .variant = LIST_LEFT | IF_PRESENT},
    {"rpushx", -3, COMMAND_WRITES, {1, 1, 1}, run_push,
     .summary = "RPUSH, if the list exists", .variant = LIST_RIGHT | IF_PRESENT},
    {"lpop", -2, COMMAND_UPDATES, {1, 1, 1}, run_pop,
     .summary = "Take elements from the left end", .variant = LIST_LEFT},
    {"rpop", -2, COMMAND_UPDATES, {1, 1, 1}, run_pop,
     .summary = "Take elements from the right end", .variant = LIST_RIGHT},
    {"lmpop", -4, COMMAND_UPDATES, {0}, run_mpop,
     .summary = "Take elements from the first list that has any", .moving_keys = KEYS_COUNTED_AT_1},
    {"lmove", 5, COMMAND_UPDATES, {1, 2, 1}, run_move,
     .summary = "Move an element from one list to another", .variant = NAMES_ENDS},
    {"rpoplpush", 3, COMMAND_UPDATES, {1, 2, 1}, run_move, .summary = "LMOVE from right to left"},
    {"blpop", -3, BLOCKING, {1, -2, 1}, run_pop_first,
     .summary = "Wait for an element, and take it from the left end", .variant = LIST_LEFT},
    {"brpop", -3, BLOCKING, {1, -2, 1}, run_pop_first,
     .summary = "Wait for an element, and take it from the right end", .variant = LIST_RIGHT},
    {"blmpop", -5, BLOCKING, {0}, run_mpop,
     .summary = "LMPOP that waits for an element", .moving_keys = KEYS_COUNTED_AT_2},
    {"blmove", 6, BLOCKING, {1, 2, 1}, run_move,
     .summary = "LMOVE that waits for an element", .variant = NAMES_ENDS},
    {"brpoplpush", 4, BLOCKING, {1, 2, 1}, run_move,
     .summary = "RPOPLPUSH that waits for an element"},
    {0},
};
/* clang-format on */
