/* The model's commands on lists. An element's name is its text. */
#include <stdlib.h>

#include "tests/sim/redis/model_commands.h"

static struct model_value list_at(struct model_txn *txn, Bytes key)
{
    return model_get_or_empty(txn, key, MODEL_LIST);
}

static bool is_left(Bytes word)
{
    return word.data[0] == 'L';
}

static void push(struct model_txn *txn, struct model_value *list, bool at_left, Bytes text)
{
    model_insert(txn, list, at_left ? 0 : list->count, (struct model_element){.name = text});
}

static Bytes pop(struct model_txn *txn, struct model_value *list, bool at_left)
{
    return model_remove(txn, list, at_left ? 0 : list->count - 1).name;
}

static int64_t index_at(const struct model_value *list, struct model_args args, size_t position)
{
    int64_t index = model_integer_at(args, position);

    return index < 0 ? index + (int64_t)list->count : index;
}

static struct model_reply run_push(struct model_txn *txn, struct model_args args)
{
    struct model_value list = list_at(txn, args.at[1]);

    for (size_t i = 2; i < args.count; i++) {
        push(txn, &list, is_left(args.at[0]), args.at[i]);
    }
    model_put(txn, args.at[1], list);
    return model_integer((int64_t)list.count);
}

/* The list must be there. */
static struct model_reply pop_many(struct model_txn *txn, Bytes key, bool at_left, int64_t count)
{
    struct model_value list = list_at(txn, key);
    struct model_reply popped = {.type = MODEL_ARRAY};

    do {
        struct model_reply element = model_bulk(pop(txn, &list, at_left));
        ARENA_APPEND(txn->arena, popped.items, popped.count, element);
    } while (--count > 0 && list.count > 0);
    model_put_or_delete(txn, key, list);
    return popped;
}

static struct model_reply run_pop(struct model_txn *txn, struct model_args args)
{
    bool has_count = args.count > 2;

    if (model_get(txn, args.at[1]) == NULL) {
        return (struct model_reply){.type = has_count ? MODEL_NULL_ARRAY : MODEL_NULL};
    }

    struct model_reply popped =
        pop_many(txn, args.at[1], is_left(args.at[0]), has_count ? model_integer_at(args, 2) : 1);
    return has_count ? popped : popped.items[0];
}

/* Always with COUNT. */
static struct model_reply run_lmpop(struct model_txn *txn, struct model_args args)
{
    size_t end = 2 + (size_t)model_integer_at(args, 1);

    for (size_t i = 2; i < end; i++) {
        if (model_holds_other_type(txn, args.at[i], MODEL_LIST)) {
            return model_wrong_type();
        }
        if (model_get(txn, args.at[i]) != NULL) {
            struct model_reply pair[] = {
                model_bulk(args.at[i]),
                pop_many(txn, args.at[i], is_left(args.at[end]), model_integer_at(args, end + 2)),
            };
            return (struct model_reply){
                MODEL_ARRAY, .items = arena_copy(txn->arena, pair, sizeof(pair)), .count = 2};
        }
    }
    return (struct model_reply){.type = MODEL_NULL_ARRAY};
}

static struct model_reply run_lmove(struct model_txn *txn, struct model_args args)
{
    struct model_value source = list_at(txn, args.at[1]);

    if (source.type == MODEL_LIST && source.count == 0) {
        return model_null();
    }
    if (source.type != MODEL_LIST || model_holds_other_type(txn, args.at[2], MODEL_LIST)) {
        return model_wrong_type();
    }

    Bytes text = pop(txn, &source, is_left(args.at[3]));
    struct model_value target =
        bytes_equal(args.at[1], args.at[2]) ? source : list_at(txn, args.at[2]);

    push(txn, &target, is_left(args.at[4]), text);
    model_put_or_delete(txn, args.at[1], source);
    model_put(txn, args.at[2], target);
    return model_bulk(text);
}

/* With one key. Outside MULTI it takes effect when it is served, or else when it first looks. */
static struct model_reply run_blpop(struct model_txn *txn, struct model_args args)
{
    if (model_get(txn, args.at[1]) == NULL) {
        return (struct model_reply){.type = MODEL_NULL_ARRAY};
    }

    struct model_reply pair[] = {model_bulk(args.at[1]),
                                 pop_many(txn, args.at[1], true, 1).items[0]};
    return (struct model_reply){MODEL_ARRAY, .items = arena_copy(txn->arena, pair, sizeof(pair)),
                                .count = 2};
}

/* Never inside MULTI, where its null is of another kind. */
static struct model_reply run_blmove(struct model_txn *txn, struct model_args args)
{
    struct model_reply reply = run_lmove(txn, args);

