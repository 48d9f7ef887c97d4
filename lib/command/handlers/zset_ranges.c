/* The commands that read, count, copy and remove a range of a sorted set. Each finds the ranks at
 * which the range begins and ends, and then works on ranks. */
#include "command/handlers/zsets.h"
#include "command/table.h"
#include "types/number.h"

/* A command's variant. */
enum {
    BY_RANK = 0,
    BY_SCORE = 1,
    BY_NAME = 2,
    BY_MASK = 3,

    REVERSES = 1 << 2,
    CHOOSES = 1 << 3, /* its options may say all that */
    STORES = 1 << 4,
};

/* One end of a range. Which field counts depends on what the range is by. */
struct bound {
    int64_t index; /* from the end if negative */
    double score;
    Bytes name;
    int infinity; /* -1 or 1 for a name that is below or above all */
    bool is_open;
};

struct range {
    unsigned by;
    struct bound min;
    struct bound max;
    enum direction direction;
    bool with_scores;
    int64_t offset;
    int64_t limit; /* negative: none */
};

static Bytes after_first_byte(Bytes text)
{
    return bytes_of(text.data + 1, text.len - 1);
}

static bool parse_score_bound(Bytes text, struct bound *out)
{
    out->is_open = text.len > 0 && text.data[0] == '(';
    return number_parse_bound(out->is_open ? after_first_byte(text) : text, &out->score);
}

static bool parse_name_bound(Bytes text, struct bound *out)
{
    uint8_t sign = text.len > 0 ? text.data[0] : 0;

    if (sign == '+' || sign == '-') {
        out->infinity = sign == '+' ? 1 : -1;
        return text.len == 1 || text.data[1] == 0;
    }
    if (sign != '(' && sign != '[') {
        return false;
    }
    out->is_open = sign == '(';
    out->name = after_first_byte(text);
    return true;
}

static bool read_bound(struct call *call, size_t position, unsigned by, struct bound *out)
{
    switch (by) {
    case BY_SCORE:
        return parse_score_bound(call->args.at[position], out) ||
               call_fail(call, "ERR min or max is not a float");
    case BY_NAME:
        return parse_name_bound(call->args.at[position], out) ||
               call_fail(call, "ERR min or max not valid string range item");
    default:
        return call_read_integer(call, position, &out->index);
    }
}

/* A reversed range of scores or names has its upper end first. */
static bool read_bounds(struct call *call, size_t first, struct range *range)
{
    bool is_swapped = range->direction == BACKWARD && range->by != BY_RANK;

    return read_bound(call, first, range->by, is_swapped ? &range->max : &range->min) &&
           read_bound(call, first + 1, range->by, is_swapped ? &range->min : &range->max);
}

static bool read_options(struct call *call, size_t first, struct range *range)
{
    unsigned variant = call->command->variant;

    for (size_t i = first; i < call->args.count; i++) {
        Bytes word = call->args.at[i];

        if (arg_is(word, "withscores") && !(variant & STORES)) {
            range->with_scores = true;
        } else if (arg_is(word, "limit") && i + 2 < call->args.count) {
            if (!call_read_integer(call, i + 1, &range->offset) ||
                !call_read_integer(call, i + 2, &range->limit)) {
                return false;
            }
            i += 2;
        } else if ((variant & CHOOSES) && range->direction == FORWARD && arg_is(word, "rev")) {
            range->direction = BACKWARD;
        } else if ((variant & CHOOSES) && range->by == BY_RANK &&
                   (arg_is(word, "byscore") || arg_is(word, "bylex"))) {
            range->by = arg_is(word, "byscore") ? BY_SCORE : BY_NAME;
        } else {
            return call_fail(call, ERROR_SYNTAX);
        }
    }

    if (range->limit != -1 && range->by == BY_RANK) {
        return call_fail(call, "ERR syntax error, LIMIT is only supported in combination with "
                               "either BYSCORE or BYLEX");
    }
    return !range->with_scores || range->by != BY_NAME ||
           call_fail(call, "ERR syntax error, WITHSCORES not supported in combination with BYLEX");
}

