/* Lock sets, wait-die, reservations, the memory of deletions, and the splitting of requests. */
#include "base/memory.h"
#include "command/split.h"
#include "engine/view.h"
#include "shard/locks.h"
#include "shard/recent_changes.h"
#include "tests/support/suite.h"

static struct arena *arena;
static struct locks *locks;

/* The ages of the waiters that were let through, in order. */
static struct buffer granted;

static void set_up(void)
{
    arena = arena_create();
    locks = locks_create();
}

static void tear_down(void)
{
    locks_destroy(locks);
    buffer_release(&granted);
    arena_release(arena);
}

static Op *op_of(Op__Kind kind, const char *key)
{
    Op *op = message_create(&op__descriptor, arena);

    op->kind = kind;
    op->key = bytes_of_text(key);
    return op;
}

static struct lock_set locks_of(Op__Kind kind, const char *key)
{
    Op *op = op_of(kind, key);

    return lock_set_for(&op, 1, NULL, arena);
}

static bool conflict(struct lock_set a, struct lock_set b)
{
    ck_assert(lock_sets_conflict(&a, &b) == lock_sets_conflict(&b, &a));
    return lock_sets_conflict(&a, &b);
}

static void take_if_free(struct lock_owner *owner)
{
    if (locks_judge(locks, owner) == LOCK_GRANTED) {
        buffer_print(&granted, "%d ", (int)owner->age.time_us);
        locks_release(locks, owner);
    }
}

/* A request within one shard, for the key "k". */
static struct lock_owner *request_at(uint64_t time_us, Op__Kind kind)
{
    struct lock_owner *owner = arena_zeroed(arena, 1, sizeof(*owner));

    owner->set = locks_of(kind, "k");
    owner->age.time_us = time_us;
    owner->try_again = take_if_free;
    return owner;
}

static struct lock_owner *transaction_at(uint64_t time_us, Op__Kind kind)
{
    struct lock_owner *owner = request_at(time_us, kind);

    owner->holds = true;
    return owner;
}

START_TEST(lock_sets_conflict_only_if_one_writes_what_the_other_uses)
{
    struct lock_set get = locks_of(OP__KIND__GET, "k");
    struct lock_set put = locks_of(OP__KIND__PUT, "k");
    struct lock_set count = locks_of(OP__KIND__COUNT, "");
    struct lock_set clear = locks_of(OP__KIND__CLEAR, "");

    ck_assert(!conflict(get, get));
    ck_assert(conflict(get, put));
    ck_assert(conflict(put, put));
    ck_assert(!conflict(put, locks_of(OP__KIND__PUT, "other")));
    ck_assert(!conflict(count, get));
    ck_assert(conflict(count, put));
    ck_assert(conflict(clear, get));
    ck_assert(conflict(clear, count));

    lock_set_make_exclusive(&get, arena);
    ck_assert(conflict(get, locks_of(OP__KIND__GET, "k")));
}
END_TEST

START_TEST(attempts_at_one_request_conflict_and_a_sessions_next_request_does_not)
{
    Op *get = op_of(OP__KIND__GET, "k");
    RequestId id = REQUEST_ID__INIT;

    id.session = bytes_of_text("sixteen bytes...");
    struct lock_set first = lock_set_for(&get, 1, &id, arena);
    ck_assert(conflict(first, lock_set_for(&get, 1, &id, arena)));

    id.sequence++;
    ck_assert(!conflict(first, lock_set_for(&get, 1, &id, arena)));
}
END_TEST

START_TEST(only_an_older_transaction_or_a_single_request_waits_for_a_holder)
{
    locks_hold(locks, transaction_at(5, OP__KIND__PUT));

    ck_assert_int_eq(locks_judge(locks, transaction_at(4, OP__KIND__GET)), LOCK_WAIT);
    ck_assert_int_eq(locks_judge(locks, transaction_at(5, OP__KIND__GET)), LOCK_DIE);
    ck_assert_int_eq(locks_judge(locks, transaction_at(6, OP__KIND__GET)), LOCK_DIE);
    ck_assert_int_eq(locks_judge(locks, request_at(6, OP__KIND__GET)), LOCK_WAIT);
}
END_TEST

START_TEST(a_stream_of_readers_cannot_starve_a_waiting_writer)
{
    locks_hold(locks, transaction_at(5, OP__KIND__GET));
    ck_assert_int_eq(locks_judge(locks, transaction_at(7, OP__KIND__GET)), LOCK_GRANTED);

    locks_wait(locks, request_at(6, OP__KIND__PUT));
    ck_assert_int_eq(locks_judge(locks, transaction_at(7, OP__KIND__GET)), LOCK_DIE);
    ck_assert_int_eq(locks_judge(locks, request_at(7, OP__KIND__GET)), LOCK_GRANTED);
}
END_TEST

START_TEST(waiters_go_on_oldest_first)
{
    struct lock_owner *holder = transaction_at(9, OP__KIND__PUT);

    locks_hold(locks, holder);
    locks_wait(locks, request_at(2, OP__KIND__PUT));
    locks_wait(locks, request_at(3, OP__KIND__PUT));
    locks_wait(locks, request_at(1, OP__KIND__PUT));
    locks_review(locks);
    ck_assert_uint_eq(granted.size, 0);

    locks_release(locks, holder);
    locks_review(locks);
    ck_assert_str_eq((const char *)granted.data, "1 2 3 ");
    ck_assert(locks_are_idle(locks));
}
END_TEST

