/* The model's SORT, in one form: key BY pattern ALPHA GET # GET pattern [STORE key]. */
#include <stdlib.h>

#include "tests/sim/redis/model_commands.h"

enum {
    BY_AT = 3,
    GET_AT = 8,
    STORE_AT = 10,
};

/* Its data is NULL if the key holds no string. One that no command names is absent. */
static Bytes look_up(struct model_txn *txn, Bytes pattern, Bytes element)
{
    const char *text = (const char *)pattern.data;
    const char *star = strchr(text, '*');
    Bytes key = bytes_of_text(arena_print(txn->arena, "%.*s%.*s%s", (int)(star - text), text,
                                          (int)element.len, element.data, star + 1));

    for (unsigned i = 0; i < txn->rules->key_count; i++) {
        if (bytes_equal(txn->rules->keys[i], key)) {
            return model_get_or_empty(txn, key, MODEL_STRING).text;
        }
    }
    return (Bytes){0};
}

/* No string of the workload is empty, so an absent weight comes first. */
static int compare_weighted(const void *first, const void *second)
{
    const struct model_element *a = first;
    const struct model_element *b = second;
    int order = bytes_compare(a->value, b->value);

    return order != 0 ? order : bytes_compare(a->name, b->name);
}

static struct model_reply run_sort(struct model_txn *txn, struct model_args args)
{
    struct model_value source = model_get_or_empty(txn, args.at[1], MODEL_LIST);
    struct model_element *items = arena_zeroed(txn->arena, source.count + 1, sizeof(*items));
    struct model_value stored = {.type = MODEL_LIST};
    struct model_reply reply = {.type = MODEL_ARRAY};

    if (source.type != MODEL_LIST && source.type != MODEL_SET && source.type != MODEL_ZSET) {
        return model_wrong_type();
    }
    for (size_t i = 0; i < source.count; i++) {
        items[i].name = source.elements[i].name;
        items[i].value = look_up(txn, args.at[BY_AT], items[i].name);
    }
    qsort(items, source.count, sizeof(*items), compare_weighted);

    for (size_t i = 0; i < 2 * source.count; i++) {
        Bytes element = items[i / 2].name;
        Bytes text = i % 2 == 0 ? element : look_up(txn, args.at[GET_AT], element);
        struct model_reply item = i % 2 == 0 || text.data != NULL ? model_bulk(text) : model_null();

        if (args.count > STORE_AT) {
            model_insert(txn, &stored, i, (struct model_element){.name = text});
        }
        ARENA_APPEND(txn->arena, reply.items, reply.count, item);
    }
    if (args.count > STORE_AT) {
        model_put_or_delete(txn, args.at[STORE_AT], stored);
        return model_integer((int64_t)stored.count);
    }
    return reply;
}

const struct model_command model_sort_commands[] = {
    {"SORT", run_sort, MODEL_WRITES | MODEL_ALL_KEYS, .keys = {1, STORE_AT, STORE_AT - 1}},
    {"SORT_RO", run_sort, MODEL_ALL_KEYS, .keys = {1, 1, 1}},
    {0},
};
