/* The payloads of RESTORE, without their checksums: one that is taken can be stored, and what DUMP
 * then gives is taken too, and dumps the same again. */
#include "command/rdb/values.h"
#include "tests/fuzz/target.h"
#include "tests/support/memory_shard.h"

/* Empty if it is refused, or past a limit. */
static Bytes restore_and_dump(Bytes value, bool is_valid, struct arena *arena)
{
    struct memory_shard shard = {0};
    struct kv_source source = memory_shard_source(&shard);
    struct buffer dumped = {0};
    struct rdb_value read;
    struct kv_txn txn;

    kv_txn_begin(&txn, &source, (struct cost){{4 * MIB, 4 * MIB, 4 * MIB}}, arena);
    if (rdb_read_value(&(struct rdb_reader){.txn = &txn, .rest = value}, &read)) {
        struct kv_key *key = kv_open(&txn, bytes_of_text("key"), NEED_VERIFIED);

        rdb_store_value(&txn, key, &read);
        if (kv_is_sound(&txn)) {
            INVARIANT(key->present && key->record.type == read.type);
            rdb_write_value(&txn, key, &dumped);
        }
    } else {
        INVARIANT(!is_valid || !kv_is_sound(&txn));
    }
    INVARIANT(kv_is_sound(&txn) || txn.trouble == FAILURE__REASON__TRANSACTION_TOO_LARGE);

    Bytes copy = kv_is_sound(&txn) ? arena_copy_bytes(arena, buffer_bytes(&dumped)) : (Bytes){0};
    buffer_release(&dumped);
    kv_txn_release(&txn);
    return copy;
}

void fuzz_one(Bytes input, struct arena *arena)
{
    Bytes first = restore_and_dump(input, false, arena);
    Bytes second = first.len > 0 ? restore_and_dump(first, true, arena) : first;

    INVARIANT(second.len == 0 || bytes_equal(first, second));
}
