/* The operations of one request. */
#include "kvd/resp/plan.h"

#include "base/checksum.h"

Op *plan_add(struct plan *self, Op__Kind kind, Bytes key)
{
    Op *op = arena_allocate(self->arena, sizeof(*op));

    *op = (Op)OP__INIT;
    op->kind = kind;
    op->flags = OP__FLAG__SOFT;
    op->key = key;

    ARENA_APPEND(self->arena, self->ops, self->op_count, op);
    self->size_bytes += key.len;
    return op;
}

Op *plan_add_value(struct plan *self, Op__Kind kind, Bytes key, Bytes value)
{
    Op *op = plan_add(self, kind, key);

    op->value = value;
    op->checksum = checksum_of(value);
    self->size_bytes += value.len;
    return op;
}

void plan_require_unchanged(struct plan *self, Bytes key, uint64_t stamp)
{
    Op *op = plan_add(self, OP__KIND__CHECK_UNCHANGED, key);

    op->flags = OP__FLAG__NONE;
    op->version = stamp;
}

bool plan_is_too_large(const struct plan *self)
{
    return self->op_count > TRANSACTION_MAX_OPS || self->size_bytes > TRANSACTION_MAX_BYTES;
}
