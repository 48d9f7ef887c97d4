/* What some keys will hold at a given point of a request. */
#include "kvd/resp/preview.h"

#include "base/checksum.h"
#include "command/evaluate.h"
#include "command/op.h"
#include "ring/map.h"

#define WORK_MAX_BYTES (4 * TRANSACTION_MAX_BYTES)

void preview_begin(struct preview *self, struct plan *plan, const struct plan *reads,
                   Result *const *results, uint32_t shard_count, int64_t now_ms)
{
    struct arena *scratch = arena_create();

    *self = (struct preview){.shard_count = shard_count, .now_ms = now_ms};
    for (size_t i = 0; i < reads->op_count; i++) {
        const Result *result = results[i];
        struct record record = {result->version, result->expiry_ms, result->checksum,
                                result->value};
        Bytes key = reads->ops[i]->key;

        rowset_put(&self->records, key,
                   result->found ? record_encode(&record, scratch) : bytes_of(NULL, 0));
        plan_require_unchanged(plan, key, result->stamp);

        /* Only its shard may say that a key has expired, and then the request fails. */
        if (record_has_expired(&record, self->now_ms)) {
            self->now_ms = record.expiry_ms - 1;
        }
        if (reads->ops[i]->kind == OP__KIND__GET && result->found &&
            checksum_of(result->value) != result->checksum) {
            self->failure = FAILURE__REASON__DAMAGED_RECORD;
        }
    }
    arena_release(scratch);
    plan->preview = self;
}

void preview_end(struct preview *self, struct plan *plan)
{
    rowset_release(&self->records);
    plan->preview = NULL;
}

static void charge(struct preview *self, size_t bytes)
{
    self->work_bytes += bytes;
    if (self->work_bytes > WORK_MAX_BYTES) {
        self->failure = FAILURE__REASON__TRANSACTION_TOO_LARGE;
    }
}

static bool get_row(void *context, Row__Space space, Bytes key, Bytes *value)
{
    const struct preview *self = context;
    const struct rowset_row *row = rowset_get(&self->records, key);

    if (space != ROW__SPACE__KEYS || row == NULL) {
        return false;
    }
    *value = row->value;
    return value->len > 0;
}

static void apply_ops(struct preview *self, Op *const *ops, size_t count)
{
    struct kv_source source = {.get = get_row, .context = self, .now_ms = self->now_ms};
    struct arena *scratch = arena_create();
    struct kv_evaluation evaluation;

    kv_evaluate(&source, ops, count, scratch, &evaluation);
    if (evaluation.failure != NULL) {
        self->failure = evaluation.failure->reason;
    }
    for (size_t i = 0; i < evaluation.changes.n_rows; i++) {
        const Row *row = evaluation.changes.rows[i];
        if (row->space == ROW__SPACE__KEYS) {
            rowset_put(&self->records, row->key, row->value);
        }
    }
    charge(self, arena_size(scratch));
    arena_release(scratch);
}

static void apply_clear(struct preview *self, uint32_t shard)
{
    const struct rowset_row *row = rowset_first(&self->records);

    while (row != NULL) {
        charge(self, sizeof(*row) + row->key.len);
        if (row->value.len > 0 && ring_shard_of(row->key, self->shard_count) == shard) {
            uint8_t key[KEY_MAX_BYTES];
            size_t length = (size_t)(bytes_write(key, row->key) - key);
            row = rowset_put(&self->records, bytes_of(key, length), bytes_of(NULL, 0));
        }
        row = rowset_next(row);
    }
}

/* Applies the plan's new writes to the keys that were read. */
static void catch_up(struct preview *self, const struct plan *plan)
{
    Op **writes = NULL;
    size_t count = 0;

    for (; self->ops_applied < plan->op_count && self->failure == FAILURE__REASON__NONE;
         self->ops_applied++) {
        Op *op = plan->ops[self->ops_applied];

        if (op->kind == OP__KIND__CLEAR) {
            apply_ops(self, writes, count);
            count = 0;
            apply_clear(self, op->shard);
        } else if (op_writes(op) && rowset_get(&self->records, op->key) != NULL) {
            ARENA_APPEND(plan->arena, writes, count, op);
        }
    }
    if (count > 0) {
        apply_ops(self, writes, count);
    }
}

bool preview_find(struct plan *plan, Bytes key, struct record *out)
{
    struct preview *self = plan->preview;
    Bytes stored;

    catch_up(self, plan);
    if (self->failure != FAILURE__REASON__NONE || !get_row(self, ROW__SPACE__KEYS, key, &stored)) {
        return false;
    }

    if (out != NULL) {
        record_decode(arena_copy_bytes(plan->arena, stored), out);
    }
    return true;
}
