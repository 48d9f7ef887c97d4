/* A store that is damaged or is someone else's gives the right answer or none. */
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "tests/support/store_fixture.h"

/* Each trial is a process, which is costly under ThreadSanitizer and shows it nothing new. */
#ifdef __SANITIZE_THREAD__
#define TRIALS 20
#else
#define TRIALS 150
#endif

enum {
    ROWS = 150,
    VERSIONS = 4,
    PAGE_BYTES = 4096,
    HEADER_BYTES = 152, /* of a page, where LMDB's own structures are */
    WRONG_ANSWER = 3,
};

static const struct disk_place place = {1, 0};
static const char *const files[] = {"data.mdb", "journal.mdb", "identity"};

static Bytes key_of(uint32_t row)
{
    static uint8_t key[sizeof(row)];

    bytes_write_u32(key, row);
    return bytes_of(key, sizeof(key));
}

static Bytes value_of(uint32_t row, uint64_t version)
{
    return fixture_noise(version * ROWS + row, row % 50 == 0 ? 9000 : 100);
}

static struct fixture filled_store(void)
{
    struct fixture fixture = fixture_create();

    fixture_open(&fixture);
    for (uint64_t version = 1; version <= VERSIONS; version++) {
        struct rowset rows = {0};
        for (uint32_t row = 0; row < ROWS; row++) {
            rowset_put(&rows, key_of(row), value_of(row, version));
        }
        fixture_append(&fixture, version, value_of(0, version));
        fixture_write_rows(&fixture, place, &rows);
        rowset_release(&rows);
    }
    fixture_close(&fixture);
    return fixture;
}

static int read_everything(struct fixture *fixture)
{
    struct store_error error;
    Bytes value;

    if (!fixture_try_open(fixture, &error)) {
        return FIXTURE_EXIT_BASE + (int)error.failure;
    }

    struct disk *disk = fixture->disk;
    struct disk_reader *reader = disk->open_reader(disk);
    for (uint32_t row = 0; row < ROWS; row++) {
        if (!disk->get(reader, place, key_of(row), &value) ||
            !bytes_equal(value, value_of(row, VERSIONS))) {
            return WRONG_ANSWER;
        }
    }
    for (uint64_t number = 1; number <= VERSIONS; number++) {
        if (!disk->replay(disk, number, &value) || !bytes_equal(value, value_of(0, number))) {
            return WRONG_ANSWER;
        }
    }
    return 0;
}

static bool damage_is_detected(struct fixture *fixture)
{
    int status = 0;
    pid_t child = fork();

    if (child == 0) {
        _exit(read_everything(fixture));
    }
    waitpid(child, &status, 0);

    bool detected = WEXITSTATUS(status) == FIXTURE_EXIT_BASE + STORE_DAMAGED;
    ck_assert_msg(status == 0 || detected, "the reader ended with status %#x", status);
    ck_assert_int_eq(unlink(fixture_path(fixture, "damage.txt")) == 0, detected);
    return detected;
}

START_TEST(a_flipped_bit_is_harmless_or_detected)
{
    struct fixture fixture = filled_store();
    struct buffer file = fixture_read_file(&fixture, files[_i]);
    struct prng prng = {(uint64_t)_i};
    size_t detected = 0;

    /* The journal ends in zeros that are written ahead. */
    size_t used = file.size;
    while (file.data[used - 1] == 0) {
        used--;
    }

    for (size_t trial = 0; trial < TRIALS; trial++) {
        size_t at = prng_below(&prng, used);
        uint8_t bit = (uint8_t)(1U << prng_below(&prng, 8));

        if (trial % 2 == 0) {
            at = (at - at % PAGE_BYTES + at % HEADER_BYTES) % used;
        }
        file.data[at] ^= bit;
        fixture_write_file(&fixture, files[_i], buffer_bytes(&file));
        file.data[at] ^= bit;
        detected += damage_is_detected(&fixture);
    }
    ck_assert_uint_gt(detected, 0);
    buffer_release(&file);
}
END_TEST

START_TEST(a_short_empty_or_missing_file_is_detected)
{
    struct fixture fixture = filled_store();
    struct buffer file = fixture_read_file(&fixture, files[_i]);

    for (size_t sixteenths = 0; sixteenths <= 2; sixteenths++) {
        fixture_write_file(&fixture, files[_i], bytes_of(file.data, file.size * sixteenths / 16));
        ck_assert(damage_is_detected(&fixture));
    }
    unlink(fixture_path(&fixture, files[_i]));
    ck_assert(damage_is_detected(&fixture));
    buffer_release(&file);
}
END_TEST

START_TEST(a_rolled_back_journal_stays_refused_until_it_is_set_aside)
{
    struct fixture fixture = filled_store();
    struct buffer old = fixture_read_file(&fixture, "journal.mdb");
    struct error error;

    fixture_open(&fixture);
    uint64_t id = fixture.disk->store_id;
    fixture_append(&fixture, VERSIONS + 1, bytes_of_text("acknowledged"));
    fixture_close(&fixture);
    ck_assert(!store_set_aside(fixture.options.directory, &error));

    fixture_write_file(&fixture, "journal.mdb", buffer_bytes(&old));
    fixture_expect_refusal(&fixture, STORE_DAMAGED, "earlier commit");
    ck_assert(store_set_aside(fixture.options.directory, &error));
    ck_assert_int_eq(access(fixture_path(&fixture, "damaged/first/data.mdb"), F_OK), 0);

    fixture_open(&fixture);
    ck_assert_uint_ne(fixture.disk->store_id, id);
    fixture_close(&fixture);
    buffer_release(&old);
}
END_TEST

START_TEST(the_scrub_finds_a_file_cut_short_while_it_is_open)
{
    struct fixture fixture = filled_store();

    fixture_open(&fixture);
    ck_assert_int_eq(truncate(fixture_path(&fixture, "data.mdb"), 2 * PAGE_BYTES), 0);
    store_scrub(fixture.store, MIB);
    pause();
}
END_TEST

START_TEST(a_locked_or_foreign_directory_is_refused)
{
    struct fixture fixture = filled_store();
    struct fixture other = fixture;

    fixture_open(&fixture);
    fixture_expect_refusal(&other, STORE_MISUSED, "locked");
    fixture_close(&fixture);

    other.options.node_name = "n2";
    fixture_expect_refusal(&other, STORE_MISUSED, "node \"n1\"");
    other.options.cluster_name = "other";
    fixture_expect_refusal(&other, STORE_MISUSED, "cluster \"test\"");
    ck_assert(!damage_is_detected(&fixture));
}
END_TEST

void add_tests(TCase *tests)
{
    fixture_use_scratch_directory(tests);
    tcase_add_loop_test(tests, a_flipped_bit_is_harmless_or_detected, 0, COUNT_OF(files));
    tcase_add_loop_test(tests, a_short_empty_or_missing_file_is_detected, 0, COUNT_OF(files));
    tcase_add_test(tests, a_rolled_back_journal_stays_refused_until_it_is_set_aside);
    tcase_add_exit_test(tests, the_scrub_finds_a_file_cut_short_while_it_is_open,
                        FIXTURE_EXIT_BASE + STORE_DAMAGED);
    tcase_add_test(tests, a_locked_or_foreign_directory_is_refused);
}