/* Reads what follows the key, and opens that. NULL after setting the call's error. */
static struct kv_key *open_range(struct call *call, size_t key_position, struct range *out)
{
    unsigned variant = call->command->variant;

    *out = (struct range){
        .by = variant & BY_MASK,
        .direction = variant & REVERSES ? BACKWARD : FORWARD,
        .limit = -1,
    };
    return read_options(call, key_position + 3, out) && read_bounds(call, key_position + 1, out)
               ? call_open_zset(call, key_position)
               : NULL;
}

static struct rank_range between(uint64_t first, uint64_t end)
{
    return (struct rank_range){first, end > first ? end - first : 0};
}

/* How many members lie before an index, or with `is_included` up to it. */
static uint64_t count_below_index(int64_t index, uint64_t size, bool is_included)
{
    uint64_t from_end = 0 - (uint64_t)index;

    if (index < 0) {
        return from_end <= size ? size - from_end + is_included : 0;
    }
    return min_u64((uint64_t)index + is_included, size);
}

/* Ranges of names are meant for equal scores. With others they are still right if the names rise
 * with the scores, as in Redis, but the tree cannot be searched for a name. */
static uint64_t count_below_name(struct kv_txn *txn, struct kv_key *key, Bytes name,
                                 bool is_included)
{
    uint64_t low = 0;
    uint64_t high = elements_size(key);
    struct scored first = {0};
    struct scored other = {0};

    if (high == 0) {
        return 0;
    }
    zset_at(txn, key, 0, &first);
    if (!zset_at(txn, key, high - 1, &other) || other.score == first.score) {
        return zset_count_below(txn, key, (struct scored){name, first.score}, is_included);
    }

    while (low < high && zset_at(txn, key, low + (high - low) / 2, &other) &&
           kv_charge(txn, COST_WORK, min_u64(name.len, other.member.len))) {
        if (bytes_compare(other.member, name) < (int)is_included) {
            low += (high - low) / 2 + 1;
        } else {
            high = low + (high - low) / 2;
        }
    }
    return low;
}

static uint64_t rank_of_bound(struct kv_txn *txn, struct kv_key *key, unsigned by,
                              const struct bound *bound, bool is_max)
{
    bool is_included = bound->is_open != is_max;

    if (by == BY_RANK) {
        return count_below_index(bound->index, elements_size(key), is_included);
    }
    if (by == BY_SCORE) {
        return zset_count_below_score(txn, key, bound->score, is_included);
    }
    if (bound->infinity != 0) {
        return bound->infinity > 0 ? elements_size(key) : 0;
    }
    return count_below_name(txn, key, bound->name, is_included);
}

static struct rank_range find_ranks(struct kv_txn *txn, struct kv_key *key,
                                    const struct range *range)
{
    uint64_t first = rank_of_bound(txn, key, range->by, &range->min, false);
    uint64_t end = rank_of_bound(txn, key, range->by, &range->max, true);
    uint64_t size = elements_size(key);

    if (range->by == BY_RANK) {
        return range->direction == FORWARD ? between(first, end)
                                           : between(size - end, size - first);
    }

    /* A negative offset skips everything, and a negative limit is none. */
    struct rank_range all = between(first, end);
    uint64_t skipped = min_u64((uint64_t)range->offset, all.count);
    uint64_t count = min_u64((uint64_t)range->limit, all.count - skipped);
    return (struct rank_range){
        all.first + (range->direction == FORWARD ? skipped : all.count - skipped - count), count};
}

/* ZRANGE key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES], and its older
 * forms. */
static void run_zrange(struct call *call, struct reply *reply)
{
    struct range range;
    struct kv_key *key = open_range(call, 1, &range);

    if (key == NULL) {
        return;
    }

    struct rank_range ranks = find_ranks(call->txn, key, &range);
    if (call_check_members_read(call, ranks.count, "page with ZRANGE, or use ZSCAN")) {
        reply_members(reply, zset_read(call->txn, key, ranks), range.with_scores, range.direction);
    }
    zset_finish(call->txn, key);
}

