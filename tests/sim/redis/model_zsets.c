/* The model's commands on sorted sets. Scores are integers, and the elements are in their order. */
#include <inttypes.h>

#include "base/units.h"
#include "tests/sim/redis/model_commands.h"

/* What kvd may write of a set's tree for each member that it changes or copies. */
enum {
    TREE_BYTES = 600
};

static struct model_value get_zset(struct model_txn *txn, Bytes key)
{
    return model_get_or_empty(txn, key, MODEL_ZSET);
}

static struct model_reply score_reply(struct model_txn *txn, int64_t score)
{
    return model_bulk(bytes_of_text(arena_print(txn->arena, "%" PRId64, score)));
}

static void append(struct model_txn *txn, struct model_reply *array, struct model_reply item)
{
    ARENA_APPEND(txn->arena, array->items, array->count, item);
}

static void append_scored(struct model_txn *txn, struct model_reply *array,
                          struct model_element element)
{
    append(txn, array, model_bulk(element.name));
    append(txn, array, score_reply(txn, element.number));
}

static struct model_element take(struct model_txn *txn, struct model_value *zset, size_t index)
{
    txn->written_bytes_max += TREE_BYTES;
    return model_remove(txn, zset, index);
}

/* Returns whether the member is new. */
static bool put(struct model_txn *txn, struct model_value *zset, Bytes member, int64_t score)
{
    size_t index = model_find(zset, member);
    bool is_new = index == zset->count;

    if (!is_new) {
        take(txn, zset, index);
    }
    for (index = 0; index < zset->count; index++) {
        const struct model_element *each = &zset->elements[index];

        if (each->number != score ? each->number > score : bytes_compare(each->name, member) > 0) {
            break;
        }
    }

    /* The value stands for the rows of the tree, which a COPY writes too. */
    Bytes rows =
        bytes_of(arena_zeroed(txn->arena, member.len + TREE_BYTES, 1), member.len + TREE_BYTES);
    model_insert(txn, zset, index, (struct model_element){member, rows, score});
    return is_new;
}

/* A score that stays the same changes nothing, so it breaks no WATCH. */
static bool put_if_different(struct model_txn *txn, Bytes key, Bytes member, int64_t score)
{
    struct model_value zset = get_zset(txn, key);
    size_t index = model_find(&zset, member);
    bool is_new = index == zset.count;

    if (is_new || zset.elements[index].number != score) {
        put(txn, &zset, member, score);
        model_put(txn, key, zset);
    }
    return is_new;
}

static struct model_reply run_zadd(struct model_txn *txn, struct model_args args)
{
    int64_t added = 0;

    for (size_t i = 2; i < args.count; i += 2) {
        added += put_if_different(txn, args.at[1], args.at[i + 1], model_integer_at(args, i));
    }
    return model_integer(added);
}

static struct model_reply run_zincrby(struct model_txn *txn, struct model_args args)
{
    struct model_value zset = get_zset(txn, args.at[1]);
    size_t index = model_find(&zset, args.at[3]);
    int64_t score =
        model_integer_at(args, 2) + (index < zset.count ? zset.elements[index].number : 0);

    put_if_different(txn, args.at[1], args.at[3], score);
    return score_reply(txn, score);
}

static struct model_reply run_zrem(struct model_txn *txn, struct model_args args)
{
    struct model_value zset = get_zset(txn, args.at[1]);
    size_t index = model_find(&zset, args.at[2]);

    if (index == zset.count) {
        return model_integer(0);
    }
    take(txn, &zset, index);
    model_put_or_delete(txn, args.at[1], zset);
    return model_integer(1);
}

/* ZSCORE and ZRANK. */
static struct model_reply run_zscore(struct model_txn *txn, struct model_args args)
{
    struct model_value zset = get_zset(txn, args.at[1]);
    size_t index = model_find(&zset, args.at[2]);

    if (index == zset.count) {
        return model_null();
    }
    return model_args_are(args, "ZRANK") ? model_integer((int64_t)index)
                                         : score_reply(txn, zset.elements[index].number);
}

static struct model_reply run_zcard(struct model_txn *txn, struct model_args args)
{
    return model_integer((int64_t)get_zset(txn, args.at[1]).count);
}

static struct model_reply all_scored(struct model_txn *txn, const struct model_value *zset)
{
    struct model_reply all = {.type = MODEL_ARRAY};

    for (size_t i = 0; i < zset->count; i++) {
        append_scored(txn, &all, zset->elements[i]);
    }
    return all;
}

/* The part between two ranks, which are arguments. Only the second may be negative. */
static struct model_value between_ranks(struct model_value zset, struct model_args args,
                                        size_t position)
{
    int64_t last = model_integer_at(args, position + 1);
    int64_t end = last + 1 + (last < 0 ? (int64_t)zset.count : 0);
    size_t first = (size_t)model_integer_at(args, position);

    zset.count = end > 0 ? min_u64((uint64_t)end, zset.count) : 0;
    if (first >= zset.count) {
        return (struct model_value){.type = MODEL_ZSET};
    }
    return (struct model_value){MODEL_ZSET, .elements = zset.elements + first,
                                .count = zset.count - first};
}

/* ZRANGE key start stop WITHSCORES */
static struct model_reply run_zrange(struct model_txn *txn, struct model_args args)
{
    struct model_value part = between_ranks(get_zset(txn, args.at[1]), args, 2);

    return all_scored(txn, &part);
}

