/* Checking passwords off the event loop: what costs a slow hash, and what does not. */
#include "transport/password_checker.h"

#include "access/password.h"
#include "tests/support/suite.h"

static struct arena *arena;
static struct loop *loop;
static struct password_checker *checker;
static const PasswordHash *stored;

static size_t submitted;
static size_t answered;
static size_t counts[PASSWORD_UNCHECKED + 1];
static uint64_t last_ticket;

static void set_up(void)
{
    static const uint8_t salt[PASSWORD_SALT_BYTES] = {1};
    struct error error;

    arena = arena_create();
    loop = loop_create(3600 * SECOND_US, &error);
    checker = password_checker_create(loop, NEVER);
    stored = password_hash(bytes_of_text("right"), salt, arena);
}

static void tear_down(void)
{
    password_checker_destroy(checker);
    loop_destroy(loop);
    arena_release(arena);
}

static void on_verdict(void *context, uint64_t ticket, enum password_verdict verdict)
{
    (void)context;
    answered++;
    counts[verdict]++;
    last_ticket = ticket;
}

static bool submit(const PasswordHash *hash, const char *password)
{
    struct password_check check = {hash, bytes_of_text(password), on_verdict, NULL, submitted + 1};
    bool is_taken = password_checker_submit(checker, &check);

    submitted += is_taken;
    return is_taken;
}

static void settle(void)
{
    while (answered < submitted) {
        loop_wait(loop, NEVER);
    }
}

START_TEST(many_connections_at_once_cost_one_hash_and_the_queue_is_bounded)
{
    password_checker_destroy(checker);
    checker = password_checker_create(loop, MILLISECOND_US);

    while (submit(stored, "right")) {
    }
    ck_assert_uint_eq(submitted, PASSWORD_CHECKS_MAX);
    ck_assert_uint_eq(answered, 0);

    settle();
    ck_assert_uint_eq(counts[PASSWORD_RIGHT], PASSWORD_CHECKS_MAX);
    ck_assert_uint_eq(password_checker_hash_count(checker), 1);
}
END_TEST

START_TEST(a_wrong_password_and_an_unknown_user_each_cost_a_hash_every_time)
{
    PasswordHash decoy = password_decoy();
    struct error error;

    submit(stored, "right");
    submit(stored, "wrong");
    submit(stored, "wrong");
    submit(NULL, "right");
    settle();
    ck_assert_uint_eq(counts[PASSWORD_WRONG], 3);
    ck_assert_uint_eq(password_checker_hash_count(checker), 4);

    ck_assert(password_hash_validate(&decoy, &error));
    ck_assert(decoy.cost_log2 == stored->cost_log2 && decoy.block_size == stored->block_size);
}
END_TEST

START_TEST(a_remembered_password_passes_guesses_at_others_but_not_at_its_own_user)
{
    submit(stored, "right");
    settle();

    submit(NULL, "guess");
    submit(stored, "right");
    settle();
    ck_assert_uint_eq(last_ticket, submitted - 1);

    submit(stored, "guess");
    submit(stored, "right");
    settle();
    ck_assert_uint_eq(last_ticket, submitted);
    ck_assert_uint_eq(counts[PASSWORD_RIGHT], 3);
}
END_TEST

START_TEST(a_check_that_has_waited_too_long_is_given_up)
{
    password_checker_destroy(checker);
    checker = password_checker_create(loop, MILLISECOND_US);

    submit(NULL, "guess");
    submit(stored, "right");
    for (uint64_t late_us = loop_now_us() + 2 * MILLISECOND_US; loop_now_us() < late_us;) {
    }
    settle();
    ck_assert_uint_eq(counts[PASSWORD_UNCHECKED], 1);
    ck_assert_uint_eq(password_checker_hash_count(checker), 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_set_timeout(tests, 60);
    tcase_add_test(tests, many_connections_at_once_cost_one_hash_and_the_queue_is_bounded);
    tcase_add_test(tests, a_wrong_password_and_an_unknown_user_each_cost_a_hash_every_time);
    tcase_add_test(tests, a_remembered_password_passes_guesses_at_others_but_not_at_its_own_user);
    tcase_add_test(tests, a_check_that_has_waited_too_long_is_given_up);
}
