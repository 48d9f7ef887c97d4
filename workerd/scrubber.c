/* Compares the replicas of the shards that this worker leads. */
#include "workerd/scrubber.h"

#include "base/memory.h"
#include "replica/digest.h"

/* What the messages of a comparison count for, even if it finds no rows. */
#define SLICE_OVERHEAD_BYTES (32 * KIB)

struct scrubber {
    const struct settings *settings;
    struct host *host;
    struct groups *groups;
    struct comparer *comparer;

    VerifyReq next;
    struct arena *position_arena;
    uint64_t due_at_us; /* NEVER while a slice is being compared, or if the scrub is off */
};

static void start_pass(struct scrubber *self)
{
    self->next.shard = 0;
    self->due_at_us = self->host->now_us(self->host) + self->settings->scrub_rest_us;
}

struct scrubber *scrubber_create(const struct settings *settings, struct host *host,
                                 struct groups *groups, struct comparer *comparer)
{
    struct scrubber *self = memory_allocate(sizeof(*self));

    *self = (struct scrubber){
        .settings = settings,
        .host = host,
        .groups = groups,
        .comparer = comparer,
        .next = VERIFY_REQ__INIT,
        .due_at_us = NEVER,
    };
    if (settings->scrub_bytes_per_s > 0) {
        start_pass(self);
    }
    return self;
}

void scrubber_destroy(struct scrubber *self)
{
    arena_release(self->position_arena);
    free(self);
}

/* To a position in the same shard, or with NULL to the next shard. */
static void move_on(struct scrubber *self, const RowPosition *position)
{
    arena_release(self->position_arena);
    self->position_arena = position != NULL ? arena_create() : NULL;
    self->next.from = position != NULL ? message_copy(position, self->position_arena) : NULL;
    self->next.shard += position == NULL;
}

/* The comparer has acted on any difference. A replica that was away gets the next pass. */
static void on_compared(void *context, peer_id asker, const VerifyReport *report)
{
    struct scrubber *self = context;
    uint64_t cost_bytes = SLICE_OVERHEAD_BYTES + digest_cost_bytes(report->rows, report->bytes);

    (void)asker;
    if (report->error[0] == '\0') {
        move_on(self, report->next);
    }
    self->due_at_us =
        self->host->now_us(self->host) + cost_bytes * SECOND_US / self->settings->scrub_bytes_per_s;
}

static bool leads(const struct scrubber *self, uint32_t shard)
{
    const struct replica *replica = groups_replica(self->groups, shard);

    return replica != NULL && replica_is_serving(replica);
}

void scrubber_tick(struct scrubber *self)
{
    if (self->due_at_us == NEVER || self->host->now_us(self->host) < self->due_at_us) {
        return;
    }

    while (self->next.shard < groups_limit(self->groups) && !leads(self, self->next.shard)) {
        move_on(self, NULL);
    }
    if (self->next.shard < groups_limit(self->groups)) {
        self->due_at_us = NEVER;
        comparer_start(self->comparer, &self->next,
                       (struct comparison_client){.callback = on_compared, .context = self});
    } else {
        start_pass(self);
    }
}

uint64_t scrubber_deadline_us(const struct scrubber *self)
{
    return self->due_at_us;
}
