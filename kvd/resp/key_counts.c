/* Asks the shards how many keys each database has. */
#include "kvd/resp/key_counts.h"

#include "command/op.h"
#include "kvd/resp/run.h"
#include "types/kv_cursor.h"

#define CACHE_US SECOND_US

enum {
    SHARED_TIMEOUT_MS = 500,
    COUNTS_BYTES = 2 * sizeof(uint64_t),
};

/* It lives in the arena of its request. */
struct key_count_job {
    struct resp_shared *shared;
    struct arena *arena;
    struct run **runs; /* that wait for it */
    size_t run_count;
};

static void add_up(struct key_counts *counts, Bytes value)
{
    for (size_t database = 0; database < DATABASE_COUNT && value.len >= COUNTS_BYTES; database++) {
        uint64_t keys = bytes_read_u64(value.data);
        uint64_t expiring = bytes_read_u64(value.data + sizeof(uint64_t));

        counts->keys[database] += keys;
        counts->expiring[database] += expiring;
        counts->has_more_expiring[database] |= expiring >= EXPIRING_COUNTED_MAX && expiring < keys;
        value = bytes_of(value.data + COUNTS_BYTES, value.len - COUNTS_BYTES);
    }
}

static bool sees_all_keys(const struct resp_client *client)
{
    const User *user = caller_user(client->caller);

    return user != NULL && user->n_prefixes == 0;
}

static bool is_cache_fresh(const struct resp_shared *shared)
{
    return shared->host->now_us(shared->host) < shared->key_counts.good_until_us;
}

const struct key_counts *key_counts_cached(const struct resp_client *client)
{
    const struct key_count_cache *cache = &client->shared->key_counts;

    return cache->is_known && is_cache_fresh(client->shared) && sees_all_keys(client)
               ? &cache->counts
               : NULL;
}

static void answer(struct run *run, const struct key_counts *counts)
{
    struct reply reply = {.arena = run->arena};

    run->client->shared->commands_processed++;
    info_describe(&run->steps->call, counts, &reply);
    run_answer_whole(run, reply.bytes);
    run->callback(run->client);
}

static void on_counted(void *context, Reply *counted, struct arena *arena)
{
    struct key_count_job *job = context;
    struct host *host = job->shared->host;
    struct key_count_cache *cache = &job->shared->key_counts;

    (void)arena;
    *cache = (struct key_count_cache){
        .is_known = counted->status == REPLY__STATUS__DONE,
        .good_until_us = host->now_us(host) + CACHE_US,
        .under_way = cache->under_way != job ? cache->under_way : NULL,
    };
    for (size_t i = 0; i < counted->n_results; i++) {
        add_up(&cache->counts, counted->results[i]->value);
    }
    for (size_t i = 0; i < job->run_count; i++) {
        answer(job->runs[i], cache->is_known ? &cache->counts : NULL);
    }
}

static bool has_all_leaders(const struct router *router)
{
    bool has_all = router_shard_count(router) > 0;

    for (uint32_t shard = 0; has_all && shard < router_shard_count(router); shard++) {
        has_all = router_has_leader(router, shard);
    }
    return has_all;
}

static struct key_count_job *start_job(struct run *run, uint32_t timeout_ms)
{
    struct router *router = run->client->shared->router;
    struct arena *arena = arena_create();
    struct key_count_job *job = arena_allocate(arena, sizeof(*job));
    Request *request = message_create(&request__descriptor, arena);

    *job = (struct key_count_job){.shared = run->client->shared, .arena = arena};
    ARENA_APPEND(arena, job->runs, job->run_count, run);
    for (uint32_t shard = 0; shard < router_shard_count(router); shard++) {
        Op *count = op_create(OP__KIND__COUNT, (Bytes){0}, arena);

        count->shard = shard;
        count->flags = OP__FLAG__ALL_DATABASES | OP__FLAG__WITH_VALUES;
        ARENA_APPEND(arena, request->ops, request->n_ops, count);
    }
    request->timeout_ms = timeout_ms;
    router_submit(router,
                  &(struct submission){request, arena, on_counted, job, .is_unchecked = true});
    arena_release(arena);
    return job;
}

bool key_counts_start(struct run *run)
{
    const struct batch_call *step = run->steps;
    struct resp_shared *shared = run->client->shared;

    if (run->transaction != NULL || step->is_queued || step->call.error != NULL) {
        return false;
    }

    enum keys_shown shown = info_shows_keys(&step->call);
    if (shown == KEYS_NOT_SHOWN || (shown == KEYS_SHOWN && is_cache_fresh(shared)) ||
        !sees_all_keys(run->client) || !has_all_leaders(shared->router)) {
        return false;
    }

    struct key_count_job *job = shared->key_counts.under_way;
    if (shown == KEYS_SHOWN_BY_NAME) {
        start_job(run, 0);
    } else if (job != NULL) {
        ARENA_APPEND(job->arena, job->runs, job->run_count, run);
    } else {
        shared->key_counts.under_way = start_job(run, SHARED_TIMEOUT_MS);
    }
    return true;
}
