/* Digests of rows, and the verdicts drawn from them. */
#include <ctype.h>

#include "base/memory.h"
#include "replica/digest.h"
#include "tests/support/suite.h"

enum {
    ROWS = 5000,
    VOTERS_MAX = 5
};

/* Rows in memory alone: a layer whose spaces are all cleared never reaches the disk. */
struct sample {
    struct layer layer;
    Applied applied;
};

static void put(struct sample *self, Row__Space space, const char *key, const char *value)
{
    Row row = row_of(space, bytes_of_text(key), bytes_of_text(value));

    layer_put(&self->layer, &row, 0);
}

static struct sample sample_with(Row__Space space, const char *key, const char *value)
{
    struct sample self = {.applied = APPLIED__INIT};

    for (int i = 0; i < SPACE_COUNT; i++) {
        rowset_delete_range(&self.layer.spaces[i], (struct key_range){0}, 0);
    }
    put(&self, space, key, value);
    return self;
}

static Digest *take(const struct sample *self, const RowPosition *from, struct arena *arena)
{
    struct view view = {.layers = {&self->layer}};

    return digest_take(&view, &self->applied, from, arena);
}

/* Releases the sample. */
static uint64_t hash_of(struct sample sample)
{
    struct arena *arena = arena_create();
    uint64_t hash = take(&sample, NULL, arena)->hash;

    arena_release(arena);
    layer_release(&sample.layer);
    return hash;
}

START_TEST(a_digest_depends_on_every_part_of_a_row_and_on_the_key_count)
{
    uint64_t hash = hash_of(sample_with(ROW__SPACE__KEYS, "ab", "cd"));

    ck_assert_uint_ne(hash, hash_of(sample_with(ROW__SPACE__KEYS, "ab", "cx")));
    ck_assert_uint_ne(hash, hash_of(sample_with(ROW__SPACE__KEYS, "ax", "cd")));
    ck_assert_uint_ne(hash, hash_of(sample_with(ROW__SPACE__KEYS, "abc", "d")));
    ck_assert_uint_ne(hash, hash_of(sample_with(ROW__SPACE__FENCES, "ab", "cd")));

    struct sample miscounted = sample_with(ROW__SPACE__KEYS, "ab", "cd");
    miscounted.applied.key_count++;
    ck_assert_uint_ne(hash, hash_of(miscounted));
}
END_TEST

START_TEST(a_deleted_row_leaves_no_trace_in_a_digest)
{
    struct sample sample = sample_with(ROW__SPACE__KEYS, "kept", "1");

    put(&sample, ROW__SPACE__KEYS, "gone", "");
    ck_assert_uint_eq(hash_of(sample), hash_of(sample_with(ROW__SPACE__KEYS, "kept", "1")));
}
END_TEST

START_TEST(slices_are_bounded_and_cover_each_row_once)
{
    struct arena *arena = arena_create();
    struct sample sample = sample_with(ROW__SPACE__KEYS, "", "1");
    const RowPosition *from = NULL;
    uint64_t rows = 0;

    for (int i = 1; i < ROWS; i++) {
        put(&sample, (Row__Space)(i % SPACE_COUNT), arena_print(arena, "%d", i), "1");
    }
    do {
        const Digest *digest = take(&sample, from, arena);
        ck_assert_uint_le(digest->rows, DIGEST_SLICE_BYTES / DIGEST_ROW_OVERHEAD_BYTES);
        ck_assert(row_position_is_valid(digest->next));
        rows += digest->rows;
        from = digest->next;
    } while (from != NULL);

    ck_assert_uint_eq(rows, ROWS);
    layer_release(&sample.layer);
    arena_release(arena);
}
END_TEST

START_TEST(a_position_outside_the_rows_is_invalid)
{
    RowPosition position = ROW_POSITION__INIT;

    position.space = (Row__Space)SPACE_COUNT;
    ck_assert(!row_position_is_valid(&position));
    position.space = ROW__SPACE__KEYS;
    position.key.len = DISK_KEY_MAX_BYTES + 1;
    ck_assert(!row_position_is_valid(&position));
}
END_TEST

/* A voter's answer is a letter for its rows, a capital if its chain is another, or '-' for none.
 * Its verdict is '=' agrees, 'r' rows differ, 'j' journal differs, 'x' disputed, or '-'. */
static const struct {
    const char *answers;
    const char *verdicts;
} judgements[] = {
    {"a", "="},       {"aaa", "==="},     {"baa", "r=="},     {"aAa", "=j="},     {"aa-", "==-"},
    {"a--", "=--"},   {"---", "---"},     {"ab", "xx"},       {"abc", "xxx"},     {"ab-", "xx-"},
    {"aabb", "xxxx"}, {"aab--", "xxx--"}, {"bacaa", "r=r=="}, {"aaab-", "===r-"},
};

static char verdict_of(const Finding *finding)
{
    switch (finding->state) {
    case FINDING__STATE__AGREES:
        return '=';
    case FINDING__STATE__DIFFERS:
        return finding->journal_differs ? 'j' : 'r';
    case FINDING__STATE__DISPUTED:
        return 'x';
    default:
        return '-';
    }
}

START_TEST(only_a_majority_of_all_voters_finds_a_replica_at_fault)
{
    const char *answers = judgements[_i].answers;
    size_t count = strlen(answers);
    struct arena *arena = arena_create();
    const Digest *digests[VOTERS_MAX] = {0};
    Finding *findings[VOTERS_MAX] = {0};
    char verdicts[VOTERS_MAX + 1] = {0};

    for (size_t i = 0; i < count; i++) {
        Digest *digest = message_create(&digest__descriptor, arena);
        digest->hash = (uint64_t)tolower(answers[i]);
        digest->chain = isupper(answers[i]) != 0;
        digests[i] = answers[i] != '-' ? digest : NULL;
        findings[i] = message_create(&finding__descriptor, arena);
    }

    size_t commonest = digests_judge(digests, findings, count);
    for (size_t i = 0; i < count; i++) {
        verdicts[i] = verdict_of(findings[i]);
    }
    ck_assert_str_eq(verdicts, judgements[_i].verdicts);
    ck_assert_uint_eq(commonest, strcspn(answers, "a"));
    arena_release(arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_digest_depends_on_every_part_of_a_row_and_on_the_key_count);
    tcase_add_test(tests, a_deleted_row_leaves_no_trace_in_a_digest);
    tcase_add_test(tests, slices_are_bounded_and_cover_each_row_once);
    tcase_add_test(tests, a_position_outside_the_rows_is_invalid);
    tcase_add_loop_test(tests, only_a_majority_of_all_voters_finds_a_replica_at_fault, 0,
                        COUNT_OF(judgements));
}
