/* The model's commands on sets. */
#include "tests/sim/redis/model_commands.h"

static struct model_value set_at(struct model_txn *txn, Bytes key)
{
    return model_get_or_empty(txn, key, MODEL_SET);
}

static bool has(const struct model_value *set, Bytes member)
{
    return model_find(set, member) < set->count;
}

static bool add_member(struct model_txn *txn, Bytes key, Bytes member)
{
    struct model_value set = set_at(txn, key);
    bool is_new = model_insert_by_name(txn, &set, (struct model_element){.name = member});

    if (is_new) {
        model_put(txn, key, set);
    }
    return is_new;
}

static bool remove_member(struct model_txn *txn, Bytes key, Bytes member)
{
    struct model_value set = set_at(txn, key);
    bool is_there = has(&set, member);

    if (is_there) {
        model_remove(txn, &set, model_find(&set, member));
        model_put_or_delete(txn, key, set);
    }
    return is_there;
}

/* SADD and SREM. */
static struct model_reply run_change(struct model_txn *txn, struct model_args args)
{
    int64_t count = 0;

    for (size_t i = 2; i < args.count; i++) {
        count += (model_args_are(args, "SADD") ? add_member : remove_member)(txn, args.at[1],
                                                                             args.at[i]);
    }
    return model_integer(count);
}

static struct model_reply run_sismember(struct model_txn *txn, struct model_args args)
{
    struct model_value set = set_at(txn, args.at[1]);

    return model_integer(has(&set, args.at[2]));
}

static struct model_reply run_scard(struct model_txn *txn, struct model_args args)
{
    return model_integer((int64_t)set_at(txn, args.at[1]).count);
}

static struct model_reply run_smove(struct model_txn *txn, struct model_args args)
{
    struct model_value source = set_at(txn, args.at[1]);

    if (source.type != MODEL_SET ||
        (source.count > 0 && model_holds_other_type(txn, args.at[2], MODEL_SET))) {
        return model_wrong_type();
    }
    if (!bytes_equal(args.at[1], args.at[2]) && remove_member(txn, args.at[1], args.at[3])) {
        add_member(txn, args.at[2], args.at[3]);
    }
    return model_integer(has(&source, args.at[3]));
}

/* The search tries each member. */
static struct model_reply run_spop(struct model_txn *txn, struct model_args args)
{
    struct model_value set = set_at(txn, args.at[1]);
    size_t index = 0;

    if (set.count == 0) {
        return model_null();
    }
    while (index + 1 < set.count && model_choose(txn)) {
        index++;
    }
    remove_member(txn, args.at[1], set.elements[index].name);
    return model_bulk(set.elements[index].name);
}

/* What the command's name says, of the keys from `first` on. */
static struct model_value combine(struct model_txn *txn, struct model_args args, size_t first)
{
    bool unites = bytes_start_with(args.at[0], bytes_of_text("SUNION"));
    bool intersects = bytes_start_with(args.at[0], bytes_of_text("SINTER"));
    struct model_value result = set_at(txn, args.at[first]);

    for (size_t i = first + 1; i < args.count; i++) {
        struct model_value other = set_at(txn, args.at[i]);

        for (size_t j = 0; unites && j < other.count; j++) {
            model_insert_by_name(txn, &result, other.elements[j]);
        }
        for (size_t j = result.count; !unites && j > 0; j--) {
            if (has(&other, result.elements[j - 1].name) != intersects) {
                model_remove(txn, &result, j - 1);
            }
        }
    }
    return (struct model_value){MODEL_SET, .elements = result.elements, .count = result.count};
}

/* SMEMBERS, SUNION, SINTER and SDIFF. */
static struct model_reply run_combine(struct model_txn *txn, struct model_args args)
{
    struct model_value set = combine(txn, args, 1);
    struct model_reply all = {.type = MODEL_ARRAY, .unordered = true};

    for (size_t i = 0; i < set.count; i++) {
        ARENA_APPEND(txn->arena, all.items, all.count, model_bulk(set.elements[i].name));
    }
    return all;
}

static struct model_reply run_store(struct model_txn *txn, struct model_args args)
{
    for (size_t i = 2; i < args.count; i++) {
        if (model_holds_other_type(txn, args.at[i], MODEL_SET)) {
            return model_wrong_type();
        }
    }

    struct model_value set = combine(txn, args, 2);
    model_put_or_delete(txn, args.at[1], set);
    return model_integer((int64_t)set.count);
}

const struct model_command model_set_commands[] = {
    {"SADD", run_change, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"SREM", run_change, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"SISMEMBER", run_sismember, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"SCARD", run_scard, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"SMOVE", run_smove, MODEL_WRITES, .keys = {1, 2, 1}},
    {"SPOP", run_spop, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"SMEMBERS", run_combine, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"SUNION", run_combine, MODEL_CHECKS_TYPE, .keys = {1, -1, 1}},
    {"SINTER", run_combine, MODEL_CHECKS_TYPE, .keys = {1, -1, 1}},
    {"SDIFF", run_combine, MODEL_CHECKS_TYPE, .keys = {1, -1, 1}},
    {"SUNIONSTORE", run_store, MODEL_WRITES, .keys = {1, -1, 1}},
    {"SINTERSTORE", run_store, MODEL_WRITES, .keys = {1, -1, 1}},
    {"SDIFFSTORE", run_store, MODEL_WRITES, .keys = {1, -1, 1}},
    {0},
};
