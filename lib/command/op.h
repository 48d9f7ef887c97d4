/* The static properties of an operation, and its validation. */
#ifndef COMMAND_OP_H
#define COMMAND_OP_H

#include "base/error.h"
#include "proto/message.h"

enum {
    SESSION_BYTES = 16
};

/* The key must outlive the arena. */
Op *op_create(Op__Kind kind, Bytes key, struct arena *arena);

/* As clients must do it. Set the other flags first. */
void op_set_database(Op *op, uint32_t database);

#define APPLIED_TEXT "the request was applied, but its reply was too large to keep"
#define SUPERSEDED_TEXT "a later request has used this token, so its reply is gone"

bool op_is_known(const Op *op);

/* Whether it is of a kind that only kvd may send. */
bool op_is_internal(const Op *op);

/* For valid operations. One that is not on a whole shard concerns its keys and nothing else. */
bool op_writes(const Op *op);
bool op_is_on_whole_shard(const Op *op);
size_t op_key_count(const Op *op);

static inline Bytes op_key(const Op *op, size_t index)
{
    return index == 0 ? op->key : op->more_keys[index - 1];
}

/* A script that is given no keys. Its operation has the empty key all the same. */
static inline bool op_names_no_key(const Op *op)
{
    return (op->flags & OP__FLAG__RUNS_SCRIPT) && op->key.len == 0 && op->n_more_keys == 0;
}

bool ops_write(Op *const *ops, size_t count);
bool ops_have_flag(Op *const *ops, size_t count, Op__Flag flag);

/* Checks kinds, flags, limits and the checksums of values. The error names the operation and the
 * limit. `shard_count` bounds Op.shard. */
bool ops_validate(Op *const *ops, size_t count, uint32_t shard_count, struct error *error);

/* ops_validate(), and also: at least one operation, a known way to read, and an id if it writes. */
bool request_validate(const Request *request, uint32_t shard_count, struct error *error);

/* Tells two requests with the same id apart. Stored, so it must never change for the same input. */
uint64_t ops_fingerprint(Op *const *ops, size_t count);
uint64_t request_fingerprint(const Request *request);

static inline bool age_is_older(const Age *a, const Age *b)
{
    return a->time_us != b->time_us ? a->time_us < b->time_us : a->tie_break < b->tie_break;
}

Failure *failure_create(Failure__Reason reason, uint32_t position, struct arena *arena);

/* A phrase for people, such as "the result would be below the minimum". */
const char *failure_text(Failure__Reason reason);

/* The same, with any details that the failure has. */
const char *failure_describe(const Failure *failure, struct arena *arena);

/* For a read: whether it relies on what only a leader keeps, such as reservations and cursors. */
bool request_needs_leader(const Request *request);

#endif
