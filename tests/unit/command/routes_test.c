/* Commands do the same on many shards as on one: fanout.c divides them and merges their replies,
 * and remote_txn.c runs those whose data flows between shards. */
#include "base/memory.h"
#include "command/fanout.h"
#include "command/remote_txn.h"
#include "command/split.h"
#include "command/table.h"
#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"

enum {
    SHARDS = 3,
    KEYS = 6,
    CALLS_MAX = 5,
    TRANSACTIONS = 1000,
    LONG_VALUE_BYTES = 3000, /* more than comes with a first fetch */
};

/* K stands for any key, and V for any value. */
static const char *const forms[] = {
    "set K V",        "set K V px 30", "set K V keepttl get",
    "append K V",     "incr K",        "getdel K",
    "pttl K",         "pexpire K 20",  "persist K",
    "strlen K",       "mget K K K",    "mset K V K V",
    "mset K V K",     "del K K",       "exists K K K",
    "msetnx K V K V", "rename K K",    "rename K K",
    "renamenx K K",   "copy K K",      "copy K K replace",
    "dbsize",         "keys 1*",       "flushdb",
    "flushdb x",
};

struct cluster {
    struct memory_shard shards[SHARDS];
    uint32_t shard_count;
    int64_t now_ms;
    size_t refetches;
};

static struct args draw_args(struct prng *prng, struct arena *arena)
{
    struct args args = {0};

    for (const char *at = forms[prng_below(prng, COUNT_OF(forms))]; *at != '\0'; at += *at == ' ') {
        Bytes word = bytes_of(at, strcspn(at, " "));
        int width = *at == 'V' && prng_below(prng, 16) == 0 ? LONG_VALUE_BYTES : 1;

        at += word.len;
        if (word.data[0] == 'K' || word.data[0] == 'V') {
            word = bytes_of_text(arena_print(arena, "%*d", width, (int)prng_below(prng, KEYS)));
        }
        ARENA_APPEND(arena, args.at, args.count, word);
    }
    return args;
}

/* One by one, so none may fail. */
static Result **run_in_shards(struct cluster *cluster, Op **ops, size_t count, struct arena *arena)
{
    Result **results = arena_allocate(arena, count * sizeof(*results));

    for (size_t i = 0; i < count; i++) {
        struct memory_shard *shard = &cluster->shards[split_shard_of(ops[i], cluster->shard_count)];

        shard->now_ms = cluster->now_ms;
        struct shard_outcome outcome = memory_shard_run(shard, &ops[i], 1, arena);
        if (outcome.failure != NULL) {
            ck_abort_msg("operation %zu: %s", i, failure_text(outcome.failure->reason));
        }
        results[i] = outcome.results[0];
    }
    return results;
}

static Result **run_remotely(struct cluster *cluster, Op **ops, size_t count, struct arena *arena)
{
    struct kv_source source = {.now_ms = cluster->now_ms, .value_max_bytes = VALUE_MAX_BYTES};
    struct remote_txn txn;
    struct remote_run run;

    remote_txn_begin(&txn, ops, count, arena);
    while (!remote_txn_run(&txn, run_in_shards(cluster, txn.fetches, txn.fetch_count, arena),
                           source, cost_limit(TRANSACTION_MAX_BYTES), arena, &run)) {
        cluster->refetches++;
    }
    if (run.failure != NULL || !split_is_possible(run.ops, run.op_count, cluster->shard_count)) {
        ck_abort_msg("the run yields no request that shards can take");
    }
    remote_run_complete(&run, run_in_shards(cluster, run.ops, run.op_count, arena));
    remote_txn_release(&txn);
    return run.results;
}

/* Runs the commands as one transaction, and returns all their replies. */
static Bytes run_commands(struct cluster *cluster, const struct args *commands, size_t count,
                          struct arena *arena)
{
    static const User anyone = USER__INIT;
    struct fanout fanout = {.arena = arena, .shard_count = cluster->shard_count, .user = &anyone};
    struct reply replies = {.arena = arena};
    struct call calls[CALLS_MAX];
    size_t starts[CALLS_MAX + 1] = {0};

    for (size_t i = 0; i < count; i++) {
        calls[i] = (struct call){.args = commands[i], .arena = arena};
        command_table_admit(command_table(), &calls[i]);
        fanout_add(&fanout, &calls[i]);
        starts[i + 1] = fanout.op_count;
    }

    Result **results = split_is_possible(fanout.ops, fanout.op_count, cluster->shard_count)
                           ? run_in_shards(cluster, fanout.ops, fanout.op_count, arena)
                           : run_remotely(cluster, fanout.ops, fanout.op_count, arena);
    for (size_t i = 0; i < count; i++) {
        reply_append(&replies,
                     calls[i].error != NULL
                         ? call_run(&calls[i])
                         : fanout_merge(&calls[i], fanout.ops + starts[i], results + starts[i],
                                        starts[i + 1] - starts[i], cluster->shard_count));
    }
    return replies.bytes;
}

static void release(struct cluster *cluster)
{
    for (size_t i = 0; i < SHARDS; i++) {
        memory_shard_release(&cluster->shards[i]);
    }
}

START_TEST(transactions_get_the_same_replies_from_several_shards_as_from_one)
{
    struct prng prng = {(uint64_t)_i};
    struct cluster one = {.shard_count = 1, .now_ms = 1000};
    struct cluster several = {.shard_count = SHARDS};

    for (int i = 0; i < TRANSACTIONS; i++) {
        struct arena *arena = arena_create();
        struct args commands[CALLS_MAX];
        size_t count = 1 + prng_below(&prng, CALLS_MAX);

        for (size_t j = 0; j < count; j++) {
            commands[j] = draw_args(&prng, arena);
        }
        one.now_ms += (int64_t)prng_below(&prng, 10);
        several.now_ms = one.now_ms;
        if (!bytes_equal(run_commands(&one, commands, count, arena),
                         run_commands(&several, commands, count, arena))) {
            ck_abort_msg("the replies to transaction %d differ", i);
        }
        arena_release(arena);
    }
    ck_assert_uint_gt(several.refetches, 0);
    release(&one);
    release(&several);
}
END_TEST

START_TEST(a_reply_that_does_not_match_its_checksum_becomes_an_error)
{
    struct arena *arena = arena_create();
    Bytes words[] = {bytes_of_text("get"), bytes_of_text("key")};
    struct call call = {.args = {words, COUNT_OF(words)}, .arena = arena};
    struct fanout fanout = {.arena = arena, .shard_count = 1};
    struct cluster cluster = {.shard_count = 1};

    command_table_admit(command_table(), &call);
    fanout_add(&fanout, &call);
    Result **results = run_in_shards(&cluster, fanout.ops, 1, arena);
    ck_assert_int_eq(fanout_merge(&call, fanout.ops, results, 1, 1).data[0], REPLY_NULL);

    results[0]->checksum++;
    ck_assert_int_eq(fanout_merge(&call, fanout.ops, results, 1, 1).data[0], REPLY_ERROR);
    release(&cluster);
    arena_release(arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, transactions_get_the_same_replies_from_several_shards_as_from_one, 0,
                        4);
    tcase_add_test(tests, a_reply_that_does_not_match_its_checksum_becomes_an_error);
}
