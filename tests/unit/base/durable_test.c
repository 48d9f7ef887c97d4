/* Replacing a file, and backing off. */
#include <errno.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/backoff.h"
#include "base/durable.h"
#include "tests/support/store_fixture.h"

static struct fixture fixture;

/* A store's directory will do for any other. */
static void enter_scratch(void)
{
    fixture = fixture_create();
    fixture_open(&fixture);
    fixture_close(&fixture);
    ck_assert_int_eq(chdir(fixture.options.directory), 0);
}

static void expect_only(const char *text)
{
    struct buffer contents = fixture_read_file(&fixture, "file");

    ck_assert(bytes_equal(buffer_bytes(&contents), bytes_of_text(text)));
    ck_assert_int_ne(access("file.new", F_OK), 0);
    buffer_release(&contents);
}

START_TEST(a_temporary_file_that_was_left_behind_lends_the_new_file_nothing)
{
    struct stat status;

    enter_scratch();
    ck_assert(durable_write(AT_FDCWD, "file.new", bytes_of_text("left behind"), ACCESSPERMS));
    ck_assert(durable_replace(AT_FDCWD, "file", bytes_of_text("new"), S_IRUSR));

    expect_only("new");
    ck_assert_int_eq(stat("file", &status), 0);
    ck_assert_uint_eq(status.st_mode & ACCESSPERMS, S_IRUSR);
}
END_TEST

START_TEST(a_write_that_stops_halfway_keeps_the_old_file_and_gives_its_cause)
{
    struct rlimit limit;

    enter_scratch();
    ck_assert(durable_replace(AT_FDCWD, "file", bytes_of_text("old"), S_IRUSR));

    signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &limit);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){KIB, limit.rlim_max});
    bool replaced = durable_replace(AT_FDCWD, "file", fixture_noise(1, 2 * KIB), S_IRUSR);
    int cause = errno;
    setrlimit(RLIMIT_FSIZE, &limit);

    ck_assert(!replaced);
    ck_assert_int_eq(cause, EFBIG);
    expect_only("old");
}
END_TEST

START_TEST(a_backoff_doubles_up_to_its_limit_and_stays_there)
{
    uint64_t expected_us = 3;

    for (uint64_t doublings = 0; doublings < 200; doublings++) {
        ck_assert_uint_eq(backoff_us(3, 1000, doublings), expected_us);
        expected_us = min_u64(2 * expected_us, 1000);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    fixture_use_scratch_directory(tests);
    tcase_add_test(tests, a_temporary_file_that_was_left_behind_lends_the_new_file_nothing);
    tcase_add_test(tests, a_write_that_stops_halfway_keeps_the_old_file_and_gives_its_cause);
    tcase_add_test(tests, a_backoff_doubles_up_to_its_limit_and_stays_there);
}
