/* A replica that is far behind catches up, at the set rate, and whatever the writers do. */
#include <stdio.h>

#include "tests/support/suite.h"
#include "tests/support/trio.h"

#define VALUE_BYTES KIB
#define PATIENCE_US (20 * SECOND_US)

enum {
    KEYS = 1000,
    WRITES_PER_TICK = 8,
};

static uint32_t leader;
static uint32_t behind;
static size_t writes;

static void write_next(void)
{
    char key[sizeof("key 18446744073709551615")];

    snprintf(key, sizeof(key), "key %zu", writes % KEYS);
    trio_propose(key, VALUE_BYTES, writes++ < KEYS);
}

/* A shard of 1 MiB, of which one replica has nothing. A chunk takes two ticks. */
static void begin(size_t log_kept_bytes, uint64_t snapshot_bytes_per_s)
{
    struct settings settings = settings_default();

    settings.log_kept_bytes = log_kept_bytes;
    settings.snapshot_chunk_bytes = 2 * KIB;
    settings.snapshot_bytes_per_s = snapshot_bytes_per_s;
    trio_begin(settings, TRIO_NODES);
    trio_run(SECOND_US);
    leader = trio_leader();
    behind = leader % TRIO_NODES + 1;

    trio_kill(behind);
    for (writes = 0; writes < KEYS; trio_tick()) {
        write_next();
    }
    trio_run(SECOND_US);
}

static bool has_installed(void)
{
    return trio_counter(behind, COUNTER_SNAPSHOTS_INSTALLED) > 0;
}

static const ReplicaReport *leaders_report(void)
{
    return trio_report(leader)->replicas[0];
}

/* Eight times as fast as the snapshot, unless the leader holds them back. */
static void write_for_a_tick(void)
{
    for (int i = 0; i < WRITES_PER_TICK && !replica_log_is_at_limit(trio_replica(leader)); i++) {
        write_next();
    }
    trio_tick();
}

START_TEST(a_snapshot_keeps_to_its_rate_beside_a_large_kept_log)
{
    size_t log_kept_bytes = 900 * KIB;

    begin(log_kept_bytes, 512 * KIB);
    ck_assert_uint_gt(replica_status(trio_replica(leader))->log_bytes, log_kept_bytes / 2);
    trio_start(behind);

    trio_run(1900 * MILLISECOND_US);
    ck_assert(!has_installed());
    trio_run(SECOND_US);
    ck_assert(has_installed());
}
END_TEST

START_TEST(writers_are_slowed_until_a_replica_has_caught_up_by_one_snapshot)
{
    size_t log_kept_bytes = 256 * KIB;
    uint64_t give_up_us = trio_now_us() + PATIENCE_US;
    uint64_t wrote_at_us = NEVER;
    uint32_t percent_told = 0;

    begin(log_kept_bytes, 64 * KIB);
    trio_start(behind);
    while (leaders_report()->n_catching_up == 0 ||
           leaders_report()->catching_up[0]->percent_sent == 0) {
        trio_tick();
    }

    while (leaders_report()->n_catching_up > 0 && trio_now_us() < give_up_us) {
        const CatchUp *progress = leaders_report()->catching_up[0];
        size_t before = writes;

        percent_told = progress->slows_writers ? progress->percent_sent : percent_told;
        write_for_a_tick();
        wrote_at_us = writes > before ? trio_now_us() : wrote_at_us;
        if (trio_now_us() - wrote_at_us > 100 * MILLISECOND_US ||
            replica_status(trio_replica(leader))->log_bytes > 2 * log_kept_bytes) {
            ck_abort_msg("writers were stopped, or the log outgrew its budget");
        }
    }
    ck_assert_uint_eq(percent_told, 100);

    size_t before = writes;
    for (int tick = 0; tick < 500; tick++) {
        write_for_a_tick();
    }
    ck_assert_uint_eq(writes - before, 500 * WRITES_PER_TICK);
    ck_assert_uint_eq(trio_counter(behind, COUNTER_SNAPSHOTS_INSTALLED), 1);
    ck_assert_uint_eq(leaders_report()->n_lagging, 0);
}
END_TEST

static bool is_chunk(uint32_t from, uint32_t to, enum message_type type, void *message)
{
    (void)from;
    (void)to;
    (void)message;
    return type == MESSAGE_SNAPSHOT_CHUNK;
}

START_TEST(writers_do_not_wait_for_long_for_a_snapshot_that_has_stalled)
{
    begin(256 * KIB, 64 * MIB);
    trio_start(behind);
    trio_run(300 * MILLISECOND_US);
    trio_lose(is_chunk);
    for (int tick = 0; tick < 100; tick++) {
        write_for_a_tick();
    }
    ck_assert(replica_log_is_at_limit(trio_replica(leader)));

    trio_run(3 * SECOND_US);
    ck_assert(!replica_log_is_at_limit(trio_replica(leader)));
}
END_TEST

static bool has_entries_for_behind(uint32_t from, uint32_t to, enum message_type type,
                                   void *message)
{
    (void)from;
    return to == behind && type == MESSAGE_RAFT &&
           ((RaftBatch *)message)->messages[0]->n_entries > 0;
}

START_TEST(a_replica_that_answers_but_never_gets_one_entry_is_reported_as_lagging)
{
    begin(32 * MIB, 64 * MIB);
    trio_start(behind);
    trio_run(SECOND_US);
    ck_assert_uint_eq(leaders_report()->n_lagging, 0);

    trio_lose(has_entries_for_behind);
    write_next();
    trio_run(5 * SECOND_US);
    ck_assert_uint_eq(leaders_report()->n_lagging, 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, trio_end);
    tcase_add_test(tests, a_snapshot_keeps_to_its_rate_beside_a_large_kept_log);
    tcase_add_test(tests, writers_are_slowed_until_a_replica_has_caught_up_by_one_snapshot);
    tcase_add_test(tests, writers_do_not_wait_for_long_for_a_snapshot_that_has_stalled);
    tcase_add_test(tests, a_replica_that_answers_but_never_gets_one_entry_is_reported_as_lagging);
}
