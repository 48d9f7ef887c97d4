/* Redis clients on the stage. */
#ifndef TESTS_SUPPORT_STAGE_REDIS_H
#define TESTS_SUPPORT_STAGE_REDIS_H

#include "tests/support/stage.h"

/* Sends a pipeline such as "SET a@0 1; GET b@1", where `@N` puts a key into that shard, and runs
 * the stage with no time passing. */
void redis_send(unsigned client, const char *commands);

/* What has arrived since the last call, with a space between lines and no lengths of strings. */
const char *redis_replies(unsigned client);

/* Both, one after the other. */
const char *redis_call(unsigned client, const char *commands);

#endif
