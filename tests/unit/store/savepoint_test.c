/* A large batch takes many commits, and a power cut at any moment leaves all of it or none.
 *
 * The test stands in for the calls that write a file out, and takes images at each of them. */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/directory.h"
#include "tests/support/store_fixture.h"

enum {
    PAGE_BYTES = 4096,
    ROWS = 1600,
    VALUE_BYTES = 1000,
    PARTS = 2,
    MOMENTS_MAX = 32,

    DATA = 0,
    WITNESS = 1,
    FILES = 2,
};

static const char *const names[FILES] = {DATA_FILE, DATA_FILE WITNESS_SUFFIX};

/* Each file on the disk is some mixture of what was flushed and what was written. */
struct instant {
    struct buffer flushed[FILES];
    struct buffer written[FILES];
};

struct recording {
    struct buffer flushed[FILES];
    struct instant moments[MOMENTS_MAX];
    size_t count;
    size_t pieces;
};

static struct fixture fixture;

/* Set before a batch is queued or the store opens. The caller then only waits. */
static struct recording *_Atomic recording;

static _Atomic bool fills_after_a_piece;
static _Atomic bool is_full;

static struct buffer copy_of(const struct buffer *original)
{
    struct buffer copy = {0};

    buffer_append(&copy, buffer_bytes(original));
    return copy;
}

static void note_moment(struct recording *self)
{
    ck_assert_uint_lt(self->count, MOMENTS_MAX);
    struct instant *moment = &self->moments[self->count++];

    for (size_t i = 0; i < FILES; i++) {
        moment->flushed[i] = copy_of(&self->flushed[i]);
        moment->written[i] = fixture_read_file(&fixture, names[i]);
    }
}

