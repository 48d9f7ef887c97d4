/* The commands on single members of sorted sets, and those that sample and scan them. */
#include "command/handlers/zsets.h"

#include <inttypes.h>
#include <math.h>

#include "base/table.h"
#include "command/handlers/collections.h"
#include "command/handlers/keyspace.h"
#include "command/table.h"
#include "types/number.h"

bool call_read_double(struct call *call, size_t position, double *out)
{
    return number_parse_double(call->args.at[position], out) ||
           call_fail(call, "ERR value is not a valid float");
}

static bool check_count(struct call *call, const char *verb, uint64_t count, uint64_t limit,
                        const char *advice)
{
    return count <= limit ||
           call_refuse(call,
                       "this would %s %" PRIu64 " members, and the limit for one command is "
                       "%" PRIu64 ": %s",
                       verb, count, limit, advice);
}

bool call_check_members_read(struct call *call, uint64_t count, const char *advice)
{
    return check_count(call, "read", count, ZSET_READ_MAX, advice);
}

bool call_check_members_written(struct call *call, uint64_t count, const char *advice)
{
    return check_count(call, "change", count, ZSET_WRITE_MAX, advice);
}

void reply_members(struct reply *reply, struct scored_list members, bool with_scores,
                   enum direction direction)
{
    (with_scores ? reply_pairs : reply_array)(reply, members.count);
    for (size_t i = 0; i < members.count && kv_is_sound(reply->txn); i++) {
        const struct scored *each = &members.at[direction == FORWARD ? i : members.count - 1 - i];

        if (with_scores) {
            reply_pair(reply);
        }
        reply_bulk(reply, each->member);
        if (with_scores) {
            reply_double(reply, each->score);
        }
    }
}

unsigned zadd_read_options(const struct call *call, size_t *position, unsigned allowed)
{
    static const char *const words[] = {"nx", "xx", "ch", "gt", "lt", "incr"};
    unsigned options = 0;

    for (; *position < call->args.count; ++*position) {
        unsigned option = 0;

        for (size_t i = 0; i < COUNT_OF(words); i++) {
            option |= arg_is(call->args.at[*position], words[i]) ? 1U << i : 0;
        }
        if (!(option & allowed)) {
            break;
        }
        options |= option;
    }
    return options;
}

enum outcome {
    SKIPPED,
    UNCHANGED,
    UPDATED,
    ADDED,
};

/* With INCR, the element's score becomes the sum. */
static enum outcome add_one(struct call *call, struct kv_key *key, unsigned options,
                            struct scored *element)
{
    double old = 0;

    if (!zset_score(call->txn, key, element->member, &old)) {
        if (options & ZADD_XX) {
            return SKIPPED;
        }
        zset_put(call->txn, key, *element, NULL);
        return ADDED;
    }
    if (options & ZADD_NX) {
        return SKIPPED;
    }

    if (options & ZADD_INCR) {
        element->score += old;
    }
    if (isnan(element->score)) {
        call_fail(call, "ERR resulting score is not a number (NaN)");
        return SKIPPED;
    }
    if (((options & ZADD_GT) && element->score <= old) ||
        ((options & ZADD_LT) && element->score >= old)) {
        return SKIPPED;
    }
    if (element->score == old) {
        return UNCHANGED;
    }
    zset_put(call->txn, key, *element, &old);
    return UPDATED;
}

static bool check_lengths(struct call *call, struct scored_list members)
{
    for (size_t i = 0; i < members.count; i++) {
        if (members.at[i].member.len > call->txn->source.value_max_bytes) {
            return call_check(call, FAILURE__REASON__VALUE_TOO_LARGE);
        }
    }
    return call_check_members_written(call, members.count, "send them in several commands");
}

void zadd_run(struct call *call, struct reply *reply, unsigned options, struct scored_list members)
{
    struct kv_key *key = call_open_zset(call, 1);
    enum outcome outcome = SKIPPED;
    int64_t count = 0;

    if (key == NULL || !check_lengths(call, members)) {
        return;
    }
    for (size_t i = 0; i < members.count && kv_is_sound(call->txn); i++) {
        outcome = add_one(call, key, options, &members.at[i]);
        count += outcome == ADDED || (outcome == UPDATED && (options & ZADD_CH));
    }
    zset_finish(call->txn, key);

    if (!(options & ZADD_INCR)) {
        reply_integer(reply, count);
    } else if (outcome == SKIPPED) {
        reply_null(reply);
    } else {
        reply_double(reply, members.at[0].score);
    }
}

