/* What a daemon keeps for running scripts. */
#include "command/scripts/engine.h"

#include "base/memory.h"
#include "command/scripts/redis_table.h"

struct script_engine *script_engine_create(uint64_t time_us, size_t memory_bytes,
                                           uint64_t (*now_us)(struct host *host), struct host *host)
{
    struct script_engine *self = memory_allocate(sizeof(*self));

    *self = (struct script_engine){time_us, memory_bytes, now_us, .host = host};
    script_sources_init(&self->sources);
    return self;
}

void script_engine_destroy(struct script_engine *self)
{
    if (self->idle != NULL) {
        sandbox_destroy(self->idle);
    }
    script_sources_release(&self->sources);
    free(self);
}

struct sandbox *script_engine_borrow(struct script_engine *self)
{
    struct sandbox *sandbox = self->idle;

    self->idle = NULL;
    return sandbox != NULL ? sandbox : sandbox_create(redis_table_add);
}

void script_engine_return(struct script_engine *self, struct sandbox *sandbox)
{
    if (self->idle == NULL && sandbox_is_reusable(sandbox)) {
        self->idle = sandbox;
    } else {
        sandbox_destroy(sandbox);
    }
}
