/* Runs a list of operations on a draft of the shard. */
#include "command/evaluate.h"

#include "command/operations.h"

static Failure__Reason run_one(struct draft *draft, const Op *op, Result *result)
{
    const struct op_kind *kind = op_kind(op->kind);
    enum need need = kind->need;

    if (kind->on_whole_shard) {
        return kind->run(draft, NULL, op, result);
    }

    if (op->flags & OP__FLAG__IF_EQUAL) {
        need = NEED_VERIFIED;
    } else if (op->flags & OP__FLAG__RETURN_OLD) {
        need = NEED_VALUE;
    }
    struct draft_key *key = draft_open(draft, op->key, need);
    if (key == NULL) {
        return draft->trouble;
    }

    result->found = key->present;
    Failure__Reason reason = kind->run(draft, key, op, result);
    if (kind->writes) {
        result->version = key->record.version;
    }
    return reason;
}

/* Returns the failure that ends the request, if any; draft->position then says where. */
static Failure__Reason run_all(struct draft *draft, Op *const *ops, size_t op_count,
                               Result **results)
{
    Result *room = arena_allocate(draft->arena, op_count * sizeof(*room));

    for (uint32_t i = 0; i < op_count; i++) {
        room[i] = (Result)RESULT__INIT;
        results[i] = &room[i];
        draft->position = i;

        Failure__Reason reason = run_one(draft, ops[i], results[i]);
        if (draft->trouble != FAILURE__REASON__NONE) {
            return draft->trouble;
        }
        if (reason != FAILURE__REASON__NONE && !(ops[i]->flags & OP__FLAG__SOFT)) {
            return reason;
        }
        results[i]->failure = reason;
    }
    return FAILURE__REASON__NONE;
}

void kv_evaluate(const struct kv_source *source, Op *const *ops, size_t op_count,
                 struct arena *arena, struct kv_evaluation *out)
{
    Result **results = arena_allocate(arena, op_count * sizeof(*results));
    Changes changes = CHANGES__INIT;
    struct draft draft;

    draft_begin(&draft, source, op_count, arena);
    Failure__Reason reason = run_all(&draft, ops, op_count, results);
    if (reason == FAILURE__REASON__NONE) {
        draft_changes(&draft, &changes);
        reason = draft.trouble;
    }

    *out = (struct kv_evaluation){.changes = CHANGES__INIT, .expired = draft.expired};
    if (reason == FAILURE__REASON__NONE) {
        out->results = results;
        out->changes = changes;
    } else {
        out->failure = message_create(&failure__descriptor, arena);
        out->failure->reason = reason;
        out->failure->op = draft.position;
    }
    draft_release(&draft);
}
