/* What a backup makes of a flush that fails. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/bulk/destination.h"
#include "tests/unit/suite.h"

/* EROFS comes from a file system that has shut itself down after an error. */
static const int failures[] = {EIO, ENOSPC, EROFS};

static int flush_errno;

/* Takes the place of the C library's. */
int fsync(int fd)
{
    (void)fd;
    errno = flush_errno;
    return -1;
}

static bool backup_appears(int failure)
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

    ck_assert_int_eq(unlink(path) == 0, is_committed);
    ck_assert_int_eq(rmdir(directory), 0);
    arena_release(arena);
    return is_committed;
}

START_TEST(a_backup_whose_flush_fails_is_not_made)
{
    ck_assert(!backup_appears(failures[_i]));
}
END_TEST

START_TEST(a_backup_is_made_where_there_is_nothing_to_flush)
{
    ck_assert(backup_appears(EINVAL));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_backup_whose_flush_fails_is_not_made, 0, COUNT_OF(failures));
    tcase_add_test(tests, a_backup_is_made_where_there_is_nothing_to_flush);
}
