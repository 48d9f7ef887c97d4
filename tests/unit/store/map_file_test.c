/* kvd's directory. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/checksum.h"
#include "store/map_file.h"
#include "tests/support/suite.h"

enum {
    VERSION_OFFSET = 8,
    FILE_ROOM_BYTES = 1024,
};

static char directory[] = "/tmp/ringvote-map-XXXXXX";
static struct error error;

static void save_a_map(void)
{
    ck_assert_ptr_nonnull(mkdtemp(directory));
    ck_assert_int_eq(chdir(directory), 0);

    struct map_file *file = map_file_open(directory, "c", "n1", &error);
    map_file_save(file, bytes_of_text("older"));
    map_file_save(file, bytes_of_text("newer"));
    map_file_close(file);
}

static void remove_directory(void)
{
    unlink("map");
    unlink("lock");
    ck_assert_int_eq(rmdir(directory), 0);
}

static void check_loads(const char *expected)
{
    struct map_file *file = map_file_open(directory, "c", "n1", &error);
    struct arena *arena = arena_create();

    ck_assert_msg(file != NULL, "%s", error.text);
    ck_assert(bytes_equal(map_file_load(file, arena), bytes_of_text(expected)));
    arena_release(arena);
    map_file_close(file);
}

static void check_is_refused(const char *cluster_name, const char *reason)
{
    ck_assert_ptr_null(map_file_open(directory, cluster_name, "n1", &error));
    ck_assert_msg(strstr(error.text, reason) != NULL, "%s", error.text);
}

static void raise_version(bool with_checksum)
{
    uint8_t contents[FILE_ROOM_BYTES];
    int file = open("map", O_RDWR);
    size_t size = (size_t)read(file, contents, sizeof(contents));
    size_t checked = size - sizeof(uint64_t);

    bytes_write_u32(contents + VERSION_OFFSET, 3);
    if (with_checksum) {
        bytes_write_u64(contents + checked, hash_bytes(bytes_of(contents, checked), 0));
    }
    ck_assert_int_eq(pwrite(file, contents, size, 0), (ssize_t)size);
    close(file);
}

START_TEST(a_directory_that_is_locked_or_foreign_is_refused_and_left_alone)
{
    struct map_file *holder = map_file_open(directory, "c", "n1", &error);

    check_is_refused("c", "is locked");
    map_file_close(holder);
    check_is_refused("other", "belongs to node n1 of cluster 'c'");
    check_loads("newer");
}
END_TEST

START_TEST(a_damaged_file_is_ignored)
{
    raise_version(false);
    check_loads("");
}
END_TEST

START_TEST(a_newer_format_is_refused)
{
    raise_version(true);
    check_is_refused("c", "format version 3, which is newer");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, save_a_map, remove_directory);
    tcase_add_test(tests, a_directory_that_is_locked_or_foreign_is_refused_and_left_alone);
    tcase_add_test(tests, a_damaged_file_is_ignored);
    tcase_add_test(tests, a_newer_format_is_refused);
}
