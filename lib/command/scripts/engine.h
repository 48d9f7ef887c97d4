/* What a daemon keeps for running scripts: their sources, an interpreter, and the limits.
 *
 * On an event loop a script gets a small allowance. One that needs more fails with ELSEWHERE, and
 * kvd runs it again as a long run: on a fiber that pauses after each slice, up to the real limits.
 */
#ifndef COMMAND_SCRIPTS_ENGINE_H
#define COMMAND_SCRIPTS_ENGINE_H

#include "base/fiber.h"
#include "command/scripts/sources.h"

struct host;

struct script_engine {
    uint64_t time_us;
    size_t memory_bytes;
    uint64_t (*now_us)(struct host *host);
    struct host *host;

    struct script_sources sources;
    struct sandbox *idle; /* with the scripts that it has compiled; or NULL */
    uint64_t logs_again_at_us;
    uint64_t turn_used_us; /* by all scripts on the event loop, in this turn of it */

    uint32_t long_run_count;
    uint64_t kills; /* raising it ends the long runs */
};

/* All the scripts of one request. Set `fiber` and `kills`, and zero the rest. */
struct long_run {
    struct fiber *fiber;
    uint64_t kills;
    uint64_t used_us;
    uint64_t pauses_at_us; /* of `used_us` */
};

struct script_engine *script_engine_create(uint64_t time_us, size_t memory_bytes,
                                           uint64_t (*now_us)(struct host *host),
                                           struct host *host);
void script_engine_destroy(struct script_engine *self);

/* The daemon calls it once in each turn of its event loop. */
static inline void script_engine_end_turn(struct script_engine *self)
{
    self->turn_used_us = 0;
}

/* For one script. */
struct sandbox *script_engine_borrow(struct script_engine *self);
void script_engine_return(struct script_engine *self, struct sandbox *sandbox);

#endif
