/* Runs a client's command only once. */
#include "command/receipt.h"

#include <stdio.h>

#include "base/checksum.h"
#include "command/blocking.h"
#include "command/op.h"
#include "ring/map.h"

/* Op.expected is the sequence, the fingerprint, and a byte for `is_last_try`. A receipt is the
 * first two, and the reply. */
enum {
    FINGERPRINT_OFFSET = sizeof(uint64_t),
    HEAD_BYTES = 2 * sizeof(uint64_t),
    NAME_BYTES = 64,
};

/* The session in hex, since a brace would make a hash tag, and the first number that puts it into
 * the shard. */
static Bytes name_in_shard(Bytes session, uint32_t shard, uint32_t shard_count, struct arena *arena)
{
    char *name = arena_allocate(arena, NAME_BYTES);
    int length = snprintf(name, NAME_BYTES,
                          RECEIPT_PREFIX "%016jx%016jx:", (uintmax_t)bytes_read_u64(session.data),
                          (uintmax_t)bytes_read_u64(session.data + sizeof(uint64_t)));

    for (unsigned number = 0;; number++) {
        snprintf(name + length, NAME_BYTES - (size_t)length, "%u", number);
        if (ring_shard_of(bytes_of_text(name), shard_count) == shard) {
            return bytes_of_text(name);
        }
    }
}

struct receipt receipt_for(const Request *request, Bytes key, uint32_t shard_count,
                           struct arena *arena)
{
    return (struct receipt){
        name_in_shard(request->id->session, ring_shard_of(key, shard_count), shard_count, arena),
        request->id->sequence,
        ops_fingerprint(request->ops, request->n_ops),
    };
}

void receipt_require(Op *op, const struct receipt *receipt, bool is_last_try, struct arena *arena)
{
    uint8_t *head = arena_allocate(arena, HEAD_BYTES + 1);

    bytes_write_u64(head, receipt->sequence);
    bytes_write_u64(head + FINGERPRINT_OFFSET, receipt->fingerprint);
    head[HEAD_BYTES] = is_last_try;
    op->expected = bytes_of(head, HEAD_BYTES + 1);
    ARENA_APPEND(arena, op->more_keys, op->n_more_keys, receipt->name);
}

bool receipt_settles(const struct receipt *receipt, Bytes value)
{
    return value.len >= HEAD_BYTES && bytes_read_u64(value.data) >= receipt->sequence;
}

/* For a receipt of this request, or of a later one. */
static Failure__Reason repeat(struct call *call, Bytes receipt)
{
    Bytes head = bytes_of(call->op->expected.data, HEAD_BYTES);
    Bytes reply = bytes_of(receipt.data + HEAD_BYTES, receipt.len - HEAD_BYTES);

    if (bytes_read_u64(receipt.data) != bytes_read_u64(head.data)) {
        return FAILURE__REASON__NONE;
    }
    if (!bytes_start_with(receipt, head)) {
        return FAILURE__REASON__TOKEN_REUSED;
    }
    kv_charge(call->txn, COST_RETURNED, reply.len);
    call->result->found = true;
    call->result->value = reply;
    return FAILURE__REASON__NONE;
}

static void save(struct call *call, struct kv_key *key, Bytes reply)
{
    reply.len = HEAD_BYTES + reply.len <= call->txn->source.value_max_bytes ? reply.len : 0;

    Bytes receipt =
        bytes_of(arena_allocate(call->arena, HEAD_BYTES + reply.len), HEAD_BYTES + reply.len);
    bytes_write(bytes_write(receipt.data, bytes_of(call->op->expected.data, HEAD_BYTES)), reply);
    kv_put(call->txn, key, receipt, checksum_of(receipt), 0);
}

Failure__Reason receipt_run(struct call *call)
{
    const Op *op = call->op;

    if (op->expected.len != HEAD_BYTES + 1 || op->n_more_keys == 0 || !op_writes(op)) {
        return FAILURE__REASON__CONDITION;
    }

    struct kv_key *key =
        kv_open_in(call->txn, DATABASE_SYSTEM, op->more_keys[op->n_more_keys - 1], NEED_VERIFIED);
    struct receipt wanted = {.sequence = bytes_read_u64(op->expected.data)};
    if (key->record.type == KEY_TYPE__STRING && receipt_settles(&wanted, key->record.value)) {
        return repeat(call, key->record.value);
    }

    Bytes reply = call_run(call);
    if (op->expected.data[HEAD_BYTES] != 0 || !blocking_is_nothing(reply)) {
        save(call, key, reply);
    }
    call->result->value = reply;
    return FAILURE__REASON__NONE;
}
