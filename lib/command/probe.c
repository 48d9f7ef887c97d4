/* What a blocked client waits for in one key. */
#include "command/probe.h"

#include "base/prng.h"
#include "command/op.h"
#include "types/stream_group.h"

Op *probe_create(enum probe_kind kind, uint32_t database, Bytes key, Bytes argument,
                 struct arena *arena)
{
    Op *probe = op_create(OP__KIND__PROBE, key, arena);

    probe->number = kind;
    probe->database = database;
    probe->value = argument;
    return probe;
}

KeyType probe_key_type(const Op *probe)
{
    switch (probe->number) {
    case PROBE_LIST:
        return KEY_TYPE__LIST;
    case PROBE_SORTED_SET:
        return KEY_TYPE__ZSET;
    default:
        return KEY_TYPE__STREAM;
    }
}

bool probes_are_alike(const Op *a, const Op *b)
{
    return a->number == b->number && a->database == b->database && bytes_equal(a->key, b->key) &&
           bytes_equal(a->value, b->value);
}

struct stream_id probe_stream_id(const Op *probe)
{
    return probe->value.len == STREAM_ID_BYTES ? stream_id_read(probe->value.data) : STREAM_ID_MAX;
}

static uint64_t count_after(const struct stream_head *stream, struct stream_id id, uint64_t enough)
{
    return stream_id_is_before(id, stream->last_id) ? stream_count_after(stream, id, enough) : 0;
}

uint64_t probe_supply(struct kv_txn *txn, const Op *probe, uint64_t enough)
{
    struct kv_key *key = kv_open_in(txn, probe->database, probe->key, NEED_LENGTH);

    if (key->record.type != probe_key_type(probe)) {
        return probe->number == PROBE_GROUP ? SUPPLY_FOR_ALL : 0;
    }
    if (key->record.type != KEY_TYPE__STREAM) {
        return min_u64(elements_size(key), enough);
    }

    struct stream_head stream = stream_load(txn, key);
    struct stream_group group;
    if (probe->number != PROBE_GROUP) {
        return count_after(&stream, probe_stream_id(probe), 1) > 0 ? SUPPLY_FOR_ALL : 0;
    }
    return stream_group_find(&stream, probe->value, &group)
               ? count_after(&stream, group.last_id, enough)
               : SUPPLY_FOR_ALL;
}

void probe_run(struct kv_txn *txn, const Op *probe, Result *result)
{
    struct kv_key *key = kv_open_in(txn, probe->database, probe->key, NEED_LENGTH);

    result->number = (int64_t)probe_supply(txn, probe, 1);
    if (probe->number == PROBE_STREAM && kv_charge(txn, COST_RETURNED, STREAM_ID_BYTES)) {
        bool is_stream = key->record.type == KEY_TYPE__STREAM;

        result->value = bytes_of(arena_allocate(txn->arena, STREAM_ID_BYTES), STREAM_ID_BYTES);
        stream_id_write(result->value.data,
                        is_stream ? stream_load(txn, key).last_id : STREAM_ID_MIN);
    }
}

uint64_t waiter_digest(uint64_t id)
{
    struct prng mixer = {id};

    return prng_next(&mixer);
}
