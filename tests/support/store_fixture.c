/* A store in a temporary directory, for the store's tests. */
#include "tests/support/store_fixture.h"

#include <fcntl.h>
#include <ftw.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    OPEN_DIRECTORIES_MAX = 8
};

static char scratch[] = "/tmp/ringvote-store-XXXXXX";

static void make_scratch(void)
{
    ck_assert_ptr_nonnull(mkdtemp(scratch));
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status;
    (void)kind;
    (void)walk;
    return remove(path);
}

static void remove_scratch(void)
{
    nftw(scratch, remove_entry, OPEN_DIRECTORIES_MAX, FTW_DEPTH | FTW_PHYS);
}

void fixture_use_scratch_directory(TCase *tests)
{
    tcase_add_unchecked_fixture(tests, make_scratch, remove_scratch);
}

static void exit_with_failure(void *context, enum store_failure failure, const char *reason)
{
    (void)context;
    (void)reason;
    _exit(FIXTURE_EXIT_BASE + (int)failure);
}

struct fixture fixture_create(void)
{
    static char directory[PATH_MAX];

    snprintf(directory, sizeof(directory), "%s/%d/workerd", scratch, getpid());
    return (struct fixture){
        .options = {directory, "test", "n1", "workerd", MILLISECOND_US, exit_with_failure, NULL}};
}

bool fixture_try_open(struct fixture *self, struct store_error *error)
{
    self->store = store_open(&self->options, error);
    self->disk = self->store != NULL ? store_disk(self->store) : NULL;
    self->batches = 0;
    return self->store != NULL;
}

void fixture_open(struct fixture *self)
{
    struct store_error error = {0};
    bool opened = fixture_try_open(self, &error);

    ck_assert_msg(opened, "%s", error.reason.text);
}

void fixture_close(struct fixture *self)
{
    store_close(self->store);
    self->store = NULL;
}

void fixture_reopen(struct fixture *self)
{
    fixture_close(self);
    fixture_open(self);
}

void fixture_expect_refusal(struct fixture *self, enum store_failure failure, const char *words)
{
    struct store_error error = {0};

    ck_assert(!fixture_try_open(self, &error));
    ck_assert_msg(error.failure == failure && strstr(error.reason.text, words) != NULL, "%d: %s",
                  error.failure, error.reason.text);
}

void fixture_await_wake(struct fixture *self)
{
    struct pollfd wake = {.fd = store_wake_fd(self->store), .events = POLLIN};

    poll(&wake, 1, -1);
    store_clear_wake(self->store);
}

void fixture_append(struct fixture *self, uint64_t number, Bytes record)
{
    struct buffer copy = {0};

    buffer_append(&copy, record);
    self->disk->append(self->disk, number, &copy);
    while (self->disk->progress(self->disk).durable_record < number) {
        fixture_await_wake(self);
    }
}

void fixture_write(struct fixture *self, const struct disk_batch *batch)
{
    self->disk->write(self->disk, batch);
    self->batches++;
    while (self->disk->progress(self->disk).durable_batches < self->batches) {
        fixture_await_wake(self);
    }
}

void fixture_write_rows(struct fixture *self, struct disk_place place, const struct rowset *rows)
{
    struct disk_part part = {place, rows};

    fixture_write(self, &(struct disk_batch){.parts = &part, .part_count = 1});
}

const char *fixture_path(const struct fixture *self, const char *name)
{
    static char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%s", self->options.directory, name);
    return path;
}

Bytes fixture_noise(uint64_t seed, size_t size)
{
    static struct buffer noise;
    struct prng prng = {seed};

    noise.size = 0;
    while (noise.size < size) {
        bytes_write_u64(buffer_extend(&noise, sizeof(uint64_t)), prng_next(&prng));
    }
    return bytes_of(noise.data, size);
}

struct buffer fixture_read_file(const struct fixture *self, const char *name)
{
    struct buffer contents = {0};
    struct stat status;
    int fd = open(fixture_path(self, name), O_RDONLY);

    ck_assert_int_eq(fstat(fd, &status), 0);
    size_t size = (size_t)status.st_size;
    ck_assert_int_eq(read(fd, buffer_extend(&contents, size), size), status.st_size);
    close(fd);
    return contents;
}

void fixture_write_file(const struct fixture *self, const char *name, Bytes contents)
{
    int fd = open(fixture_path(self, name), O_WRONLY | O_CREAT, S_IRUSR | S_IWUSR);

    ck_assert_int_eq(write(fd, contents.data, contents.len), (ssize_t)contents.len);
    ck_assert_int_eq(ftruncate(fd, (off_t)contents.len), 0);
    close(fd);
}
