/* A power cut may keep any part of what the journal wrote since its last flush.
 *
 * The test stands in for fdatasync(), and takes an image of the journal at each call. The disk can
 * then hold any mixture of two images that follow each other. */
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/invariant.h"
#include "base/log.h"
#include "base/memory.h"
#include "store/directory.h"
#include "tests/support/store_fixture.h"

#define WITNESS_FILE JOURNAL_FILE WITNESS_SUFFIX

enum {
    PAGE_BYTES = 4096,
    SECTOR_BYTES = 512,
    SMALL_RECORD_BYTES = 300,
    LARGE_RECORD_BYTES = 400000,

    ALL_SUBSETS_PAGES_MAX = 7,
    SEEDED_SUBSETS = 60,
    FLUSHES_MAX = 64,
    RECORDS_MAX = 2048,
    LOST = 3,
};

/* What has been asked of the journal, and what it has promised. */
struct history {
    uint64_t trimmed;
    uint64_t acknowledged;
    uint64_t appended;
    uint64_t seeds[RECORDS_MAX];
    size_t sizes[RECORDS_MAX];
};

struct image {
    struct buffer journal;
    struct buffer witness;
    struct history history;
};

struct recording {
    struct image images[FLUSHES_MAX];
    size_t count;
};

static struct fixture fixture;
static struct history history;
static uint64_t last_seed;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER; /* for `history` and `recording` */
static struct recording *recording;
static char journal_path[PATH_MAX];
static char witness_path[PATH_MAX];
static const struct buffer *beneath_the_cache;

static struct buffer read_file(const char *path)
{
    struct buffer contents = {0};
    int fd = open(path, O_RDONLY);

    for (ssize_t size = 1; size > 0; contents.size += size > 0 ? (size_t)size : 0) {
        size = read(fd, buffer_reserve(&contents, MIB), MIB);
    }
    close(fd);
    return contents;
}