static void run_zrangestore(struct call *call, struct reply *reply)
{
    struct range range;
    struct kv_key *key = open_range(call, 2, &range);

    if (key == NULL) {
        return;
    }

    struct rank_range ranks = find_ranks(call->txn, key, &range);
    bool fits = call_check_members_written(call, ranks.count, "page with ZRANGE, and use ZADD");
    struct scored_list members = fits ? zset_read(call->txn, key, ranks) : (struct scored_list){0};
    zset_finish(call->txn, key);
    if (fits) {
        zset_store(call->txn, call_open(call, 1, NEED_LENGTH), members);
        reply_integer(reply, (int64_t)members.count);
    }
}

/* ZCOUNT and ZLEXCOUNT. */
static void run_zcount(struct call *call, struct reply *reply)
{
    struct range range;
    struct kv_key *key = open_range(call, 1, &range);

    if (key != NULL) {
        reply_integer(reply, (int64_t)find_ranks(call->txn, key, &range).count);
        zset_finish(call->txn, key);
    }
}

static void run_zremrange(struct call *call, struct reply *reply)
{
    struct range range;
    struct kv_key *key = open_range(call, 1, &range);

    if (key == NULL) {
        return;
    }

    struct rank_range ranks = find_ranks(call->txn, key, &range);
    bool is_all = ranks.count == elements_size(key);
    if (!is_all && call_check_members_written(call, ranks.count,
                                              "remove them in parts with ZREMRANGEBYRANK")) {
        zset_take(call->txn, key, ranks);
    }
    zset_finish(call->txn, key);
    if (is_all) {
        kv_delete(call->txn, key);
    }
    reply_integer(reply, (int64_t)ranks.count);
}

/* clang-format off */
const struct command zset_range_commands[] = {
    {"zrange", -4, COMMAND_READS, {1, 1, 1}, run_zrange,
     .summary = "Read a range of members, by rank, score or name", .variant = CHOOSES},
    {"zrevrange", -4, COMMAND_READS, {1, 1, 1}, run_zrange,
     .summary = "The old form of ZRANGE with REV", .variant = REVERSES},
    {"zrangebyscore", -4, COMMAND_READS, {1, 1, 1}, run_zrange,
     .summary = "The old form of ZRANGE with BYSCORE", .variant = BY_SCORE},
    {"zrevrangebyscore", -4, COMMAND_READS, {1, 1, 1}, run_zrange,
     .summary = "The old form of ZRANGE with BYSCORE and REV", .variant = BY_SCORE | REVERSES},
    {"zrangebylex", -4, COMMAND_READS, {1, 1, 1}, run_zrange,
     .summary = "The old form of ZRANGE with BYLEX", .variant = BY_NAME},
    {"zrevrangebylex", -4, COMMAND_READS, {1, 1, 1}, run_zrange,
     .summary = "The old form of ZRANGE with BYLEX and REV", .variant = BY_NAME | REVERSES},
    {"zrangestore", -5, COMMAND_UPDATES, {1, 2, 1}, run_zrangestore,
     .summary = "Copy a range of members to another key", .variant = CHOOSES | STORES},
    {"zcount", 4, COMMAND_READS, {1, 1, 1}, run_zcount,
     .summary = "Count the members in a range of scores", .variant = BY_SCORE},
    {"zlexcount", 4, COMMAND_READS, {1, 1, 1}, run_zcount,
     .summary = "Count the members in a range of names", .variant = BY_NAME},
    {"zremrangebyrank", 4, COMMAND_WRITES, {1, 1, 1}, run_zremrange,
     .summary = "Remove a range of ranks", .variant = BY_RANK},
    {"zremrangebyscore", 4, COMMAND_WRITES, {1, 1, 1}, run_zremrange,
     .summary = "Remove a range of scores", .variant = BY_SCORE},
    {"zremrangebylex", 4, COMMAND_WRITES, {1, 1, 1}, run_zremrange,
     .summary = "Remove a range of names", .variant = BY_NAME},
    {0},
};
/* clang-format on */
