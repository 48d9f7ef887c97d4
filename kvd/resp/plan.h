/* The operations of one request, as commands add them. */
#ifndef KVD_RESP_PLAN_H
#define KVD_RESP_PLAN_H

#include "proto/message.h"

struct plan {
    struct arena *arena;
    Op **ops;
    size_t op_count;
    size_t size_bytes;  /* of keys and values */
    uint64_t work_done; /* by answers that compute in kvd itself, and must keep to a budget */

    bool is_transaction;     /* so each command gets only this one request */
    struct preview *preview; /* for the commands that ask for one */
};

/* Each returns the new operation, to be filled in further. It is SOFT, so that its failure is its
 * own command's alone. Keys and values must outlive the plan's arena. */
Op *plan_add(struct plan *self, Op__Kind kind, Bytes key);
Op *plan_add_value(struct plan *self, Op__Kind kind, Bytes key, Bytes value);

/* Makes the whole request fail if the key has changed since the stamp. */
void plan_require_unchanged(struct plan *self, Bytes key, uint64_t stamp);

bool plan_is_too_large(const struct plan *self);

#endif
