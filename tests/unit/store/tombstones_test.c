/* Range deletes in the data file, while their rows are still there. */
#include <unistd.h>

#include "base/memory.h"
#include "proto/version.h"
#include "store/directory.h"
#include "store/tombstones.h"
#include "tests/support/store_fixture.h"

enum {
    SEEDS = 4,
    ROUNDS = 120,
    PLACES = 2,
    KEYS = 40,

    LARGE_RANGE_ROWS = 4000,
    LARGE_RANGE_VALUE_BYTES = 2000,
};

static struct prng prng;
static struct environment file;
static struct tombstones tombstones;
static uint8_t model[PLACES][KEYS]; /* each row's one byte, or 0 */

/* They are in order. Most are longer than a segment, and the last is as long as a key can be. */
static Bytes key_of(size_t number)
{
    static const uint8_t zeros[DISK_KEY_MAX_BYTES];

    return bytes_of(zeros, number == KEYS - 1 ? sizeof(zeros) : number / 4 * 239 + number % 4);
}

static struct disk_place place_of(size_t number)
{
    return (struct disk_place){(uint32_t)number, ROW__SPACE__ELEMENTS};
}

static void write_random_part(struct rows *rows, size_t place)
{
    struct rowset changes = {0};
    uint64_t allowance_bytes = prng_below(&prng, 4) == 0 ? prng_below(&prng, 4 * KIB) : 0;

    while (prng_below(&prng, 3) == 0) {
        size_t from = prng_below(&prng, KEYS);
        size_t to = prng_below(&prng, KEYS);

        rowset_delete_range(&changes, (struct key_range){key_of(from), key_of(to)}, 0);
        for (size_t key = from; key < (to > 0 ? to : KEYS); key++) {
            model[place][key] = 0;
        }
    }
    for (uint64_t left = prng_below(&prng, KEYS / 3); left > 0; left--) {
        size_t key = prng_below(&prng, KEYS);
        uint8_t *value = &model[place][key];

        *value = (uint8_t)prng_below(&prng, 6);
        rowset_put(&changes, key_of(key), bytes_of(value, *value != 0));
    }

    for (const struct rowset_row *each = rowset_first_range(&changes); each != NULL;
         each = rowset_next(each)) {
        tombstones_delete_range(&tombstones, rows, place_of(place), deleted_range_of(each),
                                &allowance_bytes);
    }
    for (const struct rowset_row *each = rowset_seek(&changes, (Bytes){0}); each != NULL;
         each = rowset_next(each)) {
        tombstones_write_row(&tombstones, rows, place_of(place), each->key, each->value);
    }
    rowset_release(&changes);
}

/* `number` is KEYS or more for no row. */
static bool is_row(size_t place, size_t number, bool found, const Bytes *key, const Bytes *value)
{
    if (number >= KEYS) {
        return !found;
    }
    return found && bytes_equal(*key, key_of(number)) && *value->data == model[place][number];
}

static bool agrees_at(struct rows *rows, size_t place, size_t number)
{
    struct disk_place where = place_of(place);
    Bytes sought = key_of(number);
    size_t next = number;
    size_t previous = number - 1;
    Bytes key;
    Bytes value;

    while (next < KEYS && model[place][next] == 0) {
        next++;
    }
    while (previous < KEYS && model[place][previous] == 0) {
        previous--;
    }
    return is_row(place, next == number ? number : KEYS,
                  tombstones_get(&tombstones, rows, where, sought, &value), &sought, &value) &&
           is_row(place, next, tombstones_seek(&tombstones, rows, where, sought, &key, &value),
                  &key, &value) &&
           is_row(place, previous,
                  tombstones_seek_back(&tombstones, rows, where, &sought, &key, &value), &key,
                  &value);
}

static void check_all(struct rows *rows, int round)
{
    for (size_t i = 0; i < (size_t)PLACES * KEYS; i++) {
        if (!agrees_at(rows, i / KEYS, i % KEYS)) {
            ck_abort_msg("key %zu is wrong in round %d", i, round);
        }
    }
}

