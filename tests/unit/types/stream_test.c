/* Streams: trimming, compared with a plain array, and what the commands cost at any length. */
#include "types/stream_group.h"

#include "command/args.h"
#include "command/reply.h"
#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"

enum {
    IDS_MAX = 60000,

    /* With this limit on values each entry is a block, so 10,000 fill all levels. */
    SCALED_VALUE_MAX_BYTES = 32,
};

static struct memory_shard shard;
static struct arena *arena;
static struct prng prng;
static size_t value_max_bytes;

static struct kv_txn txn;
static struct stream_head stream;
static size_t seeks;

/* The times of the entries, from `model_first` up to `model_end`. */
static uint64_t model[IDS_MAX];
static size_t model_first;
static size_t model_end;

static void set_up(void)
{
    arena = arena_create();
    value_max_bytes = VALUE_MAX_BYTES;
}

static void tear_down(void)
{
    memory_shard_release(&shard);
    arena_release(arena);
}

static bool count_seek(void *context, Row__Space space, struct key_range range,
                       enum direction direction, Bytes *key, Bytes *value)
{
    seeks++;
    return memory_shard_seek(context, space, range, direction, key, value);
}

static void begin(void)
{
    struct kv_source source = memory_shard_source(&shard);

    source.seek = count_seek;
    source.value_max_bytes = value_max_bytes;
    seeks = 0;
    kv_txn_begin(&txn, &source, cost_limit(TRANSACTION_MAX_BYTES), arena_create());
    stream = stream_load(&txn, kv_open(&txn, bytes_of_text("s"), NEED_LENGTH));
}

/* Returns how many rows and ranges it wrote. */
static size_t commit(void)
{
    ck_assert_int_eq(txn.trouble, FAILURE__REASON__NONE);

    Changes changes = kv_txn_changes(&txn);
    memory_shard_apply(&shard, &changes);
    kv_txn_release(&txn);
    arena_release(txn.arena);
    return changes.n_rows + changes.n_ranges;
}

static void append(size_t count)
{
    uint8_t room[2 * sizeof(uint32_t) + 2] = {0, 0, 0, 1, 'f', 0, 0, 0, 1, 'v'};

    for (size_t i = 0; i < count; i++) {
        struct stream_id id = {stream.last_id.ms + 1 + prng_below(&prng, 2), 0};

        stream_append(&stream, id, bytes_of(room, sizeof(room)));
        if (model_end < IDS_MAX) {
            model[model_end++] = id.ms;
        }
    }
}

static void fill(size_t count)
{
    for (size_t step = 0; count > 0; count -= step) {
        step = min_u64(count, 10000);
        begin();
        append(step);
        commit();
    }
}

static size_t element_rows(void)
{
    size_t count = 0;

    for (const struct rowset_row *row = rowset_first(&shard.spaces[ROW__SPACE__ELEMENTS]);
         row != NULL; row = rowset_next(row)) {
        count += row->value.len > 0;
    }
    return count;
}

static size_t model_length(void)
{
    return model_end - model_first;
}

/* Mostly small, at times in the thousands. */
static size_t any_amount(size_t most)
{
    static const size_t scales[] = {3, 3, 3, 30, 30, 30, 150, 150, 300, 2500};

    return min_u64(most, prng_below(&prng, scales[prng_below(&prng, COUNT_OF(scales))]));
}

static void delete_some(void)
{
    size_t count = any_amount(min_u64(model_length(), 250));
    size_t room = model_length() - count;
    size_t places[] = {0, room, prng_below(&prng, room + 1)};
    uint64_t *at = model + model_first + places[prng_below(&prng, COUNT_OF(places))];
    size_t deleted = 0;

    for (size_t i = 0; i < count; i++) {
        deleted += stream_delete(&stream, (struct stream_id){at[i], 0});
        deleted += stream_delete(&stream, (struct stream_id){at[i], 0});
    }
    ck_assert_uint_eq(deleted, count);
    model_end -= count;
    memmove(at, at + count, (size_t)(model + model_end - at) * sizeof(*at));
}