static bool is_file(int fd, const char *name)
{
    char path[PATH_MAX];
    struct stat given;
    struct stat named;

    snprintf(path, sizeof(path), "%s/%s", fixture.options.directory, name);
    return fstat(fd, &given) == 0 && stat(path, &named) == 0 && given.st_ino == named.st_ino;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved. */

int fdatasync(int fd)
{
    for (size_t i = 0; i < FILES; i++) {
        if (is_file(fd, names[i]) && recording != NULL) {
            note_moment(recording);
            buffer_release(&recording->flushed[i]);
            recording->flushed[i] = fixture_read_file(&fixture, names[i]);
        }
    }
    return 0;
}

int sync_file_range(int fd, off_t offset, off_t size, unsigned flags)
{
    (void)offset;
    (void)size;
    (void)flags;
    if (is_file(fd, DATA_FILE) && recording != NULL) {
        note_moment(recording);
        recording->pieces++;
    }
    is_full = fills_after_a_piece;
    fills_after_a_piece = false;
    return 0;
}

ssize_t writev(int fd, const struct iovec *pieces, int count)
{
    errno = EDQUOT;
    return is_full ? -1 : syscall(SYS_writev, fd, pieces, count);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

static void start_recording(void)
{
    struct recording *self = memory_zeroed(1, sizeof(*self));

    for (size_t i = 0; i < FILES; i++) {
        self->flushed[i] = fixture_read_file(&fixture, names[i]);
    }
    recording = self;
}

static struct recording *stop_recording(void)
{
    struct recording *self = recording;

    recording = NULL;
    note_moment(self);
    return self;
}

static void release(struct recording *self)
{
    for (size_t i = 0; i < FILES; i++) {
        buffer_release(&self->flushed[i]);
        for (size_t j = 0; j < self->count; j++) {
            buffer_release(&self->moments[j].flushed[i]);
            buffer_release(&self->moments[j].written[i]);
        }
    }
    free(self);
}

static struct disk_place place_of(uint32_t row)
{
    return (struct disk_place){1 + row % PARTS, 0};
}

static Bytes key_of(uint32_t row)
{
    static uint8_t key[sizeof(row)];

    bytes_write_u32(key, row);
    return bytes_of(key, sizeof(key));
}

static Bytes value_of(uint32_t row, uint64_t version)
{
    return fixture_noise(version * ROWS + row, VALUE_BYTES);
}

/* One part first deletes all its rows, which must not happen again with a later piece. */
static void write_version(uint64_t version)
{
    struct rowset rows[PARTS] = {0};
    struct disk_part parts[PARTS];

    rowset_delete_range(&rows[PARTS - 1], (struct key_range){0}, 0);
    for (uint32_t row = 0; row < ROWS; row++) {
        rowset_put(&rows[row % PARTS], key_of(row), value_of(row, version));
    }
    for (uint32_t i = 0; i < PARTS; i++) {
        parts[i] = (struct disk_part){place_of(i), &rows[i]};
    }
    fixture_write(&fixture, &(struct disk_batch){.parts = parts, .part_count = PARTS});
    for (uint32_t i = 0; i < PARTS; i++) {
        rowset_release(&rows[i]);
    }
}

static bool has_version(uint64_t version)
{
    struct disk_reader *reader = fixture.disk->open_reader(fixture.disk);
    bool has_all = true;

    for (uint32_t row = 0; has_all && row < ROWS; row++) {
        Bytes value;

        has_all = fixture.disk->get(reader, place_of(row), key_of(row), &value) &&
                  bytes_equal(value, value_of(row, version));
    }
    fixture.disk->close_reader(fixture.disk, reader);
    return has_all;
}

/* Keeps so many quarters of the pages that were not flushed. */
static void cut_power(const struct instant *moment, size_t file, uint64_t quarters,
                      struct prng *prng)
{
    const struct buffer *flushed = &moment->flushed[file];
    struct buffer disk = copy_of(&moment->written[file]);

    for (size_t at = 0; at < disk.size; at += PAGE_BYTES) {
        size_t size = min_u64(PAGE_BYTES, disk.size - at);

        if (prng_below(prng, 4) >= quarters) {
            memset(disk.data + at, 0, size);
            if (at < flushed->size) {
                memcpy(disk.data + at, flushed->data + at, min_u64(size, flushed->size - at));
            }
        }
    }
    fixture_write_file(&fixture, names[file], buffer_bytes(&disk));
    buffer_release(&disk);
}

/* Version 3, in a file whose free pages hold version 1. */
static struct recording *record_a_batch(void)
{
    fixture = fixture_create();
    fixture_open(&fixture);
    write_version(1);
    write_version(2);

    start_recording();
    write_version(3);
    struct recording *batch = stop_recording();
    fixture_close(&fixture);

    ck_assert_uint_ge(batch->pieces, 1);
    return batch;
}

/* The meta page of LMDB's own commit goes through O_DSYNC, which is a flush that we do not see. */
static void see_last_meta_page_as_flushed(struct recording *self)
{
    struct instant *last = &self->moments[self->count - 1];

    memcpy(last->flushed[DATA].data, last->written[DATA].data, (size_t)2 * PAGE_BYTES);
}

/* Opening verifies every row of a file of this size. */
START_TEST(a_power_cut_leaves_all_of_a_batch_or_none)
{
    struct recording *batch = record_a_batch();
    struct prng prng = {0};

    see_last_meta_page_as_flushed(batch);
    for (size_t i = 0; i < batch->count; i++) {
        for (uint64_t trial = 0; trial < 6; trial++) {
            cut_power(&batch->moments[i], DATA, trial / 2 * 2, &prng);
            cut_power(&batch->moments[i], WITNESS, trial % 2 * 4, &prng);
            fixture_open(&fixture);
            ck_assert(has_version(3) || (i + 1 < batch->count && has_version(2)));
            fixture_close(&fixture);
        }
    }
    release(batch);
}
END_TEST

START_TEST(a_second_cut_while_a_batch_is_undone_does_no_harm)
{
    struct recording *batch = record_a_batch();
    const struct instant *after_a_piece = &batch->moments[1];
    struct prng prng = {0};

    cut_power(after_a_piece, DATA, 4, &prng);
    cut_power(after_a_piece, WITNESS, 4, &prng);
    start_recording();
    fixture_open(&fixture);
    struct recording *recovery = stop_recording();
    fixture_close(&fixture);

    for (size_t i = 0; i < recovery->count; i++) {
        for (uint64_t trial = 0; trial < 4; trial++) {
            cut_power(&recovery->moments[i], DATA, 2, &prng);
            cut_power(&recovery->moments[i], WITNESS, trial % 2 * 4, &prng);
            fixture_open(&fixture);
            ck_assert(has_version(2));
            fixture_close(&fixture);
        }
    }

    fixture_open(&fixture);
    write_version(4);
    fixture_reopen(&fixture);
    ck_assert(has_version(4));
    fixture_close(&fixture);
    release(recovery);
    release(batch);
}
END_TEST

static void *free_room_once_it_is_missed(void *unused)
{
    while (!fixture.disk->progress(fixture.disk).full) {
        usleep(MILLISECOND_US);
    }
    is_full = false;
    return unused;
}

START_TEST(a_batch_that_meets_a_full_disk_goes_on_once_there_is_room)
{
    pthread_t helper;

    fixture = fixture_create();
    fixture_open(&fixture);
    write_version(1);

    fills_after_a_piece = true;
    ck_assert_int_eq(pthread_create(&helper, NULL, free_room_once_it_is_missed, NULL), 0);
    write_version(2);
    pthread_join(helper, NULL);

    ck_assert(has_version(2));
    fixture_reopen(&fixture);
    ck_assert(has_version(2));
    fixture_close(&fixture);
}
END_TEST

void add_tests(TCase *tests)
{
    fixture_use_scratch_directory(tests);
    tcase_add_test(tests, a_power_cut_leaves_all_of_a_batch_or_none);
    tcase_add_test(tests, a_second_cut_while_a_batch_is_undone_does_no_harm);
    tcase_add_test(tests, a_batch_that_meets_a_full_disk_goes_on_once_there_is_room);
}
