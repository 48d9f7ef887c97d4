/* What the model's types have in common. */
#include "tests/sim/redis/model_values.h"

#include "base/invariant.h"

struct model_value model_get_or_empty(struct model_txn *txn, Bytes key, enum model_type type)
{
    const struct model_value *value = model_get(txn, key);

    return value != NULL ? *value : (struct model_value){.type = type};
}

bool model_holds_other_type(struct model_txn *txn, Bytes key, enum model_type type)
{
    return model_get_or_empty(txn, key, type).type != type;
}

void model_put_or_delete(struct model_txn *txn, Bytes key, struct model_value value)
{
    if (value.count > 0) {
        model_put(txn, key, value);
    } else {
        model_delete(txn, key);
    }
}

struct model_time model_expiry_at(const struct model_txn *txn, int64_t ms, bool from_now)
{
    return from_now ? (struct model_time){txn->time.earliest_ms + ms, txn->time.latest_ms + ms}
                    : (struct model_time){ms, ms};
}

size_t model_find(const struct model_value *value, Bytes name)
{
    size_t index = 0;

    while (index < value->count && !bytes_equal(value->elements[index].name, name)) {
        index++;
    }
    return index;
}

void model_insert(struct model_txn *txn, struct model_value *value, size_t index,
                  struct model_element element)
{
    struct model_element *elements = arena_zeroed(txn->arena, value->count + 1, sizeof(*elements));

    INVARIANT(index <= value->count);
    for (size_t i = 0; i < value->count; i++) {
        elements[i + (i >= index)] = value->elements[i];
    }
    elements[index] = element;
    value->elements = elements;
    value->count++;
    model_count_element(txn, &element);
}

struct model_element model_remove(struct model_txn *txn, struct model_value *value, size_t index)
{
    INVARIANT(index < value->count);

    struct model_element *elements = arena_zeroed(txn->arena, value->count, sizeof(*elements));
    struct model_element removed = value->elements[index];

    value->count--;
    for (size_t i = 0; i < value->count; i++) {
        elements[i] = value->elements[i + (i >= index)];
    }
    value->elements = elements;
    model_count_element(txn, &removed);
    return removed;
}

bool model_insert_by_name(struct model_txn *txn, struct model_value *value,
                          struct model_element element)
{
    size_t index = 0;

    while (index < value->count && bytes_compare(value->elements[index].name, element.name) < 0) {
        index++;
    }

    bool is_new = index == value->count || !bytes_equal(value->elements[index].name, element.name);
    if (!is_new) {
        model_remove(txn, value, index);
    }
    model_insert(txn, value, index, element);
    return is_new;
}