static void run_rounds(void *context, MDB_cursor *cursor, uint64_t commit)
{
    struct scrub scrub = {0};
    struct rows rows = {&file, cursor, &scrub, .commit = commit};
    int *rounds_with_tombstones = context;

    rows_create(&rows);
    rows_seal(&rows);
    for (int round = 0; round < ROUNDS; round++) {
        write_random_part(&rows, prng_below(&prng, PLACES));
        tombstones_reclaim(&tombstones, &rows, prng_below(&prng, 4) == 0 ? KIB : 0);
        *rounds_with_tombstones += tombstones.any;
        check_all(&rows, round);
    }

    /* With no tombstone left, reads show all that is stored. */
    tombstones_reclaim(&tombstones, &rows, UINT64_MAX);
    ck_assert(!tombstones.any);
    check_all(&rows, ROUNDS);
}

START_TEST(hidden_rows_are_never_seen_and_rows_written_among_them_are_never_erased)
{
    struct fixture fixture = fixture_create();
    struct error error;
    struct fatal_handler fatal = {
        .directory_fd = directory_lock(fixture.options.directory, &error),
        .directory = (char *)fixture.options.directory,
        .on_fatal = fixture.options.on_fatal,
    };
    int rounds_with_tombstones = 0;

    prng.state = (uint64_t)_i;
    tombstones_init(&tombstones);
    environment_init(&file, &fatal, DATA_FILE);
    file.map_bytes = 64 * MIB;
    environment_open(&file, 1, true);
    ck_assert(environment_write(&file, run_rounds, &rounds_with_tombstones));
    ck_assert_int_gt(rounds_with_tombstones, ROUNDS / 2);

    environment_close(&file);
    tombstones_release(&tombstones);
    close(fatal.directory_fd);
}
END_TEST

static bool is_empty(struct disk *disk, struct disk_place place)
{
    struct disk_reader *reader = disk->open_reader(disk);
    Bytes key;
    Bytes value;
    bool found = disk->seek(reader, place, (Bytes){0}, &key, &value);

    disk->close_reader(disk, reader);
    return !found;
}

START_TEST(a_large_range_goes_at_once_and_its_room_comes_back_in_steps_also_after_a_restart)
{
    struct fixture fixture = fixture_create();
    struct rowset rows = {0};
    uint8_t key[sizeof(uint32_t)];

    fixture.options.known_spaces = SPACE_COUNT;
    fixture_open(&fixture);
    for (uint32_t i = 0; i < LARGE_RANGE_ROWS; i++) {
        bytes_write_u32(key, i);
        rowset_put(&rows, bytes_of(key, sizeof(key)), fixture_noise(i, LARGE_RANGE_VALUE_BYTES));
    }
    fixture_write_rows(&fixture, place_of(1), &rows);
    ck_assert_uint_gt(fixture.disk->progress(fixture.disk).tree_bytes, 6 * MIB);

    rowset_delete_range(&rows, (struct key_range){0}, 0);
    fixture_write_rows(&fixture, place_of(1), &rows);
    ck_assert(is_empty(fixture.disk, place_of(1)));
    if (_i == 1) {
        fixture_reopen(&fixture);
        ck_assert(is_empty(fixture.disk, place_of(1)));
    }

    while (fixture.disk->progress(fixture.disk).tree_bytes > MIB) {
        fixture_await_wake(&fixture);
    }
    ck_assert(_i == 1 || fixture.disk->progress(fixture.disk).reclaims > 1);
    fixture_close(&fixture);
    rowset_release(&rows);
}
END_TEST

void add_tests(TCase *tests)
{
    fixture_use_scratch_directory(tests);
    tcase_add_loop_test(
        tests, hidden_rows_are_never_seen_and_rows_written_among_them_are_never_erased, 0, SEEDS);
    tcase_add_loop_test(
        tests, a_large_range_goes_at_once_and_its_room_comes_back_in_steps_also_after_a_restart, 0,
        2);
}