START_TEST(a_reservation_stops_only_younger_writers_and_only_for_a_time)
{
    const struct lock_owner *reader = request_at(5, OP__KIND__GET);

    locks_reserve(locks, reader, 100);
    ck_assert_int_eq(locks_judge(locks, request_at(6, OP__KIND__PUT)), LOCK_WAIT);
    ck_assert_int_eq(locks_judge(locks, transaction_at(6, OP__KIND__PUT)), LOCK_DIE);
    ck_assert_int_eq(locks_judge(locks, request_at(6, OP__KIND__GET)), LOCK_GRANTED);
    ck_assert_int_eq(locks_judge(locks, transaction_at(5, OP__KIND__PUT)), LOCK_GRANTED);

    locks_expire_reservations(locks, 99);
    ck_assert(!locks_are_idle(locks));
    locks_expire_reservations(locks, 100);
    ck_assert(locks_are_idle(locks));

    locks_reserve(locks, reader, 200);
    locks_reserve(locks, reader, 300);
    locks_end_reservation(locks, &reader->age);
    ck_assert(locks_are_idle(locks));
}
END_TEST

static void note_deletion(struct recent_changes *recent, const char *key, uint64_t version)
{
    Row row = row_of(ROW__SPACE__KEYS, bytes_of_text(key), bytes_of(NULL, 0));
    Row *rows[] = {&row};
    Changes changes = CHANGES__INIT;

    changes.rows = rows;
    changes.n_rows = 1;
    recent_changes_note(recent, &changes, version);
}

START_TEST(a_leader_knows_its_recent_deletions_and_assumes_the_worst_of_the_rest)
{
    struct recent_changes recent = recent_changes_after(10, 0);
    Bytes key = bytes_of_text("k");

    ck_assert(recent_changes_may_have_had(&recent, key, 9, false));
    ck_assert(!recent_changes_may_have_had(&recent, key, 10, false));

    note_deletion(&recent, "k", 12);
    for (uint64_t version = 13; version < 2000; version++) {
        note_deletion(&recent, "other", version);
        ck_assert(recent_changes_may_have_had(&recent, key, 11, false));
        ck_assert(!recent_changes_may_have_had(&recent, key, version - 1, false));
    }

    Changes clear = CHANGES__INIT;
    clear.clear = true;
    recent_changes_note(&recent, &clear, 2000);
    ck_assert(recent_changes_may_have_had(&recent, key, 1999, false));
    recent_changes_release(&recent);
}
END_TEST

static struct split split_over(const uint32_t *shards, size_t count)
{
    Op **ops = arena_zeroed(arena, count, sizeof(*ops));

    for (size_t i = 0; i < count; i++) {
        ops[i] = op_of(OP__KIND__COUNT, "");
        ops[i]->shard = shards[i];
    }
    return split_ops(ops, count, SHARDS_MAX, arena);
}

/* Each result's number is the position of its operation. */
static void answer_part(struct split *split, size_t position)
{
    const struct split_part *part = &split->parts[position];
    struct arena *own = arena_create();
    Result **results = arena_zeroed(own, part->op_count, sizeof(*results));

    for (size_t i = 0; i < part->op_count; i++) {
        results[i] = message_create(&result__descriptor, own);
        results[i]->number = part->positions[i];
    }
    ck_assert(!split_set_results(split, position, results, part->op_count - 1, own));
    ck_assert(split_set_results(split, position, results, part->op_count, own));
    arena_release(own);
}

START_TEST(results_and_failures_come_back_in_the_order_of_the_request)
{
    static const uint32_t shards[] = {7, 1023, 7, 1023, 7};
    struct split split = split_over(shards, COUNT_OF(shards));
    Failure failure = FAILURE__INIT;

    ck_assert_uint_eq(split.count, 2);
    answer_part(&split, 1);
    ck_assert(!split_is_complete(&split));
    answer_part(&split, 0);
    ck_assert(split_is_complete(&split));

    failure.op = 1;
    ck_assert_uint_eq(split_failure(&split, 1, &failure, arena)->op, 3);

    Result **results = split_join(&split, arena);
    split_release(&split);
    for (size_t i = 0; i < COUNT_OF(shards); i++) {
        ck_assert_uint_eq((size_t)results[i]->number, i);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, lock_sets_conflict_only_if_one_writes_what_the_other_uses);
    tcase_add_test(tests, attempts_at_one_request_conflict_and_a_sessions_next_request_does_not);
    tcase_add_test(tests, only_an_older_transaction_or_a_single_request_waits_for_a_holder);
    tcase_add_test(tests, a_stream_of_readers_cannot_starve_a_waiting_writer);
    tcase_add_test(tests, waiters_go_on_oldest_first);
    tcase_add_test(tests, a_reservation_stops_only_younger_writers_and_only_for_a_time);
    tcase_add_test(tests, a_leader_knows_its_recent_deletions_and_assumes_the_worst_of_the_rest);
    tcase_add_test(tests, results_and_failures_come_back_in_the_order_of_the_request);
}