static void take_image(void)
{
    pthread_mutex_lock(&mutex);
    if (recording != NULL) {
        ck_assert_uint_lt(recording->count, FLUSHES_MAX);
        recording->images[recording->count++] =
            (struct image){read_file(journal_path), read_file(witness_path), history};
    }
    pthread_mutex_unlock(&mutex);
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved. */

int fdatasync(int fd)
{
    struct stat flushed;
    struct stat journal;

    if (fstat(fd, &flushed) == 0 && stat(journal_path, &journal) == 0 &&
        flushed.st_ino == journal.st_ino) {
        take_image();
    }
    return 0;
}

int fsync(int fd)
{
    return fdatasync(fd);
}

int posix_fadvise(int fd, off_t offset, off_t size, int advice)
{
    if (beneath_the_cache != NULL && advice == POSIX_FADV_DONTNEED && offset == 0 && size == 0) {
        ck_assert_int_gt(pwrite(fd, beneath_the_cache->data, beneath_the_cache->size, 0), 0);
    }
    return 0;
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

static void record_into(struct recording *next)
{
    pthread_mutex_lock(&mutex);
    recording = next;
    pthread_mutex_unlock(&mutex);
}

static void release(struct recording *self)
{
    for (size_t i = 0; i < self->count; i++) {
        buffer_release(&self->images[i].journal);
        buffer_release(&self->images[i].witness);
    }
    free(self);
}

static void set(uint64_t *field, uint64_t value)
{
    pthread_mutex_lock(&mutex);
    *field = value;
    pthread_mutex_unlock(&mutex);
}

/* LMDB's own commit writes its meta page through O_DSYNC, which is a flush that we do not see. */
static void append(size_t size, bool is_first_since_opening)
{
    pthread_mutex_lock(&mutex);
    uint64_t number = ++history.appended;
    history.seeds[number] = ++last_seed;
    history.sizes[number] = size;
    pthread_mutex_unlock(&mutex);

    fixture_append(&fixture, number, fixture_noise(last_seed, size));
    if (is_first_since_opening) {
        take_image();
    }
    set(&history.acknowledged, number);
}

static void trim(uint64_t through)
{
    set(&history.trimmed, through);
    fixture_write(&fixture, &(struct disk_batch){.trim_through = through});
}

/* Leaves a store open whose free pages hold old records, branches and lists of free pages. */
static void use_store(uint64_t seed)
{
    struct prng prng = {seed};

    fixture = fixture_create();
    snprintf(journal_path, sizeof(journal_path), "%s", fixture_path(&fixture, JOURNAL_FILE));
    snprintf(witness_path, sizeof(witness_path), "%s", fixture_path(&fixture, WITNESS_FILE));
    fixture_open(&fixture);

    for (int i = 1; i <= 60; i++) {
        append(1 + prng_below(&prng, i % 8 == 0 ? 3 * PAGE_BYTES : 2 * SMALL_RECORD_BYTES), false);
        if (i == 30) {
            trim(15);
        }
    }
}

/* Records the flushes from now on. The first image is of a journal with nothing unflushed. */
static struct recording *start_recording(void)
{
    struct recording *self = memory_zeroed(1, sizeof(*self));

    record_into(self);
    take_image();
    return self;
}

static void stop_recording(void)
{
    record_into(NULL);
    fixture_close(&fixture);
}

/* Replays the journal, and goes on from its end. False unless it has each acknowledged record, and
 * nothing that was not appended. */
static bool replays_history(void)
{
    uint64_t number = history.trimmed + 1;

    for (Bytes record; fixture.disk->replay(fixture.disk, number, &record); number++) {
        if (number > history.appended ||
            !bytes_equal(record, fixture_noise(history.seeds[number], history.sizes[number]))) {
            return false;
        }
    }
    if (number <= history.acknowledged) {
        return false;
    }
    set(&history.appended, number - 1);
    set(&history.acknowledged, number - 1);
    return true;
}

static void recover(void)
{
    fixture_open(&fixture);
    ck_assert_msg(replays_history(), "a record is lost, changed or made up");
}

/* Wrong lists of free pages would show only now. Without a witness, opening checks every page. */
static void recover_and_go_on(void)
{
    recover();
    append(PAGE_BYTES, true);
    append(SMALL_RECORD_BYTES, false);
    fixture_close(&fixture);

    fixture_write_file(&fixture, WITNESS_FILE, (Bytes){0});
    recover();
    fixture_close(&fixture);
}

/* What one flush had to write: the units in which two images differ. */
struct change {
    const struct image *before;
    const struct image *after;
    size_t unit_bytes;
    size_t offsets[2 * MIB / SECTOR_BYTES];
    size_t count;
};

static struct change *change_between(const struct image *before, size_t unit_bytes)
{
    static const uint8_t zeros[PAGE_BYTES];
    struct change *self = memory_zeroed(1, sizeof(*self));
    const struct image *after = before + 1;

    *self = (struct change){before, after, unit_bytes, {0}, 0};
    for (size_t at = 0; at + unit_bytes <= after->journal.size; at += unit_bytes) {
        const uint8_t *old = at < before->journal.size ? before->journal.data + at : zeros;

        if (memcmp(old, after->journal.data + at, unit_bytes) != 0) {
            self->offsets[self->count++] = at;
        }
    }
    return self;
}

/* Puts the store back to a power cut that kept the units for which `keeps` is set. The file is no
 * longer than it must be, and the witness is as new as it can be. */
static void cut_power(const struct change *change, const bool *keeps)
{
    struct buffer disk = {0};

    buffer_append(&disk, buffer_bytes(&change->before->journal));
    for (size_t i = 0; i < change->count; i++) {
        size_t at = change->offsets[i];
        size_t end = at + change->unit_bytes;

        if (keeps[i] && end > disk.size) {
            size_t growth = end - disk.size;
            memset(buffer_extend(&disk, growth), 0, growth);
        }
        if (keeps[i]) {
            memcpy(disk.data + at, change->after->journal.data + at, change->unit_bytes);
        }
    }

    /* A file grows by whole pages. */
    size_t rest = (PAGE_BYTES - disk.size % PAGE_BYTES) % PAGE_BYTES;
    memset(buffer_extend(&disk, rest), 0, rest);
    fixture_write_file(&fixture, JOURNAL_FILE, buffer_bytes(&disk));
    fixture_write_file(&fixture, WITNESS_FILE, buffer_bytes(&change->before->witness));
    history = change->after->history;
    buffer_release(&disk);
}

/* Most mixtures of many pages are plainly torn, so the seeded ones tend to lack only a few. */
static void draw_subset(struct prng *prng, size_t count, bool *keeps)
{
    INVARIANT(count > 0);
    uint64_t missing = prng_below(prng, 4) == 0 ? prng_below(prng, count) : 1;

    for (size_t i = 0; i < count; i++) {
        keeps[i] = prng_below(prng, count) >= missing;
    }
    keeps[prng_below(prng, count)] = false;
}

/* Calls `check` after each power cut. Returns how many units the flush had. */
static size_t for_each_cut(const struct image *before, size_t unit_bytes, void (*check)(void))
{
    struct change *change = change_between(before, unit_bytes);
    size_t count = change->count;
    bool *keeps = memory_zeroed(count + 1, sizeof(*keeps));
    bool is_small = count <= ALL_SUBSETS_PAGES_MAX;
    struct prng prng = {count};

    for (size_t subset = 0; subset < (is_small ? 1U << count : SEEDED_SUBSETS); subset++) {
        for (size_t i = 0; is_small && i < count; i++) {
            keeps[i] = (subset >> i & 1) != 0;
        }
        if (!is_small) {
            draw_subset(&prng, count, keeps);
        }
        cut_power(change, keeps);
        check();
    }
    free(keeps);
    free(change);
    return count;
}

/* The flush of one further record. */
static struct recording *record_one_commit(uint64_t seed, size_t size)
{
    use_store(seed);
    struct recording *flushes = start_recording();
    append(size, false);
    stop_recording();

    ck_assert_msg(flushes->count == 2, "a commit took %zu flushes", flushes->count - 1);
    return flushes;
}

START_TEST(every_subset_of_a_small_commit_leaves_all_acknowledged_records)
{
    struct recording *flushes = record_one_commit((uint64_t)_i, SMALL_RECORD_BYTES);
    size_t pages = for_each_cut(flushes->images, PAGE_BYTES, recover_and_go_on);

    ck_assert(pages >= 3 && pages <= ALL_SUBSETS_PAGES_MAX);
    release(flushes);
}
END_TEST

START_TEST(pages_that_are_torn_between_sectors_lose_nothing)
{
    struct recording *flushes = record_one_commit((uint64_t)_i, PAGE_BYTES + SMALL_RECORD_BYTES);

    ck_assert_uint_gt(for_each_cut(flushes->images, SECTOR_BYTES, recover_and_go_on), 8);
    release(flushes);
}
END_TEST

START_TEST(a_large_commit_that_grows_the_file_may_be_cut_anywhere)
{
    struct recording *flushes = record_one_commit(0, LARGE_RECORD_BYTES);

    ck_assert_uint_gt(flushes->images[1].journal.size, flushes->images[0].journal.size);
    for_each_cut(flushes->images, PAGE_BYTES, recover_and_go_on);
    release(flushes);
}
END_TEST

START_TEST(commits_that_trim_and_use_the_freed_pages_may_be_cut_anywhere)
{
    use_store(0);
    struct recording *flushes = start_recording();
    trim(_i == 0 ? history.appended - 5 : history.appended);
    for (int i = 0; i < 3; i++) {
        append(PAGE_BYTES, false);
    }
    stop_recording();

    for (size_t i = 0; i + 1 < flushes->count; i++) {
        for_each_cut(&flushes->images[i], PAGE_BYTES, recover_and_go_on);
    }
    release(flushes);
}
END_TEST

static void recover_and_close(void)
{
    recover();
    fixture_close(&fixture);
}

/* The next record is as long as the one that was cut, so it takes the very same pages. */
static void cut_recovery_and_the_next_commit(void)
{
    struct recording *flushes = start_recording();

    recover();
    append(SMALL_RECORD_BYTES, true);
    stop_recording();

    for (size_t i = 0; i + 1 < flushes->count; i++) {
        for_each_cut(&flushes->images[i], PAGE_BYTES, recover_and_close);
    }
    release(flushes);
}

START_TEST(a_second_cut_during_or_after_recovery_loses_nothing_and_revives_nothing)
{
    struct recording *flushes = record_one_commit(0, SMALL_RECORD_BYTES);

    for_each_cut(flushes->images, PAGE_BYTES, cut_recovery_and_the_next_commit);
    release(flushes);
}
END_TEST

/* Such a mistake would lose acknowledged records. The journal grows to three levels, and its lists
 * of free pages to several pages each. */
START_TEST(a_whole_commit_is_never_taken_for_torn)
{
    struct prng prng = {(uint64_t)_i};

    use_store((uint64_t)_i);
    for (int round = 0; round < 24; round++) {
        for (uint64_t i = prng_below(&prng, 120); i > 0; i--) {
            append(1 + prng_below(&prng, i % 100 == 0 ? 4 * MIB : PAGE_BYTES * 2 / 3), false);
        }
        if (round >= 12) {
            trim(history.trimmed + prng_below(&prng, history.appended - history.trimmed + 1));
        }
        append(SMALL_RECORD_BYTES, false);
        fixture_close(&fixture);

        fixture_write_file(&fixture, WITNESS_FILE, (Bytes){0});
        recover();
    }
    fixture_close(&fixture);
}
END_TEST

static struct buffer final_witness;
static size_t damage_reports;

static int open_and_replay(void)
{
    struct store_error error;

    if (!fixture_try_open(&fixture, &error)) {
        return FIXTURE_EXIT_BASE + (int)error.failure;
    }
    return replays_history() ? 0 : LOST;
}

static void expect_every_record_or_damage(void)
{
    int status = 0;

    fixture_write_file(&fixture, WITNESS_FILE, buffer_bytes(&final_witness));
    history.acknowledged = history.appended;

    pid_t child = fork();
    if (child == 0) {
        _exit(open_and_replay());
    }
    waitpid(child, &status, 0);
    ck_assert_msg(status == 0 || WEXITSTATUS(status) == FIXTURE_EXIT_BASE + STORE_DAMAGED,
                  "the reader ended with status %#x", status);
    damage_reports += unlink(fixture_path(&fixture, "damage.txt")) == 0;
}

START_TEST(a_commit_that_the_witness_knows_is_never_taken_for_torn)
{
    struct recording *flushes = record_one_commit(0, SMALL_RECORD_BYTES);

    final_witness = read_file(witness_path);
    for_each_cut(flushes->images, PAGE_BYTES, expect_every_record_or_damage);
    ck_assert_uint_gt(damage_reports, 0);
    buffer_release(&final_witness);
    release(flushes);
}
END_TEST

START_TEST(damage_to_an_earlier_commit_is_not_taken_for_a_torn_one)
{
    struct recording *flushes = record_one_commit(0, SMALL_RECORD_BYTES);
    struct buffer *file = &flushes->images[1].journal;
    Bytes record = fixture_noise(history.seeds[history.appended - 1], sizeof(uint64_t));

    for (uint8_t *copy; (copy = memmem(file->data, file->size, record.data, record.len)) != NULL;) {
        *copy ^= 1;
    }
    fixture_write_file(&fixture, JOURNAL_FILE, buffer_bytes(file));
    fixture_write_file(&fixture, WITNESS_FILE, (Bytes){0});
    fixture_expect_refusal(&fixture, STORE_DAMAGED, "neither of its last two commits");
    release(flushes);
}
END_TEST

/* The kernel keeps the pages of a flush that failed, and calls them clean. */
START_TEST(recovery_believes_the_disk_and_not_the_cache)
{
    struct recording *flushes = record_one_commit(0, SMALL_RECORD_BYTES);
    const struct image *before = &flushes->images[0];

    fixture_write_file(&fixture, WITNESS_FILE, buffer_bytes(&before->witness));
    history = before->history;
    beneath_the_cache = &before->journal;
    recover_and_close();
    release(flushes);
}
END_TEST

static void ignore_line(enum log_level level, const char *line)
{
    (void)level;
    (void)line;
}

void add_tests(TCase *tests)
{
    log_configure(LOG_LEVEL_ERROR, ignore_line);
    fixture_use_scratch_directory(tests);
    tcase_add_loop_test(tests, every_subset_of_a_small_commit_leaves_all_acknowledged_records, 0,
                        3);
    tcase_add_loop_test(tests, pages_that_are_torn_between_sectors_lose_nothing, 0, 2);
    tcase_add_test(tests, a_large_commit_that_grows_the_file_may_be_cut_anywhere);
    tcase_add_loop_test(tests, commits_that_trim_and_use_the_freed_pages_may_be_cut_anywhere, 0, 2);
    tcase_add_test(tests, a_second_cut_during_or_after_recovery_loses_nothing_and_revives_nothing);
    tcase_add_loop_test(tests, a_whole_commit_is_never_taken_for_torn, 0, 2);
    tcase_add_test(tests, a_commit_that_the_witness_knows_is_never_taken_for_torn);
    tcase_add_test(tests, damage_to_an_earlier_commit_is_not_taken_for_a_torn_one);
    tcase_add_test(tests, recovery_believes_the_disk_and_not_the_cache);
}
