/* The model's commands on hashes. */
#include "tests/sim/redis/model_hashes.h"

#include "base/invariant.h"

static struct model_value hash_at(struct model_txn *txn, Bytes key)
{
    const struct model_value *value = model_get(txn, key);

    return value != NULL ? *value : (struct model_value){.is_hash = true};
}

/* Its data is NULL if the field is absent. */
static Bytes *field_of(struct model_value *hash, Bytes name)
{
    INVARIANT(name.len == 1 && name.data[0] >= 'a' && name.data[0] < 'a' + MODEL_FIELDS);
    return &hash->fields[name.data[0] - 'a'];
}

static int64_t count_fields(const struct model_value *hash)
{
    int64_t count = 0;

    for (size_t i = 0; i < MODEL_FIELDS; i++) {
        count += hash->fields[i].data != NULL;
    }
    return count;
}

struct model_reply model_hset(struct model_txn *txn, struct model_args args)
{
    struct model_value hash = hash_at(txn, args.at[1]);
    int64_t before = count_fields(&hash);

    for (size_t i = 2; i < args.count; i += 2) {
        *field_of(&hash, args.at[i]) = args.at[i + 1];
        txn->written_bytes_max += args.at[i + 1].len + MODEL_FIELD_OVERHEAD_BYTES;
    }
    model_put(txn, args.at[1], hash);
    return model_integer(count_fields(&hash) - before);
}

struct model_reply model_hdel(struct model_txn *txn, struct model_args args)
{
    struct model_value hash = hash_at(txn, args.at[1]);
    int64_t before = count_fields(&hash);

    for (size_t i = 2; i < args.count; i++) {
        *field_of(&hash, args.at[i]) = (Bytes){0};
        txn->written_bytes_max += MODEL_FIELD_OVERHEAD_BYTES;
    }
    if (count_fields(&hash) == 0) {
        model_delete(txn, args.at[1]);
    } else if (count_fields(&hash) < before) {
        model_put(txn, args.at[1], hash);
    }
    return model_integer(before - count_fields(&hash));
}

struct model_reply model_hget(struct model_txn *txn, struct model_args args)
{
    struct model_value hash = hash_at(txn, args.at[1]);
    Bytes value = *field_of(&hash, args.at[2]);

    return value.data != NULL ? model_bulk(value) : (struct model_reply){.type = MODEL_NULL};
}

struct model_reply model_hgetall(struct model_txn *txn, struct model_args args)
{
    struct model_value hash = hash_at(txn, args.at[1]);
    struct model_reply all = {.type = MODEL_ARRAY, .unordered = true};

    for (int i = 0; i < MODEL_FIELDS; i++) {
        if (hash.fields[i].data != NULL) {
            Bytes name = bytes_of_text(arena_print(txn->arena, "%c", 'a' + i));

            ARENA_APPEND(txn->arena, all.items, all.count, model_bulk(name));
            ARENA_APPEND(txn->arena, all.items, all.count, model_bulk(hash.fields[i]));
        }
    }
    return model_args_are(args, "HLEN") ? model_integer(count_fields(&hash)) : all;
}
