/* Sends some of the native jobs as calls of a script. */
#include "tests/sim/script_calls.h"

#include <inttypes.h>

#include "base/checksum.h"
#include "base/invariant.h"
#include "command/args.h"
#include "command/op.h"
#include "command/reply.h"

/* It names only its first key, and comes upon the others. */
#define SCRIPT                                                                                  \
    "local all = {} for i = 1, #ARGV, 3 do all[#all + 1] = redis.call(unpack(ARGV, i, i + 2)) " \
    "end return all"

enum {
    ODDS = 4
};

static bool suits_script(const Request *request, uint64_t seed)
{
    for (size_t i = 0; i < request->n_ops; i++) {
        const Op *op = request->ops[i];

        if ((op->kind != OP__KIND__APPEND && op->kind != OP__KIND__ADD) || op->flags != 0) {
            return false;
        }
    }
    return !request->trace && (ops_fingerprint(request->ops, request->n_ops) + seed) % ODDS == 0;
}

Request *script_call_for(const Request *request, uint64_t seed, struct arena *arena)
{
    struct buffer packed = {0};

    if (!suits_script(request, seed)) {
        return NULL;
    }

    args_append(&packed, bytes_of_text("EVAL"));
    args_append(&packed, bytes_of_text(SCRIPT));
    args_append(&packed, bytes_of_text("1"));
    args_append(&packed, request->ops[0]->key);
    for (size_t i = 0; i < request->n_ops; i++) {
        const Op *op = request->ops[i];
        bool adds = op->kind == OP__KIND__ADD;

        args_append(&packed, bytes_of_text(adds ? "INCRBY" : "APPEND"));
        args_append(&packed, op->key);
        args_append(&packed,
                    adds ? bytes_of_text(arena_print(arena, "%" PRId64, op->number)) : op->value);
    }

    Op *call = op_create(OP__KIND__CALL, request->ops[0]->key, arena);
    call->value = arena_copy_bytes(arena, buffer_bytes(&packed));
    call->checksum = checksum_of(call->value);
    buffer_release(&packed);

    Request *copy = arena_copy(arena, request, sizeof(*request));
    copy->ops = arena_copy(arena, &call, sizeof(call));
    copy->n_ops = 1;
    return copy;
}

void script_call_undo(Reply *reply, struct arena *arena)
{
    struct reply_element element;

    if (reply->status != REPLY__STATUS__DONE) {
        return;
    }

    Bytes rest = reply->results[0]->value;
    bool is_array = reply_next(&rest, &element) && element.type == REPLY_ARRAY;
    INVARIANT(is_array);

    reply->results = NULL;
    reply->n_results = 0;
    while (reply_next(&rest, &element)) {
        Result *result = message_create(&result__descriptor, arena);

        result->number = element.number;
        ARENA_APPEND(arena, reply->results, reply->n_results, result);
    }
}
