/* What users ask of the daemons on the stage. All of it lives in the stage's arena. */
#ifndef TESTS_SUPPORT_STAGE_REQUESTS_H
#define TESTS_SUPPORT_STAGE_REQUESTS_H

#include "tests/support/stage.h"

/* Each of these concerns the one key that tests use in that shard. */
Op *op_on(uint32_t shard, Op__Kind kind);
Op *op_add(uint32_t shard, int64_t number);
Op *op_put_bytes(uint32_t shard, size_t size_bytes);

/* A call of its own, in a session of its own, and younger than those before. `second` may be
 * NULL. */
Request *request_of(Op *first, Op *second);

/* Sends it as a client, and runs the stage with no time passing. */
void submit(const Request *request);

/* What the client has been told; INVALID stands for nothing yet. */
Reply__Status status_of(const Request *request);
const Reply *reply_to(const Request *request);

/* A strong read of the shard's key, which must be answered at once. An absent key counts as 0. */
int64_t number_in(uint32_t shard);

/* As the worker reports it. */
const ReplicaReport *report_of(uint32_t shard);

#endif
