/* When a backup flushes, and what it makes of a flush that fails. */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/commands/bulk/destination.h"
#include "tests/support/suite.h"

/* EROFS comes from a file system that has shut itself down after an error. */
static const int failures[] = {EIO, ENOSPC, EROFS};

static int flush_errno;
static int good_flushes;
static size_t flushed_bytes;

/* Takes the place of the C library's. */
int fsync(int fd)
{
    struct stat status;

    ck_assert_int_eq(fstat(fd, &status), 0);
    flushed_bytes = (size_t)status.st_size;
    errno = flush_errno;
    return good_flushes-- > 0 ? 0 : -1;
}

struct ending {
    bool is_committed;
    bool is_in_place;
};

static struct ending commit_with(int failure)
{
    char directory[] = "/tmp/ringvote-destination-XXXXXX";
    struct arena *arena = arena_create();
    struct destination destination;
    struct error error;

    ck_assert_ptr_nonnull(mkdtemp(directory));
    const char *path = arena_print(arena, "%s/backup", directory);
    ck_assert(destination_open(&destination, path, arena, &error));
    flush_errno = failure;
    bool is_committed = destination_commit(&destination, &error);
    destination_close(&destination);

    ck_assert_int_eq(unlink(path) == 0, destination.is_in_place);
    ck_assert_int_eq(rmdir(directory), 0);
    arena_release(arena);
    return (struct ending){is_committed, destination.is_in_place};
}

START_TEST(a_backup_whose_flush_fails_is_not_made)
{
    struct ending ending = commit_with(failures[_i]);

    ck_assert(!ending.is_committed && !ending.is_in_place);
}
END_TEST

START_TEST(a_backup_whose_directory_fails_to_flush_is_an_error_and_known_to_be_in_place)
{
    good_flushes = 1;
    struct ending ending = commit_with(EIO);

    ck_assert(!ending.is_committed && ending.is_in_place);
}
END_TEST

START_TEST(a_backup_is_made_where_there_is_nothing_to_flush)
{
    struct ending ending = commit_with(EINVAL);

    ck_assert(ending.is_committed && ending.is_in_place);
}
END_TEST

enum {
    PIECE_BYTES = 100 * 1000,
    PIECES = 100
};

/* Returns how many pieces were accepted. The file never gets a name. */
static size_t write_pieces(struct error *error)
{
    static const char piece[PIECE_BYTES];
    struct arena *arena = arena_create();
    struct destination destination;
    size_t count = 0;

    ck_assert(destination_open(&destination, "/tmp/ringvote-never-committed", arena, error));
    while (count < PIECES && fwrite(piece, sizeof(piece), 1, destination.stream) == 1 &&
           destination_advance(&destination, sizeof(piece), error)) {
        count++;
        ck_assert_uint_lt(count * sizeof(piece) - flushed_bytes, INCREMENTAL_SYNC_STEP_BYTES);
    }
    destination_close(&destination);
    arena_release(arena);
    return count;
}

START_TEST(a_backup_never_leaves_a_whole_step_unflushed)
{
    struct error error;

    good_flushes = 2;
    flush_errno = EIO;
    ck_assert_uint_eq(write_pieces(&error), PIECES);
    ck_assert_int_eq(good_flushes, 0);
}
END_TEST

START_TEST(a_backup_stops_at_the_first_step_that_fails_to_flush)
{
    struct error error;

    flush_errno = failures[_i];
    ck_assert_uint_eq(write_pieces(&error), INCREMENTAL_SYNC_STEP_BYTES / PIECE_BYTES);
    ck_assert_ptr_nonnull(strstr(error.text, strerror(failures[_i])));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_backup_never_leaves_a_whole_step_unflushed);
    tcase_add_loop_test(tests, a_backup_stops_at_the_first_step_that_fails_to_flush, 0,
                        COUNT_OF(failures));
    tcase_add_loop_test(tests, a_backup_whose_flush_fails_is_not_made, 0, COUNT_OF(failures));
    tcase_add_test(tests,
                   a_backup_whose_directory_fails_to_flush_is_an_error_and_known_to_be_in_place);
    tcase_add_test(tests, a_backup_is_made_where_there_is_nothing_to_flush);
}
