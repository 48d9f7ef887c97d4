/* Stored records: one that decodes encodes to the same meaning, and no operation builds on a value
 * that does not match its checksum. */
#include "base/checksum.h"
#include "command/op.h"
#include "tests/fuzz/target.h"
#include "tests/support/memory_shard.h"
#include "types/record.h"

static Failure__Reason append_to(Bytes stored, struct arena *arena)
{
    struct memory_shard shard = {.key_count = 1, .now_ms = INT64_MIN};
    Op *op = message_create(&op__descriptor, arena);

    op->kind = OP__KIND__APPEND;
    op->checksum = checksum_of(op->value);
    rowset_put(&shard.spaces[ROW__SPACE__KEYS], op->key, stored);

    struct shard_outcome evaluation = memory_shard_run(&shard, &op, 1, arena);
    memory_shard_release(&shard);
    return evaluation.failure != NULL ? evaluation.failure->reason : FAILURE__REASON__NONE;
}

void fuzz_one(Bytes input, struct arena *arena)
{
    struct record record;
    struct record again;
    Failure__Reason reason = record_decode(input, &record);

    if (reason != FAILURE__REASON__NONE) {
        INVARIANT(input.len == 0 || append_to(input, arena) == reason);
        return;
    }

    INVARIANT(record_decode(record_encode(&record, arena), &again) == FAILURE__REASON__NONE);
    INVARIANT(again.version == record.version && again.expiry_ms == record.expiry_ms);
    INVARIANT(again.checksum == record.checksum && bytes_equal(again.value, record.value));

    bool is_damaged = checksum_of(record.value) != record.checksum;
    INVARIANT(again.type == record.type && again.is_chunked == record.is_chunked);
    if (record.is_chunked) {
        /* With a good checksum, so that the head itself is looked at. */
        record.checksum = checksum_of(record.value);
        append_to(record_encode(&record, arena), arena);
    }
    INVARIANT(record_has_expired(&record, INT64_MIN) || record.type != KEY_TYPE__STRING ||
              record.is_chunked ||
              is_damaged == (append_to(input, arena) == FAILURE__REASON__DAMAGED_RECORD));
}
