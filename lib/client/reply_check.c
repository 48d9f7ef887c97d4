/* Checks a kvd's reply against its request, before anything in it is believed. */
#include "client/reply_check.h"

#include "base/checksum.h"

static bool values_are_intact(const Result *result, const Op *op)
{
    if ((op->kind == OP__KIND__GET && result->found && result->type == KEY_TYPE__STRING) ||
        op->kind == OP__KIND__CALL ||
        (op->kind == OP__KIND__GET_ELEMENTS && result->type != KEY_TYPE__STRING)) {
        return checksum_of(result->value) == result->checksum;
    }

    for (size_t i = 0; (op->flags & OP__FLAG__WITH_VALUES) != 0 && i < result->n_items; i++) {
        if (checksum_of(result->items[i]->value) != result->items[i]->checksum) {
            return false;
        }
    }
    return true;
}

static bool results_validate(const Reply *reply, const Request *request, struct error *error)
{
    if (reply->n_results != request->n_ops) {
        return error_set(error, "the reply has %zu results for %zu operations", reply->n_results,
                         request->n_ops);
    }

    for (size_t i = 0; i < request->n_ops; i++) {
        if (!values_are_intact(reply->results[i], request->ops[i])) {
            return error_set(error, "the value for operation %zu does not match its checksum",
                             i + 1);
        }
    }
    return true;
}

bool reply_validate(const Reply *reply, const Request *request, struct error *error)
{
    switch (reply->status) {
    case REPLY__STATUS__DONE:
        return results_validate(reply, request, error);
    case REPLY__STATUS__FAILED:
        return (reply->failure != NULL && reply->failure->op < request->n_ops) ||
               error_set(error, "the reply names no operation as the one that failed");
    case REPLY__STATUS__BAD_REQUEST:
    case REPLY__STATUS__UNAVAILABLE:
    case REPLY__STATUS__UNKNOWN:
    case REPLY__STATUS__DENIED:
        return true;
    default:
        return error_set(error, "the reply has the unexpected status %d", (int)reply->status);
    }
}

/* Shards save results and failures, but a full disk may have no room for that. */
bool reply_settles_all_attempts(const Reply *reply)
{
    return reply->status == REPLY__STATUS__DONE ||
           (reply->status == REPLY__STATUS__FAILED &&
            reply->failure->reason != FAILURE__REASON__DISK_FULL);
}