static bool check_zadd_options(struct call *call, unsigned options, size_t arg_count)
{
    if (arg_count == 0 || arg_count % 2 != 0) {
        return call_fail(call, ERROR_SYNTAX);
    }
    if ((options & ZADD_NX) && (options & ZADD_XX)) {
        return call_fail(call, "ERR XX and NX options at the same time are not compatible");
    }
    if (__builtin_popcount(options & (ZADD_NX | ZADD_GT | ZADD_LT)) > 1) {
        return call_fail(call, "ERR GT, LT, and/or NX options at the same time are not compatible");
    }
    return !(options & ZADD_INCR) || arg_count == 2 ||
           call_fail(call, "ERR INCR option supports a single increment-element pair");
}

/* ZADD key [NX | XX] [GT | LT] [CH] [INCR] score member..., and ZINCRBY. */
static void run_zadd(struct call *call, struct reply *reply)
{
    size_t first = 2;
    unsigned options = zadd_read_options(call, &first, ~0U) | call->command->variant;
    struct scored_list members = {.count = (call->args.count - first) / 2};

    if (!check_zadd_options(call, options, call->args.count - first)) {
        return;
    }

    members.at = arena_allocate(call->arena, members.count * sizeof(*members.at));
    for (size_t i = 0; i < members.count; i++) {
        members.at[i].member = call->args.at[first + 2 * i + 1];
        if (!call_read_double(call, first + 2 * i, &members.at[i].score)) {
            return;
        }
    }
    zadd_run(call, reply, options, members);
}

static void run_zrem(struct call *call, struct reply *reply)
{
    struct kv_key *key = call_open_zset(call, 1);
    int64_t removed = 0;

    if (key == NULL) {
        return;
    }
    for (size_t i = 2; i < call->args.count; i++) {
        removed += zset_remove(call->txn, key, call->args.at[i]);
    }
    zset_finish(call->txn, key);
    reply_integer(reply, removed);
}

static void run_zcard(struct call *call, struct reply *reply)
{
    const struct kv_key *key = call_open_zset(call, 1);

    if (key != NULL) {
        reply_integer(reply, (int64_t)elements_size(key));
    }
}

static void run_zscore(struct call *call, struct reply *reply)
{
    struct kv_key *key = call_open_zset(call, 1);
    double score = 0;

    if (key == NULL) {
        return;
    }
    for (size_t i = 2; i < call->args.count; i++) {
        if (zset_score(call->txn, key, call->args.at[i], &score)) {
            reply_double(reply, score);
        } else {
            reply_null(reply);
        }
    }
    zset_finish(call->txn, key);
}

static void run_zmscore(struct call *call, struct reply *reply)
{
    reply_array(reply, call->args.count - 2);
    run_zscore(call, reply);
}

/* ZRANK and ZREVRANK. */
static void run_zrank(struct call *call, struct reply *reply)
{
    struct kv_key *key = call_open_zset(call, 1);
    uint64_t rank = 0;

    if (key == NULL) {
        return;
    }
    if (!zset_rank(call->txn, key, call->args.at[2], &rank)) {
        reply_null(reply);
    } else if (call->command->variant == BACKWARD) {
        reply_integer(reply, (int64_t)(elements_size(key) - 1 - rank));
    } else {
        reply_integer(reply, (int64_t)rank);
    }
    zset_finish(call->txn, key);
}

/* Distinct ranks are drawn by Floyd's method: each draw is from one more rank, and takes that
 * newest rank if it hits an earlier draw. */
static struct scored_list sample(struct kv_txn *txn, struct kv_key *key, uint64_t count,
                                 bool distinct)
{
    struct scored_list drawn = {arena_allocate(txn->arena, count * sizeof(*drawn.at)), 0};
    uint64_t size = elements_size(key);
    struct table taken = {0};

    for (uint64_t i = 0; i < count && kv_is_sound(txn); i++) {
        uint64_t newest = distinct ? size - count + i : size - 1;
        uint64_t rank = prng_below(&txn->prng, newest + 1);

        if (distinct) {
            rank = table_get(&taken, rank) != NULL ? newest : rank;
            table_put(&taken, rank, key);
        }
        drawn.count += zset_at(txn, key, rank, &drawn.at[drawn.count]);
    }
    table_release(&taken);
    return drawn;
}

