/* What databases do to a shard's rows. Their commands are compared with Redis in tests/cluster. */
#include "base/checksum.h"
#include "base/memory.h"
#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"
#include "types/elements.h"
#include "types/kv_cursor.h"

enum {
    NOW_MS = 1000
};

static struct arena *arena;
static struct memory_shard shard;
static struct kv_txn txn;

static void begin(void)
{
    struct kv_source source = memory_shard_source(&shard);

    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
}

/* And begins the next. */
static Changes commit(void)
{
    Changes changes = kv_txn_changes(&txn);

    kv_txn_release(&txn);
    memory_shard_apply(&shard, &changes);
    begin();
    return changes;
}

static void set_up(void)
{
    arena = arena_create();
    shard = (struct memory_shard){.now_ms = NOW_MS};
    begin();
}

static void tear_down(void)
{
    kv_txn_release(&txn);
    memory_shard_release(&shard);
    arena_release(arena);
}

static struct kv_key *open_in(uint32_t database, const char *name)
{
    return kv_open_in(&txn, database, bytes_of_text(name), NEED_VALUE);
}

static void put(uint32_t database, const char *name, int64_t expiry_ms)
{
    Bytes value = bytes_of_text("value");

    kv_put(&txn, open_in(database, name), value, checksum_of(value), expiry_ms);
}

/* A hash that expires, and so has a row in each of three spaces. */
static void put_hash(uint32_t database)
{
    struct kv_key *key = open_in(database, "hash");

    kv_create(&txn, key, KEY_TYPE__HASH);
    element_put(&txn, key, &(struct element){.name = bytes_of_text("field")});
    elements_set_size(&txn, key, 1);
    kv_set_expiry(&txn, key, 2 * NOW_MS);
}

static int64_t count_in(uint32_t database)
{
    txn.database = database;
    return kv_count(&txn);
}

static const char *names_in(uint32_t database, enum direction direction)
{
    const char *names = "";

    txn.database = database;
    struct kv_cursor cursor = kv_cursor_over(&txn, (struct key_range){0}, direction);
    while (kv_cursor_next(&cursor)) {
        names = arena_print(arena, "%s[%.*s]", names, (int)cursor.name.len, cursor.name.data);
    }
    kv_cursor_release(&cursor);
    return names;
}

START_TEST(a_cursor_keeps_to_its_database_among_stored_and_open_keys)
{
    for (uint32_t database = 0; database <= 2; database++) {
        put(database, "", 0);
        put(database, "\xff", 0);
    }
    commit();
    for (uint32_t database = 0; database <= 2; database++) {
        put(database, arena_print(arena, "%u", database), 0);
    }

    ck_assert_str_eq(names_in(0, FORWARD), "[][0][\xff]");
    ck_assert_str_eq(names_in(1, FORWARD), "[][1][\xff]");
    ck_assert_str_eq(names_in(1, BACKWARD), "[\xff][1][]");
    ck_assert_str_eq(names_in(3, BACKWARD), "");
}
END_TEST

START_TEST(a_flush_takes_the_keys_expiries_and_elements_of_its_database_alone)
{
    static const uint32_t databases[] = {0, 1, 2, DATABASE_COUNT - 1, DATABASE_SYSTEM};
    uint32_t flushed = databases[_i];

    for (size_t i = 0; i < COUNT_OF(databases); i++) {
        put_hash(databases[i]);
    }
    commit();
    txn.database = flushed;
    kv_clear(&txn);

    Changes changes = commit();
    ck_assert(changes_replace_keys(&changes) && changes.n_rows == 0);
    ck_assert_uint_eq(shard.key_count, 3);
    ck_assert_uint_eq(shard.spaces[ROW__SPACE__EXPIRIES].count, 4);
    ck_assert_uint_eq(shard.spaces[ROW__SPACE__ELEMENTS].count, 4);
    for (size_t i = 0; i < COUNT_OF(databases); i++) {
        ck_assert_int_eq(count_in(databases[i]), databases[i] != flushed);
        ck_assert(open_in(databases[i], "hash")->present == (databases[i] != flushed));
    }
}
END_TEST

START_TEST(flushing_all_databases_leaves_that_of_the_system)
{
    put_hash(0);
    put_hash(3);
    put_hash(DATABASE_SYSTEM);
    commit();
    kv_clear_all(&txn);
    commit();

    ck_assert_uint_eq(shard.key_count, 0);
    ck_assert_uint_eq(shard.spaces[ROW__SPACE__ELEMENTS].count, 1);
    ck_assert(open_in(DATABASE_SYSTEM, "hash")->present);
}
END_TEST

START_TEST(a_swap_writes_one_row_and_raises_the_versions_of_its_two_databases)
{
    put(0, "a", 0);
    put(1, "b", 0);
    put(2, "c", 0);
    put(3, "d", 0);
    commit();

    uint64_t version = open_in(3, "d")->record.version;
    kv_swap(&txn, 0, 1);
    kv_swap(&txn, 1, 2);
    Changes changes = commit();
    ck_assert(changes.n_rows == 1 && changes.n_ranges == 0 && changes_replace_keys(&changes));

    const char *const names[] = {"b", "c", "a", "d"};
    for (uint32_t database = 0; database < COUNT_OF(names); database++) {
        const struct kv_key *key = open_in(database, names[database]);

        ck_assert(key->present && kv_database_of(&txn, key) == database);
        ck_assert((key->record.version > version) == (database != 3));
    }
}
END_TEST

START_TEST(a_key_that_is_not_due_hides_no_expired_key_of_a_later_database)
{
    struct expired_key keys[4];
    int64_t next_ms = 0;

    put(0, "late", INT64_MAX);
    put(2, "due", NOW_MS + 1);
    put(2, "next", NOW_MS + 5);
    put(DATABASE_SYSTEM, "receipt", NOW_MS + 1);
    shard.now_ms = NOW_MS + 1;
    commit();

    ck_assert_uint_eq(kv_expired_keys(&txn.source, keys, COUNT_OF(keys), arena, &next_ms), 2);
    ck_assert(keys[0].keyspace == 2 && bytes_equal(keys[0].name, bytes_of_text("due")));
    ck_assert(keys[1].keyspace == DATABASE_SYSTEM && next_ms == NOW_MS + 5);
    ck_assert(count_in(0) == 1 && count_in(1) == 0 && count_in(2) == 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_cursor_keeps_to_its_database_among_stored_and_open_keys);
    tcase_add_loop_test(tests, a_flush_takes_the_keys_expiries_and_elements_of_its_database_alone,
                        0, 4);
    tcase_add_test(tests, flushing_all_databases_leaves_that_of_the_system);
    tcase_add_test(tests, a_swap_writes_one_row_and_raises_the_versions_of_its_two_databases);
    tcase_add_test(tests, a_key_that_is_not_due_hides_no_expired_key_of_a_later_database);
}
