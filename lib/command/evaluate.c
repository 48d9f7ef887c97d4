/* Runs operations on a transaction. */
#include "command/evaluate.h"

#include "base/checksum.h"
#include "command/handlers/publish.h"
#include "command/key_events.h"
#include "command/native.h"
#include "command/op.h"
#include "command/receipt.h"
#include "command/table.h"

/* kvd has admitted the call already, but it may be of another version than this daemon. */
static Failure__Reason run_command(struct kv_txn *txn, const Op *op, Result *result)
{
    struct call call = {.arena = txn->arena, .txn = txn, .op = op, .result = result};

    call.database = op->database;
    if (args_unpack(op->value, txn->arena, &call.args)) {
        command_table_admit(command_table(), &call);
    } else {
        call.error = "ERR the command's arguments are malformed";
    }
    if (call.error == NULL && (call.command->flags & COMMAND_WRITES) && !op_writes(op)) {
        call.error = "ERR the command writes, but was sent as a read";
    }

    Failure__Reason reason = FAILURE__REASON__NONE;
    if (receipt_is_required(op)) {
        reason = receipt_run(&call);
    } else {
        result->value = call_run(&call);
    }
    if (op->flags & OP__FLAG__SAME_REPLY) {
        reason = hash_bytes(result->value, 0) == op->version ? reason : FAILURE__REASON__CONDITION;
        result->value = (Bytes){0};
    }
    result->checksum = checksum_of(result->value);
    return reason;
}

/* Returns the failure that ends the request, or NULL. */
static Failure *run_op(struct kv_txn *txn, const Op *op, Result *result)
{
    Failure__Reason reason = FAILURE__REASON__NONE;

    if (op->kind == OP__KIND__FAIL) {
        Failure *failure =
            failure_create((Failure__Reason)op->number, (uint32_t)op->version, txn->arena);
        failure->in_request = true;
        failure->type = (KeyType)op->min;
        return failure;
    }

    if (op->kind == OP__KIND__COMMAND) {
        reason = run_command(txn, op, result);
    } else if (op->kind == OP__KIND__CALL) {
        reason = FAILURE__REASON__CONDITION; /* kvd makes commands of it */
    } else {
        reason = native_run(txn, op, result);
        if (txn->events != NULL) {
            key_events_note_op(txn, op);
        }
    }

    if (kv_is_sound(txn) && (reason == FAILURE__REASON__NONE || (op->flags & OP__FLAG__SOFT))) {
        result->failure = reason;
        return result->n_messages > 0 ? publish_find_unannounced(op, result, txn) : NULL;
    }

    Failure *failure =
        failure_create(kv_is_sound(txn) ? reason : txn->trouble, txn->position, txn->arena);
    failure->type = result->type;
    if (failure->reason == FAILURE__REASON__TOO_MANY_ELEMENTS) {
        failure->detail = (char *)txn->trouble_detail;
    }
    return failure;
}

struct evaluation evaluate(struct kv_txn *txn, Op *const *ops, size_t op_count)
{
    Result **results = arena_allocate(txn->arena, op_count * sizeof(*results));
    Result *room = arena_allocate(txn->arena, op_count * sizeof(*room));

    for (uint32_t i = 0; i < op_count; i++) {
        room[i] = (Result)RESULT__INIT;
        results[i] = &room[i];
        txn->position = i;
        txn->database = ops[i]->database;

        Failure *failure = run_op(txn, ops[i], results[i]);
        if (failure != NULL) {
            return (struct evaluation){.failure = failure};
        }
    }
    return (struct evaluation){.results = results};
}
