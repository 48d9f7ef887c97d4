/* What entries do to a group's rows, in the flat form and in that of format 1. */
#include "replica/effects.h"

#include "replica/prepared_row.h"
#include "tests/sim/memory_disk.h"
#include "tests/support/suite.h"

enum {
    GROUP = 3,
    TABLE = 1,
    UPTIME_MS = 123456,
    VALUE_BYTES = 5000,
};

static const Bytes txn = {16, (uint8_t *)"0123456789abcdef"};

static struct arena *arena;
static struct memory_disk *disk;
static struct tree *tree;
static struct overlay *overlay;
static Applied applied;

static void set_up(void)
{
    arena = arena_create();
    disk = memory_disk_create(1);
    tree = tree_create(memory_disk_open(disk));
    overlay = tree_open_table(tree, TABLE);
    applied = (Applied)APPLIED__INIT;
}

static void tear_down(void)
{
    tree_destroy(tree);
    memory_disk_destroy(disk);
    arena_release(arena);
}

static Row *key_row(const char *key, const char *value)
{
    Row row = row_of(ROW__SPACE__KEYS, bytes_of_text(key), bytes_of_text(value));

    return arena_copy(arena, &row, sizeof(row));
}

static Bytes entry_of(struct proposal proposal)
{
    struct buffer flat = {0};

    effects_write(&proposal, 2, UPTIME_MS, &flat);
    Bytes entry = arena_copy_bytes(arena, buffer_bytes(&flat));
    buffer_release(&flat);
    return entry;
}

/* Empty if there is no such row. */
static Bytes value_in(struct view view, Row__Space space, Bytes key)
{
    Bytes value;

    return view_get(&view, space, key, &value) ? value : bytes_of(NULL, 0);
}

static bool has(struct view view, const char *key, const char *value)
{
    return bytes_equal(value_in(view, ROW__SPACE__KEYS, bytes_of_text(key)), bytes_of_text(value));
}

/* Deletes "old", writes "new", and has a reply for each of the sessions "s1" and "s2". */
static Prepared *sample_vote(const char *value)
{
    Prepared *vote = message_create(&prepared__descriptor, arena);
    Changes *changes = vote->changes = message_create(&changes__descriptor, arena);

    ARENA_APPEND(arena, vote->participants, vote->n_participants, GROUP);
    ARENA_APPEND(arena, vote->exclusive_locks, vote->n_exclusive_locks, UINT64_MAX);
    ARENA_APPEND(arena, changes->rows, changes->n_rows, key_row("old", ""));
    ARENA_APPEND(arena, changes->rows, changes->n_rows, key_row("new", value));
    changes->key_delta = -7;
    for (uint64_t part = 1; part <= 2; part++) {
        SavedReply *reply = message_create(&saved_reply__descriptor, arena);

        reply->sequence = 10 * part;
        reply->fingerprint = part - 1;
        ARENA_APPEND(arena, reply->results, reply->n_results,
                     message_create(&result__descriptor, arena));
        ARENA_APPEND(arena, vote->replies, vote->n_replies, reply);
        ARENA_APPEND(arena, vote->sessions, vote->n_sessions,
                     bytes_of_text(part == 1 ? "s1" : "s2"));
    }
    return vote;
}

static Bytes stored_form(const Prepared *vote, bool is_format_1)
{
    struct buffer flat = {0};

    prepared_row_write(vote, &flat);
    Bytes row = arena_copy_bytes(arena, buffer_bytes(&flat));
    buffer_release(&flat);
    return is_format_1 ? message_pack(vote, arena) : row;
}

static void prepare(const Prepared *vote, bool is_format_1)
{
    Row rows[] = {*key_row("old", "x"),
                  row_of(ROW__SPACE__PREPARED, txn, stored_form(vote, is_format_1))};

    effects_apply(entry_of((struct proposal){.rows = rows, .row_count = 2}), GROUP, overlay,
                  &applied);
}

static void assert_reply(struct view view, const char *session, uint64_t sequence)
{
    Bytes packed = value_in(view, ROW__SPACE__REPLIES, bytes_of_text(session));
    const SavedReply *reply = message_unpack_stored(&saved_reply__descriptor, packed, arena);

    ck_assert_uint_eq(reply->sequence, sequence);
    ck_assert_uint_eq(reply->saved_at_ms, sequence > 0 ? UPTIME_MS : 0);

    /* The leader reads the first fields by their places. */
    ck_assert(bytes_equal(packed, message_pack(reply, arena)));
}