static void trim_some(void)
{
    size_t wanted = any_amount(model_length());
    struct stream_trim trim = {
        .is_by_id = prng_below(&prng, 2),
        .max_length = model_length() - wanted,
        .min_id = {wanted > 0 ? model[model_first + wanted - 1] : 0, 1},
        .is_approximate = prng_below(&prng, 3) == 0,
    };

    if (trim.is_approximate && prng_below(&prng, 2) == 0) {
        trim.limit = 1 + any_amount(IDS_MAX);
        wanted = min_u64(wanted, trim.limit);
    }

    uint64_t taken = stream_trim(&stream, &trim);
    ck_assert_uint_le(taken, wanted);
    ck_assert_uint_ge(taken + (trim.is_approximate ? BLOCK_ENTRIES : 0), wanted);
    model_first += taken;
}

static void take_random_step(void)
{
    uint64_t luck = prng_below(&prng, 10);

    if (luck < 3) {
        append(any_amount(IDS_MAX - model_end));
    } else if (luck < 5) {
        delete_some();
    } else if (luck < 6) {
        uint64_t last = model_length() > 0 ? model[model_end - 1] : 0;
        stream_set_last_id(&stream, (struct stream_id){last, 0});
    } else {
        trim_some();
    }
    ck_assert_uint_eq(stream.length, model_length());
    ck_assert_uint_eq(stream.first_id.ms, model_length() > 0 ? model[model_first] : 0);
}

START_TEST(trims_and_deletions_agree_with_an_array_and_leave_no_row_behind)
{
    prng.state = (uint64_t)_i + 1;
    value_max_bytes = _i % 2 == 0 ? VALUE_MAX_BYTES : SCALED_VALUE_MAX_BYTES;
    fill(_i < 2 ? 21000 : 200);
    for (int round = 0; round < 250; round++) {
        begin();
        for (uint64_t steps = 1 + prng_below(&prng, 2); steps > 0; steps--) {
            take_random_step();
        }
        commit();
    }

    begin();
    struct stream_cursor cursor =
        stream_entries(&stream, stream_range_from(STREAM_ID_MIN), FORWARD);
    while (stream_cursor_next(&cursor) && cursor.id.ms == model[model_first]) {
        model_first++;
    }
    stream_cursor_release(&cursor);
    ck_assert_uint_eq(model_length(), 0);
    stream_trim(&stream, &(struct stream_trim){0});
    commit();
    ck_assert_uint_eq(element_rows(), 0);
}
END_TEST

START_TEST(a_trim_of_any_size_reads_a_few_hundred_rows_and_writes_a_few)
{
    value_max_bytes = SCALED_VALUE_MAX_BYTES;
    fill(30500);

    begin();
    struct stream_trim trim = {.is_by_id = _i, .max_length = 502, .min_id = {model[29998], 0}};
    ck_assert_uint_eq(stream_trim(&stream, &trim), 29998);
    ck_assert_uint_le(seeks, BLOCK_LEVELS * BLOCK_FANOUT + BLOCK_ENTRIES);
    ck_assert_uint_le(commit(), 2 + 2 * BLOCK_LEVELS);
}
END_TEST

START_TEST(appending_to_a_capped_stream_reads_about_one_row)
{
    size_t read = 0;
    size_t written = 0;

    fill(12000);
    for (int i = 0; i < 1000; i++) {
        begin();
        append(1);
        stream_trim(&stream, &(struct stream_trim){.max_length = 12000, .is_approximate = _i});
        read += seeks;
        written += commit();
    }
    ck_assert_uint_le(read, 1100);
    ck_assert_uint_le(written, _i ? 2100 : 3100);
}
END_TEST

static struct shard_outcome outcome;

/* The line is split at its spaces. */
static void submit(const char *line)
{
    struct args args = {0};

    for (const char *at = line; *at != '\0'; at += strspn(at, " ")) {
        ARENA_APPEND(arena, args.at, args.count, bytes_of(at, strcspn(at, " ")));
        at += strcspn(at, " ");
    }

    Op *op = op_create(OP__KIND__COMMAND, bytes_of_text("s"), arena);
    op->flags = OP__FLAG__WRITES;
    op->value = args_pack(args, arena);
    outcome = memory_shard_run(&shard, &op, 1, arena);
}

/* Returns the reply's first element. */
static struct reply_element run(const char *line)
{
    struct reply_element first = {0};

    submit(line);
    ck_assert_ptr_null(outcome.failure);

    Bytes reply = outcome.results[0]->value;
    reply_next(&reply, &first);
    return first;
}

static void expect_text(const char *line, const char *part)
{
    Bytes text = run(line).bytes;

    ck_assert_ptr_nonnull(strstr(arena_print(arena, "%.*s", (int)text.len, text.data), part));
}