/* ZCOUNT and ZREMRANGEBYSCORE. */
static struct model_reply run_on_scores(struct model_txn *txn, struct model_args args)
{
    struct model_value zset = get_zset(txn, args.at[1]);
    bool removes = !model_args_are(args, "ZCOUNT");
    int64_t count = 0;

    for (size_t i = zset.count; i-- > 0;) {
        int64_t score = zset.elements[i].number;
        bool is_within = score >= model_integer_at(args, 2) && score <= model_integer_at(args, 3);

        count += is_within;
        if (is_within && removes) {
            take(txn, &zset, i);
        }
    }
    if (removes && count > 0) {
        model_put_or_delete(txn, args.at[1], zset);
    }
    return model_integer(count);
}

/* An array of the member and its score; empty if there is none. */
static struct model_reply pop(struct model_txn *txn, Bytes key, bool takes_highest)
{
    struct model_value zset = get_zset(txn, key);
    struct model_reply popped = {.type = MODEL_ARRAY};

    if (zset.count > 0) {
        append_scored(txn, &popped, take(txn, &zset, takes_highest ? zset.count - 1 : 0));
        model_put_or_delete(txn, key, zset);
    }
    return popped;
}

static struct model_reply run_zpop(struct model_txn *txn, struct model_args args)
{
    return pop(txn, args.at[1], model_args_are(args, "ZPOPMAX"));
}

/* ZMPOP numkeys key... MIN */
static struct model_reply run_zmpop(struct model_txn *txn, struct model_args args)
{
    for (size_t i = 2; i + 1 < args.count; i++) {
        if (model_holds_other_type(txn, args.at[i], MODEL_ZSET)) {
            return model_wrong_type();
        }

        struct model_reply popped = pop(txn, args.at[i], false);
        if (popped.count > 0) {
            struct model_reply members = {.type = MODEL_ARRAY};
            struct model_reply both = {.type = MODEL_ARRAY};

            append(txn, &members, popped);
            append(txn, &both, model_bulk(args.at[i]));
            append(txn, &both, members);
            return both;
        }
    }
    return (struct model_reply){.type = MODEL_NULL_ARRAY};
}

static struct model_reply store(struct model_txn *txn, Bytes key, struct model_value zset)
{
    if (zset.count > 0 || model_get(txn, key) != NULL) {
        model_put_or_delete(txn, key, zset);
    }
    return model_integer((int64_t)zset.count);
}

/* ZRANGESTORE destination key start stop */
static struct model_reply run_zrangestore(struct model_txn *txn, struct model_args args)
{
    if (model_holds_other_type(txn, args.at[2], MODEL_ZSET)) {
        return model_wrong_type();
    }
    return store(txn, args.at[1], between_ranks(get_zset(txn, args.at[2]), args, 3));
}

static int64_t score_at(const struct model_value *input, size_t index)
{
    return input->type == MODEL_SET ? 1 : input->elements[index].number;
}

/* ZUNIONSTORE or ZINTERSTORE destination 2 key key AGGREGATE MAX, and ZDIFFSTORE without that. */
static struct model_reply run_combine(struct model_txn *txn, struct model_args args)
{
    struct model_value first = get_zset(txn, args.at[3]);
    struct model_value second = get_zset(txn, args.at[4]);
    const struct model_value *inputs[] = {&first, &second};
    struct model_value result = {.type = MODEL_ZSET};
    bool is_union = model_args_are(args, "ZUNIONSTORE");

    for (size_t side = 0; side < 2; side++) {
        if (inputs[side]->type != MODEL_ZSET && inputs[side]->type != MODEL_SET) {
            return model_wrong_type();
        }
    }
    for (size_t side = 0; side < (is_union ? 2 : 1); side++) {
        const struct model_value *other = inputs[1 - side];

        for (size_t i = 0; i < inputs[side]->count; i++) {
            size_t index = model_find(other, inputs[side]->elements[i].name);
            bool is_in_both = index < other->count;
            int64_t score = score_at(inputs[side], i);

            if (is_in_both && score_at(other, index) > score) {
                score = score_at(other, index);
            }
            if (is_union || is_in_both == model_args_are(args, "ZINTERSTORE")) {
                put(txn, &result, inputs[side]->elements[i].name, score);
            }
        }
    }
    return store(txn, args.at[1], result);
}

const struct model_command model_zset_commands[] = {
    {"ZADD", run_zadd, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"ZINCRBY", run_zincrby, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"ZREM", run_zrem, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"ZREMRANGEBYSCORE", run_on_scores, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"ZPOPMIN", run_zpop, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"ZPOPMAX", run_zpop, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"ZSCORE", run_zscore, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"ZRANK", run_zscore, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"ZCARD", run_zcard, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"ZCOUNT", run_on_scores, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"ZRANGE", run_zrange, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"ZMPOP", run_zmpop, MODEL_WRITES, .numkeys_at = 1},
    {"ZRANGESTORE", run_zrangestore, MODEL_WRITES, .keys = {1, 2, 1}},
    {"ZUNIONSTORE", run_combine, MODEL_WRITES, .keys = {1, 1, 1}, .numkeys_at = 2},
    {"ZINTERSTORE", run_combine, MODEL_WRITES, .keys = {1, 1, 1}, .numkeys_at = 2},
    {"ZDIFFSTORE", run_combine, MODEL_WRITES, .keys = {1, 1, 1}, .numkeys_at = 2},
    {0},
};
