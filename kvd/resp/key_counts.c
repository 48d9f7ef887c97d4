/* Asks the shards how many keys each database has. */
#include "kvd/resp/key_counts.h"

#include "command/op.h"

enum {
    /* Clients send a plain INFO to see if a node is up, so that does not wait long for a shard. */
    PLAIN_INFO_TIMEOUT_MS = 500,

    COUNTS_BYTES = 2 * sizeof(uint64_t),
};

static void add_up(struct key_counts *counts, Bytes value)
{
    for (size_t database = 0; database < DATABASE_COUNT && value.len >= COUNTS_BYTES; database++) {
        counts->keys[database] += bytes_read_u64(value.data);
        counts->expiring[database] += bytes_read_u64(value.data + sizeof(uint64_t));
        value = bytes_of(value.data + COUNTS_BYTES, value.len - COUNTS_BYTES);
    }
}

static void on_counted(void *context, Reply *counted, struct arena *arena)
{
    struct run *run = context;
    struct key_counts counts = {0};
    struct reply reply = {.arena = arena};

    for (size_t i = 0; i < counted->n_results; i++) {
        add_up(&counts, counted->results[i]->value);
    }
    run->client->shared->commands_processed++;
    info_describe(&run->steps->call, counted->status == REPLY__STATUS__DONE ? &counts : NULL,
                  &reply);
    run_answer_whole(run, reply.bytes);
    run->callback(run->client);
}

static bool can_count(const struct resp_client *client)
{
    const struct router *router = client->shared->router;
    const User *user = caller_user(client->caller);
    bool can = user != NULL && user->n_prefixes == 0 && router_shard_count(router) > 0;

    for (uint32_t shard = 0; can && shard < router_shard_count(router); shard++) {
        can = router_has_leader(router, shard);
    }
    return can;
}

bool key_counts_start(struct run *run)
{
    const struct batch_call *step = run->steps;
    struct router *router = run->client->shared->router;

    if (run->transaction != NULL || step->is_queued || step->call.error != NULL ||
        !info_shows_keys(&step->call) || !can_count(run->client)) {
        return false;
    }

    struct arena *arena = arena_create();
    Request *request = message_create(&request__descriptor, arena);
    for (uint32_t shard = 0; shard < router_shard_count(router); shard++) {
        Op *count = op_create(OP__KIND__COUNT, (Bytes){0}, arena);

        count->shard = shard;
        count->flags = OP__FLAG__ALL_DATABASES | OP__FLAG__WITH_VALUES;
        ARENA_APPEND(arena, request->ops, request->n_ops, count);
    }
    request->timeout_ms = step->call.args.count == 1 ? PLAIN_INFO_TIMEOUT_MS : 0;
    router_submit(router,
                  &(struct submission){request, arena, on_counted, run, .is_unchecked = true});
    arena_release(arena);
    return true;
}
