/* What users ask of the daemons on the stage. */
#include "tests/support/stage_requests.h"

#include <check.h>

#include "base/checksum.h"
#include "command/op.h"
#include "ring/map.h"
#include "types/number.h"

static Bytes key_in(uint32_t shard)
{
    for (unsigned number = 0;; number++) {
        Bytes key = bytes_of_text(arena_print(stage_arena(), "key %u", number));

        if (ring_shard_of(key, STAGE_SHARDS) == shard) {
            return key;
        }
    }
}

Op *op_on(uint32_t shard, Op__Kind kind)
{
    Op *op = message_create(&op__descriptor, stage_arena());

    op->kind = kind;
    op->shard = shard;
    op->key = key_in(shard);
    return op;
}

Op *op_add(uint32_t shard, int64_t number)
{
    Op *op = op_on(shard, OP__KIND__ADD);

    op->number = number;
    return op;
}

Op *op_put_bytes(uint32_t shard, size_t size_bytes)
{
    Op *op = op_on(shard, OP__KIND__PUT);

    op->value = bytes_of(arena_zeroed(stage_arena(), size_bytes, 1), size_bytes);
    op->checksum = checksum_of(op->value);
    return op;
}

Request *request_of(Op *first, Op *second)
{
    static uint64_t last_call;
    struct arena *arena = stage_arena();
    Request *request = message_create(&request__descriptor, arena);

    request->call = ++last_call;
    request->timeout_ms = 10000;
    request->age = message_create(&age__descriptor, arena);
    request->age->time_us = request->call;
    request->id = message_create(&request_id__descriptor, arena);
    request->id->session = bytes_of(arena_zeroed(arena, SESSION_BYTES, 1), SESSION_BYTES);
    request->id->sequence = 1;
    bytes_write_u64(request->id->session.data, request->call);

    ARENA_APPEND(arena, request->ops, request->n_ops, first);
    if (second != NULL) {
        ARENA_APPEND(arena, request->ops, request->n_ops, second);
    }
    return request;
}

void submit(const Request *request)
{
    stage_post(STAGE_CLIENT, STAGE_KVD, MESSAGE_REQUEST, request);
    stage_run(0);
}

Reply__Status status_of(const Request *request)
{
    const Reply *reply = stage_reply(STAGE_CLIENT, request->call);

    return reply != NULL ? reply->status : REPLY__STATUS__INVALID;
}

const Reply *reply_to(const Request *request)
{
    const Reply *reply = stage_reply(STAGE_CLIENT, request->call);

    ck_assert_ptr_nonnull(reply);
    return reply;
}

int64_t number_in(uint32_t shard)
{
    Request *read = request_of(op_on(shard, OP__KIND__GET), NULL);
    int64_t number = 0;

    submit(read);
    ck_assert_msg(status_of(read) == REPLY__STATUS__DONE, "shard %u cannot be read", shard);

    const Result *result = reply_to(read)->results[0];
    ck_assert(!result->found || number_parse_integer(result->value, &number));
    return number;
}

const ReplicaReport *report_of(uint32_t shard)
{
    Question question = QUESTION__INIT;

    stage_post(STAGE_KVD, STAGE_WORKER, MESSAGE_STATUS_REQ, &question);
    stage_run(0);

    const DaemonReport *report = stage_latest(MESSAGE_DAEMON_REPORT, ANY_SHARD);
    ck_assert_uint_eq(report->n_replicas, STAGE_SHARDS);
    return report->replicas[shard];
}