static void expect_refusal(const char *line, const char *part)
{
    submit(line);
    ck_assert_ptr_nonnull(outcome.failure);
    ck_assert_ptr_nonnull(strstr(failure_describe(outcome.failure, arena), part));
}

START_TEST(ids_use_the_time_of_the_transaction_and_grow_when_it_goes_back)
{
    shard.now_ms = 5000;
    expect_text("XADD s * f v", "5000-0");
    expect_text("XADD s * f v", "5000-1");
    shard.now_ms = 4000;
    expect_text("XADD s * f v", "5000-2");
    run("XADD s 6000-18446744073709551615 f v");
    expect_text("XADD s * f v", "6001-0");
    shard.now_ms = 7000;
    expect_text("XADD s * f v", "7000-0");
}
END_TEST

START_TEST(a_consumer_that_finds_nothing_writes_nothing)
{
    fill(3);
    run("XGROUP CREATE s g 0");
    run("XREADGROUP GROUP g c COUNT 2 NOACK STREAMS s >");
    run(arena_print(arena, "XDEL s %d", (int)model[2]));

    static const char *const lines[] = {
        "XREADGROUP GROUP g c STREAMS s >",
        "XREADGROUP GROUP g new STREAMS s >",
        "XREADGROUP GROUP g c STREAMS s 0",
        "XAUTOCLAIM s g c 0 0",
        "XACK s g 1",
        "XTRIM s MAXLEN 2",
    };
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        ck_assert_int_ne(run(lines[i]).type, REPLY_ERROR);
        ck_assert_uint_eq(outcome.changes.n_rows + outcome.changes.n_ranges, 0);
    }
}
END_TEST

START_TEST(a_long_backlog_is_delivered_and_claimed_in_parts)
{
    fill(12000);
    run("XGROUP CREATE s g 0");
    run("XREADGROUP GROUP g c STREAMS s >");
    ck_assert_int_eq(run("XPENDING s g - + 99999 c").number, 10000);
    run("XREADGROUP GROUP g c STREAMS s >");
    ck_assert_int_eq(run("XPENDING s g - + 99999 c").number, 12000);

    run("XAUTOCLAIM s g d 0 0 COUNT 99999");
    int64_t claimed = run("XPENDING s g - + 99999 d").number;
    ck_assert(claimed > 1000 && claimed < 12000);
    ck_assert_int_eq(run("XGROUP DELCONSUMER s g d").number, claimed);

    ck_assert_int_eq(run("XGROUP DESTROY s g").number, 1);
    ck_assert_uint_le(outcome.changes.n_rows + outcome.changes.n_ranges, 3);
    run("XTRIM s MAXLEN 0");
    ck_assert_uint_eq(element_rows(), 0);
}
END_TEST

START_TEST(what_is_past_a_limit_is_refused_with_that_limit)
{
    char *large = arena_zeroed(arena, VALUE_MAX_BYTES, 1);

    fill(1);
    run("XGROUP CREATE s g 0");
    memset(large, 'x', KEY_MAX_BYTES + 1);
    expect_refusal(arena_print(arena, "XGROUP CREATE s %s 0", large), "is 8 KiB");
    expect_refusal(arena_print(arena, "XREADGROUP GROUP g %s STREAMS s >", large), "is 8 KiB");
    memset(large, 'x', VALUE_MAX_BYTES - 1);
    expect_refusal(arena_print(arena, "XADD s * f %s", large), "the limit is 16777216");

    begin();
    stream.length = 10000000;
    stream_save(&stream);
    commit();
    expect_refusal("XRANGE s - +", "use COUNT");
    expect_refusal("XREAD STREAMS s 0", "use COUNT");
    ck_assert_int_eq(run("XRANGE s - + COUNT 5").number, 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, trims_and_deletions_agree_with_an_array_and_leave_no_row_behind, 0,
                        4);
    tcase_add_loop_test(tests, a_trim_of_any_size_reads_a_few_hundred_rows_and_writes_a_few, 0, 2);
    tcase_add_loop_test(tests, appending_to_a_capped_stream_reads_about_one_row, 0, 2);
    tcase_add_test(tests, ids_use_the_time_of_the_transaction_and_grow_when_it_goes_back);
    tcase_add_test(tests, a_consumer_that_finds_nothing_writes_nothing);
    tcase_add_test(tests, a_long_backlog_is_delivered_and_claimed_in_parts);
    tcase_add_test(tests, what_is_past_a_limit_is_refused_with_that_limit);
}
