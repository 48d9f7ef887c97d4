/* What a blocked client waits for in one key. */
#include "command/probe.h"

#include "base/prng.h"
#include "command/op.h"
#include "types/elements.h"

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

uint64_t probe_supply(struct kv_txn *txn, const Op *probe, uint64_t enough)
{
    const struct kv_key *key = kv_open_in(txn, probe->database, probe->key, NEED_LENGTH);

    return key->record.type == probe_key_type(probe) ? min_u64(elements_size(key), enough) : 0;
}

void probe_run(struct kv_txn *txn, const Op *probe, Result *result)
{
    result->number = (int64_t)probe_supply(txn, probe, 1);
}

uint64_t waiter_digest(uint64_t id)
{
    struct prng mixer = {id};

    return prng_next(&mixer);
}
