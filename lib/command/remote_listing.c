/* The names of keys in the whole cluster, for a script of a remote_txn. */
#include "command/remote_listing.h"

#include "base/checksum.h"
#include "base/memory.h"
#include "command/op.h"
#include "command/remote_txn.h"

/* Scripts of several users may run together. */
static bool is_same(const Op *fetch, const Op *wanted)
{
    if (fetch->kind != OP__KIND__COMMAND || fetch->database != wanted->database ||
        !bytes_equal(fetch->value, wanted->value) || fetch->n_more_keys != wanted->n_more_keys) {
        return false;
    }
    for (size_t i = 0; i < fetch->n_more_keys; i++) {
        if (!bytes_equal(fetch->more_keys[i], wanted->more_keys[i])) {
            return false;
        }
    }
    return true;
}

/* Returns the position of its fetch from the first shard, which those from the others follow. */
static size_t find_or_add(struct remote_txn *remote, struct call *call, Bytes pattern)
{
    Bytes words[] = {bytes_of_text("keys"), pattern};
    Op wanted = OP__INIT;

    wanted.kind = OP__KIND__COMMAND;
    wanted.flags = OP__FLAG__WHOLE_SHARD;
    wanted.database = kv_keyspace(call->txn);
    wanted.value = args_pack((struct args){words, COUNT_OF(words)}, call->arena);
    wanted.checksum = checksum_of(wanted.value);
    if (call->op->scope != NULL) {
        wanted.more_keys = call->op->scope->prefixes;
        wanted.n_more_keys = call->op->scope->n_prefixes;
    }

    size_t first = 0;
    while (first < remote->fetch_count && !is_same(remote->fetches[first], &wanted)) {
        first++;
    }
    if (first == remote->fetch_count) {
        wanted.value = arena_copy_bytes(remote->arena, wanted.value);
        for (; wanted.shard < call->txn->source.shard_count; wanted.shard++) {
            ARENA_APPEND(remote->arena, remote->fetches, remote->fetch_count,
                         arena_copy(remote->arena, &wanted, sizeof(wanted)));
        }
    }
    return first;
}

static void add_stored(struct kv_txn *txn, const Result *result, struct args *names)
{
    struct reply_element element;

    if (checksum_of(result->value) != result->checksum) {
        txn->trouble = FAILURE__REASON__DAMAGED_RECORD;
    }
    for (Bytes rest = result->value; reply_next(&rest, &element);) {
        if (element.type == REPLY_BULK && kv_charge(txn, COST_WORK, COST_OF_ROW / 4)) {
            const struct kv_key *key = kv_find(txn, element.bytes);

            if (key == NULL || !key->written) {
                ARENA_APPEND(txn->arena, names->at, names->count, element.bytes);
            }
        }
    }
}

static void add_written(struct call *call, struct glob *glob, struct args *names)
{
    struct kv_txn *txn = call->txn;

    for (size_t i = 0; i < txn->key_count; i++) {
        const struct kv_key *key = txn->keys[i];

        if (key->written && key->present && key->keyspace == kv_keyspace(txn) &&
            call_reaches(call, key->name) &&
            kv_charge(txn, COST_WORK, glob_work(glob, key->name)) &&
            glob_matches(glob, key->name)) {
            ARENA_APPEND(txn->arena, names->at, names->count, key->name);
        }
    }
}

struct args remote_listing_read(struct call *call, Bytes pattern, struct glob *glob)
{
    struct kv_txn *txn = call->txn;
    struct remote_txn *remote = txn->source.context;
    struct args names = {0};

    if (!kv_charge(txn, COST_WORK,
                   COST_OF_ROW * txn->source.shard_count +
                       sizeof(Op *) * (remote->fetch_count + txn->key_count))) {
        return names;
    }
    if (!kv_is_cleared(txn, kv_keyspace(txn))) {
        size_t first = find_or_add(remote, call, pattern);

        remote->misses += first >= remote->fetched_count;
        for (size_t i = 0; first < remote->fetched_count && i < txn->source.shard_count; i++) {
            add_stored(txn, remote->fetched[first + i], &names);
        }
    }
    add_written(call, glob, &names);
    return names;
}

Op *remote_listing_check(const Op *fetch, const Result *result, struct arena *arena)
{
    Op *check = arena_copy(arena, fetch, sizeof(*fetch));

    check->flags |= OP__FLAG__SAME_REPLY;
    check->version = hash_bytes(result->value, 0);
    return check;
}
