/* A coordinator's transactions take turns on the keys that they write. */
#include "base/prng.h"
#include "command/key_queue.h"
#include "tests/support/suite.h"

enum {
    KEYS = 6,
    KEYS_PER_TURN = 3,
    TURNS = 8,
    STEPS = 5000
};

struct runner {
    struct queue_entry entry; /* first, so that a turn is a runner */
    unsigned keys;            /* one bit for each */
    int joined_at;
};

static struct queue_entry entry_of(Op__Kind kind, const char *keys, struct arena *arena)
{
    Op **ops = NULL;
    size_t count = 0;

    for (const char *key = keys; *key != '\0'; key++) {
        Op *op = message_create(&op__descriptor, arena);
        op->kind = kind;
        op->key = bytes_of(key, 1);
        ARENA_APPEND(arena, ops, count, op);
    }
    return queue_entry_for(ops, count, arena);
}

START_TEST(a_key_that_is_only_read_holds_nobody_up)
{
    struct arena *arena = arena_create();
    struct queue_entry reader = entry_of(OP__KIND__GET, "a", arena);
    struct queue_entry writer = entry_of(OP__KIND__PUT, "a", arena);
    struct key_queue queue;

    key_queue_init(&queue);
    key_queue_join(&queue, &reader);
    key_queue_join(&queue, &writer);
    ck_assert_ptr_eq(key_queue_take(&queue), &reader);
    ck_assert_ptr_eq(key_queue_take(&queue), &writer);
    key_queue_release(&queue);
    arena_release(arena);
}
END_TEST

static bool has_earlier_rival(const struct runner *runners, const struct runner *runner)
{
    for (int i = 0; i < TURNS; i++) {
        if (runners[i].entry.state != ENTRY_OUT && runners[i].joined_at < runner->joined_at &&
            (runners[i].keys & runner->keys) != 0) {
            return true;
        }
    }
    return false;
}

static struct runner draw_runner(struct prng *prng, struct arena *arena)
{
    char keys[KEYS_PER_TURN + 1] = {0};
    unsigned bits = 0;

    for (int i = 0; i < KEYS_PER_TURN; i++) {
        uint64_t key = prng_below(prng, KEYS);
        keys[i] = (char)('a' + key);
        bits |= 1U << key;
    }
    struct runner runner = {.entry = entry_of(OP__KIND__PUT, keys, arena), .keys = bits};
    runner.entry.is_solo = true;
    return runner;
}

START_TEST(a_turn_comes_exactly_when_no_earlier_one_shares_a_key)
{
    struct arena *arena = arena_create();
    struct prng prng = {(uint64_t)_i};
    struct runner runners[TURNS];
    struct key_queue queue;

    key_queue_init(&queue);
    for (int i = 0; i < TURNS; i++) {
        runners[i] = draw_runner(&prng, arena);
    }
    for (int step = 0; step < STEPS; step++) {
        struct runner *runner = &runners[prng_below(&prng, TURNS)];
        if (runner->entry.state == ENTRY_OUT) {
            runner->joined_at = step;
            key_queue_join(&queue, &runner->entry);
        } else {
            key_queue_leave(&queue, &runner->entry);
        }
        if (prng_below(&prng, 2) == 0) {
            key_queue_take(&queue);
        }

        for (int i = 0; i < TURNS; i++) {
            if (runners[i].entry.state != ENTRY_OUT &&
                (runners[i].entry.state == ENTRY_BLOCKED) !=
                    has_earlier_rival(runners, &runners[i])) {
                ck_abort_msg("turn %d is wrong after step %d", i, step);
            }
        }
    }

    for (int i = 0; i < TURNS; i++) {
        key_queue_leave(&queue, &runners[i].entry);
    }
    ck_assert_uint_eq(queue.last_places.count, 0);
    ck_assert_ptr_null(key_queue_take(&queue));
    key_queue_release(&queue);
    arena_release(arena);
}
END_TEST

/* Each word is an entry that writes those keys; `!` after it makes it solo, and `?` only checks.
 * Returns the groups as they are taken, by position, if each leaves before the next is taken. The
 * first entry is under way before the others join. */
static const char *groups_of(const char *words, size_t size_bytes, struct arena *arena)
{
    struct queue_entry *entries = arena_zeroed(arena, strlen(words), sizeof(*entries));
    struct queue_entry *group = NULL;
    const char *text = "";
    struct key_queue queue;

    key_queue_init(&queue);
    for (struct queue_entry *entry = entries; *words != '\0'; entry++) {
        size_t length = strcspn(words, "!? ");

        *entry = entry_of(words[length] == '?' ? OP__KIND__CHECK_EXISTS : OP__KIND__PUT,
                          arena_print(arena, "%.*s", (int)length, words), arena);
        entry->is_solo = words[length] == '!';
        entry->size_bytes = size_bytes;
        key_queue_join(&queue, entry);
        group = group != NULL ? group : key_queue_take(&queue);
        words += length + strspn(words + length, "!? ");
    }

    for (; group != NULL; group = key_queue_take(&queue)) {
        for (struct queue_entry *each = group; each != NULL; each = each->next) {
            text = arena_print(arena, "%s%td%s", text, each - entries, each->next ? "+" : " ");
            key_queue_leave(&queue, each);
        }
    }
    ck_assert_uint_eq(queue.last_places.count, 0);
    key_queue_release(&queue);
    return text;
}

START_TEST(those_that_wait_only_for_each_other_are_taken_as_one_group)
{
    struct arena *arena = arena_create();

    ck_assert_str_eq(groups_of("a a ab b", 1, arena), "0 1+2+3 ");
    ck_assert_str_eq(groups_of("a aa aa", 1, arena), "0 1+2 ");
    ck_assert_str_eq(groups_of("ab a b ab", 1, arena), "0 1 2+3 ");
    ck_assert_str_eq(groups_of("a a b", 1, arena), "0 2 1 ");
    arena_release(arena);
}
END_TEST

START_TEST(a_solo_entry_is_never_in_a_group_and_keeps_its_turn)
{
    struct arena *arena = arena_create();

    ck_assert_str_eq(groups_of("a a a a! a a", 1, arena), "0 1+2 3 4+5 ");
    ck_assert_str_eq(groups_of("a a a? a", 1, arena), "0 2 1+3 ");
    arena_release(arena);
}
END_TEST

START_TEST(a_group_is_bounded_in_bytes_and_in_entries)
{
    struct arena *arena = arena_create();
    const char *many = "a";

    for (int i = 0; i < 258; i++) {
        many = arena_print(arena, "%s a", many);
    }
    ck_assert_ptr_nonnull(strstr(groups_of(many, 1, arena), "+256 257+258 "));
    ck_assert_str_eq(groups_of("a a a a a", 3 * MIB, arena), "0 1+2 3+4 ");
    ck_assert_str_eq(groups_of("a a a", 9 * MIB, arena), "0 1 2 ");
    arena_release(arena);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, those_that_wait_only_for_each_other_are_taken_as_one_group);
    tcase_add_test(tests, a_solo_entry_is_never_in_a_group_and_keeps_its_turn);
    tcase_add_test(tests, a_group_is_bounded_in_bytes_and_in_entries);
    tcase_add_test(tests, a_key_that_is_only_read_holds_nobody_up);
    tcase_add_loop_test(tests, a_turn_comes_exactly_when_no_earlier_one_shares_a_key, 0, 4);
}