    return reply.type == MODEL_NULL ? (struct model_reply){.type = MODEL_NULL_ARRAY} : reply;
}

static struct model_reply run_llen(struct model_txn *txn, struct model_args args)
{
    return model_integer((int64_t)list_at(txn, args.at[1]).count);
}

static struct model_reply run_lindex(struct model_txn *txn, struct model_args args)
{
    struct model_value list = list_at(txn, args.at[1]);
    size_t index = (size_t)index_at(&list, args, 2);

    return index < list.count ? model_bulk(list.elements[index].name) : model_null();
}

static struct model_reply run_lset(struct model_txn *txn, struct model_args args)
{
    struct model_value list = list_at(txn, args.at[1]);
    size_t index = (size_t)index_at(&list, args, 2);

    if (index >= list.count) {
        return model_error(list.count == 0 ? "ERR no such key" : "ERR index out of range");
    }
    model_remove(txn, &list, index);
    model_insert(txn, &list, index, (struct model_element){.name = args.at[3]});
    model_put(txn, args.at[1], list);
    return model_status("OK");
}

static bool is_in_range(const struct model_value *list, struct model_args args, size_t index)
{
    return (int64_t)index >= index_at(list, args, 2) && (int64_t)index <= index_at(list, args, 3);
}

static struct model_reply run_lrange(struct model_txn *txn, struct model_args args)
{
    struct model_value list = list_at(txn, args.at[1]);
    struct model_reply range = {.type = MODEL_ARRAY};

    for (size_t i = 0; i < list.count; i++) {
        if (is_in_range(&list, args, i)) {
            ARENA_APPEND(txn->arena, range.items, range.count, model_bulk(list.elements[i].name));
        }
    }
    return range;
}

static struct model_reply run_ltrim(struct model_txn *txn, struct model_args args)
{
    const struct model_value whole = list_at(txn, args.at[1]);
    struct model_value list = whole;

    for (size_t i = whole.count; i > 0; i--) {
        if (!is_in_range(&whole, args, i - 1)) {
            model_remove(txn, &list, i - 1);
        }
    }
    model_put_or_delete(txn, args.at[1], list);
    return model_status("OK");
}

static struct model_reply run_linsert(struct model_txn *txn, struct model_args args)
{
    struct model_value list = list_at(txn, args.at[1]);
    size_t index = model_find(&list, args.at[3]);

    if (index == list.count) {
        return model_integer(list.count == 0 ? 0 : -1);
    }
    model_insert(txn, &list, index + (model_find_option(args, 2, "AFTER") != 0),
                 (struct model_element){.name = args.at[4]});
    model_put(txn, args.at[1], list);
    return model_integer((int64_t)list.count);
}

static struct model_reply run_lrem(struct model_txn *txn, struct model_args args)
{
    struct model_value list = list_at(txn, args.at[1]);
    int64_t count = model_integer_at(args, 2);
    int64_t removed = 0;

    for (size_t kept = 0; kept < list.count && (count == 0 || removed < llabs(count));) {
        size_t index = count < 0 ? list.count - 1 - kept : kept;

        if (bytes_equal(list.elements[index].name, args.at[3])) {
            model_remove(txn, &list, index);
            removed++;
        } else {
            kept++;
        }
    }
    if (removed > 0) {
        model_put_or_delete(txn, args.at[1], list);
    }
    return model_integer(removed);
}

static struct model_reply run_lpos(struct model_txn *txn, struct model_args args)
{
    struct model_value list = list_at(txn, args.at[1]);
    size_t index = model_find(&list, args.at[2]);

    return index < list.count ? model_integer((int64_t)index) : model_null();
}

const struct model_command model_list_commands[] = {
    {"LPUSH", run_push, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"RPUSH", run_push, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"LPOP", run_pop, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"RPOP", run_pop, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"LMPOP", run_lmpop, MODEL_WRITES, .numkeys_at = 1},
    {"LMOVE", run_lmove, MODEL_WRITES, .keys = {1, 2, 1}},
    {"BLPOP", run_blpop, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"BLMOVE", run_blmove, MODEL_WRITES, .keys = {1, 2, 1}},
    {"LLEN", run_llen, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"LINDEX", run_lindex, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"LSET", run_lset, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"LRANGE", run_lrange, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"LTRIM", run_ltrim, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"LINSERT", run_linsert, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"LREM", run_lrem, MODEL_WRITES | MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {"LPOS", run_lpos, MODEL_CHECKS_TYPE, .keys = {1, 1, 1}},
    {0},
};