static void assert_committed(struct view view, const char *value)
{
    ck_assert(has(view, "old", "") && has(view, "new", value));
    ck_assert_uint_eq(value_in(view, ROW__SPACE__PREPARED, txn).len, 0);
    assert_reply(view, "s1", 10);
    assert_reply(view, "s2", 20);
}

START_TEST(an_outcome_of_a_few_bytes_commits_a_vote_of_either_format)
{
    const char *value = arena_print(arena, "%0*d", VALUE_BYTES, 1);
    const Prepared *vote = sample_vote(value);
    Bytes outcome = entry_of((struct proposal){.changes = vote->changes, .vote = txn});
    struct layer pending = {0};
    struct view pending_view = overlay_view(overlay, &pending);

    ck_assert_uint_lt(outcome.len, 40);
    prepare(vote, _i == 1);
    effects_apply_to_layer(outcome, GROUP, &pending_view, &pending, 9);
    assert_committed(pending_view, value);
    ck_assert(has(overlay_view(overlay, NULL), "old", "x"));
    layer_release(&pending);

    effects_apply(outcome, GROUP, overlay, &applied);
    assert_committed(overlay_view(overlay, NULL), value);
}
END_TEST

START_TEST(a_commit_does_not_save_a_reply_that_it_skips)
{
    prepare(sample_vote("v"), false);
    effects_apply(entry_of((struct proposal){.vote = txn, .skipped_replies = bytes_of("\1", 1)}),
                  GROUP, overlay, &applied);
    assert_reply(overlay_view(overlay, NULL), "s1", 0);
    assert_reply(overlay_view(overlay, NULL), "s2", 20);
}
END_TEST

START_TEST(a_stored_vote_reads_as_it_was_written)
{
    Prepared *vote = sample_vote("v");
    RowRange range = ROW_RANGE__INIT;

    range.space = ROW__SPACE__ELEMENTS;
    range.from = bytes_of_text("a");
    range.to = bytes_of_text("b");
    ARENA_APPEND(arena, vote->changes->ranges, vote->changes->n_ranges, &range);
    vote->changes->clear = true;
    vote->changes->restore = 5;
    vote->changes->restoring = true;

    Bytes row = stored_form(vote, _i == 1);
    ck_assert(
        bytes_equal(message_pack(prepared_row_read(row, arena), arena), message_pack(vote, arena)));
    ck_assert_uint_eq(prepared_row_read_head(row, arena)->exclusive_locks[0], UINT64_MAX);
}
END_TEST

START_TEST(an_entry_of_format_1_still_applies)
{
    Effects effects = EFFECTS__INIT;

    overlay_put(overlay, key_row("old", "x"));
    ARENA_APPEND(arena, effects.rows, effects.n_rows, key_row("new", "v"));
    effects.clear = true;
    effects.key_count = 1;
    effects.uptime_ms = UPTIME_MS;
    effects.restore = 5;
    effects.restoring = true;
    effects_apply(message_pack(&effects, arena), GROUP, overlay, &applied);

    ck_assert(has(overlay_view(overlay, NULL), "old", ""));
    ck_assert(has(overlay_view(overlay, NULL), "new", "v"));
    ck_assert(applied.key_count == 1 && applied.uptime_ms == UPTIME_MS);
    ck_assert(applied.restore == 5 && applied.restoring);

    effects_apply(bytes_of(NULL, 0), GROUP, overlay, &applied);
    ck_assert(applied.key_count == 0 && applied.restore == 5);
}
END_TEST

START_TEST(an_entry_deletes_its_ranges_before_it_writes_its_rows)
{
    Changes changes = CHANGES__INIT;
    RowRange range = ROW_RANGE__INIT;

    overlay_put(overlay, key_row("b", "x"));
    overlay_put(overlay, key_row("d", "x"));
    range.from = bytes_of_text("a");
    range.to = bytes_of_text("d");
    ARENA_APPEND(arena, changes.rows, changes.n_rows, key_row("c", "v"));
    ARENA_APPEND(arena, changes.ranges, changes.n_ranges, &range);
    effects_apply(entry_of((struct proposal){.changes = &changes}), GROUP, overlay, &applied);

    struct view view = overlay_view(overlay, NULL);
    ck_assert(has(view, "b", "") && has(view, "c", "v") && has(view, "d", "x"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, an_outcome_of_a_few_bytes_commits_a_vote_of_either_format, 0, 2);
    tcase_add_test(tests, a_commit_does_not_save_a_reply_that_it_skips);
    tcase_add_loop_test(tests, a_stored_vote_reads_as_it_was_written, 0, 2);
    tcase_add_test(tests, an_entry_of_format_1_still_applies);
    tcase_add_test(tests, an_entry_deletes_its_ranges_before_it_writes_its_rows);
}