/* ZRANDMEMBER key [count [WITHSCORES]]. With a negative count, members may repeat. */
static void run_zrandmember(struct call *call, struct reply *reply)
{
    bool has_count = call->args.count > 2;
    int64_t count = 1;
    struct kv_key *key = !has_count || call_read_sample_count(call, "withscores", &count)
                             ? call_open_zset(call, 1)
                             : NULL;

    if (key == NULL) {
        return;
    }

    uint64_t size = elements_size(key);
    uint64_t wanted = count < 0 && size > 0 ? (uint64_t)-count : min_u64((uint64_t)count, size);
    if (!call_check_members_read(call, wanted, "ask for fewer at a time")) {
        return;
    }

    struct scored_list drawn = count > 0 && wanted == size
                                   ? zset_read(call->txn, key, (struct rank_range){0, size})
                                   : sample(call->txn, key, wanted, count > 0);
    zset_finish(call->txn, key);
    if (has_count) {
        reply_members(reply, drawn, call->args.count > 3, FORWARD);
    } else if (drawn.count > 0) {
        reply_bulk(reply, drawn.at[0].member);
    } else {
        reply_null(reply);
    }
}

/* ZSCAN key cursor [MATCH pattern] [COUNT count] */
static void run_zscan(struct call *call, struct reply *reply)
{
    struct scan_options options = {0};
    struct kv_key *key = scan_read_cursor(call, &options.cursor) ? call_open_zset(call, 1) : NULL;
    char room[DOUBLE_TEXT_BYTES];
    size_t count = 0;

    if (key == NULL || (key->present && !scan_read_options(call, &options))) {
        return;
    }

    struct glob *glob = scan_compile_pattern(call, options.pattern, call->arena);
    if (glob == NULL) {
        return;
    }

    struct scored_list page = zset_scan(call->txn, key, &options.cursor, (uint64_t)options.count);
    zset_finish(call->txn, key);
    reply_array(reply, 2);
    reply_text(reply, arena_print(call->arena, "%" PRIu64, options.cursor));

    size_t head = reply_open(reply, REPLY_ARRAY);
    for (size_t i = 0; i < page.count; i++) {
        if (kv_charge(call->txn, COST_WORK, glob_work(glob, page.at[i].member)) &&
            glob_matches(glob, page.at[i].member)) {
            reply_bulk(reply, page.at[i].member);
            reply_bulk(reply, number_format_double(page.at[i].score, room));
            count += 2;
        }
    }
    reply_set_count(reply, head, count);
}

/* clang-format off */
const struct command zset_commands[] = {
    {"zadd", -4, COMMAND_UPDATES, {1, 1, 1}, run_zadd,
     .summary = "Add members to a sorted set, or change their scores"},
    {"zincrby", 4, COMMAND_UPDATES, {1, 1, 1}, run_zadd,
     .summary = "Add a number to a member's score", .variant = ZADD_INCR},
    {"zrem", -3, COMMAND_WRITES, {1, 1, 1}, run_zrem, .summary = "Remove members"},
    {"zcard", 2, COMMAND_READS, {1, 1, 1}, run_zcard, .summary = "Count the members"},
    {"zscore", 3, COMMAND_READS, {1, 1, 1}, run_zscore, .summary = "Read a member's score"},
    {"zmscore", -3, COMMAND_READS, {1, 1, 1}, run_zmscore, .summary = "Read several scores"},
    {"zrank", 3, COMMAND_READS, {1, 1, 1}, run_zrank,
     .summary = "A member's place, from the lowest score", .variant = FORWARD},
    {"zrevrank", 3, COMMAND_READS, {1, 1, 1}, run_zrank,
     .summary = "A member's place, from the highest score", .variant = BACKWARD},
    {"zrandmember", -2, COMMAND_READS, {1, 1, 1}, run_zrandmember, .summary = "Name some members"},
    {"zscan", -3, COMMAND_READS, {1, 1, 1}, run_zscan,
     .summary = "List members and scores, some at a time"},
    {0},
};
/* clang-format on */
