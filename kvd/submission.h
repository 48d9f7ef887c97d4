/* A request on its way through kvd, with what its sender adds to it. */
#ifndef KVD_SUBMISSION_H
#define KVD_SUBMISSION_H

#include "proto/message.h"
#include "types/cost.h"

/* A request that takes this much memory is bulk: smaller ones do not wait for it. */
#define SUBMISSION_BULK_BYTES (512 * KIB)

/* Gets the final reply, which is never RETRY or OVER_BUDGET and lives in `arena`: retain that to
 * keep it. May submit further requests. */
typedef void submission_callback(void *context, Reply *reply, struct arena *arena);

struct submission {
    Request *request;
    struct arena *arena; /* in which the request lives; retained until the callback has returned */
    submission_callback *callback;
    void *context;

    struct cost limit;       /* zeroed: that of a transaction */
    uint64_t expected_bytes; /* that each operation is likely to return, or 0 */
    bool is_unchecked;       /* a read whose shards need not be of one instant */

    /* Or NULL. Once this is true the request is sent no more, and ends as if its time were up. */
    const bool *is_abandoned;
};

/* The error that a Redis command gets for a reply other than DONE. */
const char *submission_error(const Reply *reply, struct arena *arena);

/* The `expected_bytes` for a sender's next request, given the reply to one of so many operations.
 */
uint64_t submission_expect(uint64_t expected_bytes, const Reply *reply, size_t op_count);

#endif
