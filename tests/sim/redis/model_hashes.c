/* The model's commands on hashes. */
#include "tests/sim/redis/model_commands.h"

static struct model_reply run_hset(struct model_txn *txn, struct model_args args)
{
    struct model_value hash = model_get_or_empty(txn, args.at[1], MODEL_HASH);
    int64_t added = 0;

    for (size_t i = 2; i < args.count; i += 2) {
        struct model_element field = {.name = args.at[i], .value = args.at[i + 1]};
        added += model_insert_by_name(txn, &hash, field);
    }
    model_put(txn, args.at[1], hash);
    return model_integer(added);
}

static struct model_reply run_hdel(struct model_txn *txn, struct model_args args)
{
    struct model_value hash = model_get_or_empty(txn, args.at[1], MODEL_HASH);
    size_t before = hash.count;

    for (size_t i = 2; i < args.count; i++) {
        size_t index = model_find(&hash, args.at[i]);

        if (index < hash.count) {
            model_remove(txn, &hash, index);
        }
    }
    if (hash.count < before) {
        model_put_or_delete(txn, args.at[1], hash);
    }
    return model_integer((int64_t)(before - hash.count));
}

static struct model_reply run_hget(struct model_txn *txn, struct model_args args)
{
    struct model_value hash = model_get_or_empty(txn, args.at[1], MODEL_HASH);
    size_t index = model_find(&hash, args.at[2]);

    return index < hash.count ? model_bulk(hash.elements[index].value) : model_null();
}

static struct model_reply run_hgetall(struct model_txn *txn, struct model_args args)
{
    struct model_value hash = model_get_or_empty(txn, args.at[1], MODEL_HASH);
    struct model_reply all = {.type = MODEL_ARRAY, .unordered = true};

    for (size_t i = 0; i < hash.count; i++) {
        ARENA_APPEND(txn->arena, all.items, all.count, model_bulk(hash.elements[i].name));
        ARENA_APPEND(txn->arena, all.items, all.count, model_bulk(hash.elements[i].value));
    }
    return all;
}

static struct model_reply run_hlen(struct model_txn *txn, struct model_args args)
{
    return model_integer((int64_t)model_get_or_empty(txn, args.at[1], MODEL_HASH).count);
}

const struct model_command model_hash_commands[] = {
    {"HSET", run_hset, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"HDEL", run_hdel, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"HGET", run_hget, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"HGETALL", run_hgetall, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"HLEN", run_hlen, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {0},
};
