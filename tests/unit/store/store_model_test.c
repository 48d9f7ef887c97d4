/* Random work on a store, compared with the same work on plain sets in memory. */
#include "base/memory.h"
#include "tests/support/store_fixture.h"

/* ThreadSanitizer follows every byte that is compared, and sees the threads' steps in few rounds.
 */
#ifdef __SANITIZE_THREAD__
#define SEEDS 1
#define ROUNDS 8
#else
#define SEEDS 4
#define ROUNDS 30
#endif

enum {
    TABLES = 3,
    SPACES = 2,
    PLACES = TABLES * SPACES,
    CHANGES_MAX = 120,
    PROBES = 40,
    RECORDS_MAX = 8,
};

struct model {
    struct rowset places[PLACES];
};

struct run {
    struct fixture fixture;
    struct prng prng;
    struct model model;
    bool dropped[TABLES]; /* and not written since, so its rows may or may not be there */
    uint64_t last_record;
    uint64_t trimmed;
    uint8_t key[DISK_KEY_MAX_BYTES];
};

static struct disk_place place_at(size_t index)
{
    static const uint32_t tables[TABLES] = {1, 2, UINT32_MAX};

    return (struct disk_place){tables[index / SPACES], index % SPACES == 0 ? 0 : UINT8_MAX};
}

/* Lengths gather around the places where a key is cut, and keys differ in few bytes. */
static Bytes random_key(struct run *run)
{
    static const size_t lengths[] = {0, 1, 3, 479, 480, 510, 959, 1440, DISK_KEY_MAX_BYTES - 2};
    static const uint8_t letters[] = {0, 1, 'k', UINT8_MAX};
    size_t size = lengths[prng_below(&run->prng, COUNT_OF(lengths))] + prng_below(&run->prng, 3);

    memset(run->key, prng_below(&run->prng, 8) == 0 ? UINT8_MAX : 0, size);
    for (size_t back = 1; back <= 2 && back <= size; back++) {
        run->key[size - back] = letters[prng_below(&run->prng, COUNT_OF(letters))];
    }
    if (size > 0 && prng_below(&run->prng, 4) == 0) {
        run->key[prng_below(&run->prng, size)] = 1;
    }
    return bytes_of(run->key, size);
}

static size_t random_size(struct prng *prng)
{
    static const size_t sizes[] = {1, 1, 30, 30, 250, 250, 2000, 4064, 8136, 50000};

    return sizes[prng_below(prng, COUNT_OF(sizes))] + prng_below(prng, 12);
}

static void apply(struct rowset *to, const struct rowset *changes)
{
    for (const struct rowset_row *row = rowset_first(to), *next; row != NULL; row = next) {
        next = rowset_next(row);
        if (rowset_range_at(changes, row->key) != NULL) {
            rowset_remove(to, row->key);
        }
    }
    for (const struct rowset_row *row = rowset_first(changes); row; row = rowset_next(row)) {
        if (row->value.len > 0) {
            rowset_put(to, row->key, row->value);
        } else {
            rowset_remove(to, row->key);
        }
    }
}

static void release_model(struct model *model)
{
    for (size_t i = 0; i < PLACES; i++) {
        rowset_release(&model->places[i]);
    }
}

static void draw_changes(struct run *run, const struct rowset *present, struct rowset *changes)
{
    while (prng_below(&run->prng, 4) == 0) {
        uint8_t from[DISK_KEY_MAX_BYTES];
        Bytes start = random_key(run);

        bytes_write(from, start);
        rowset_delete_range(changes, (struct key_range){bytes_of(from, start.len), random_key(run)},
                            0);
    }
    for (uint64_t left = prng_below(&run->prng, CHANGES_MAX); left > 0; left--) {
        Bytes key = random_key(run);
        const struct rowset_row *near = rowset_seek(present, key);
        bool deletes = prng_below(&run->prng, 3) == 0;

        rowset_put(changes, near != NULL && prng_below(&run->prng, 2) == 0 ? near->key : key,
                   fixture_noise(prng_next(&run->prng), deletes ? 0 : random_size(&run->prng)));
    }
}

static void write_random_batch(struct run *run)
{
    struct model changes = {0};
    struct disk_part parts[PLACES];
    size_t doomed = prng_below(&run->prng, 5 * TABLES);
    uint32_t doomed_table = place_at(doomed % TABLES * SPACES).table;

    for (size_t i = 0; i < PLACES; i++) {
        draw_changes(run, &run->model.places[i], &changes.places[i]);
        apply(&run->model.places[i], &changes.places[i]);
        parts[i] = (struct disk_part){place_at(i), &changes.places[i]};

        run->dropped[i / SPACES] = i / SPACES == doomed;
        if (run->dropped[i / SPACES]) {
            rowset_release(&run->model.places[i]);
        }
    }

    run->trimmed += prng_below(&run->prng, run->last_record - run->trimmed + 1);
    fixture_write(&run->fixture, &(struct disk_batch){parts, PLACES, &doomed_table, doomed < TABLES,
                                                      run->trimmed});
    release_model(&changes);
}

static Bytes record_numbered(uint64_t number)
{
    struct prng prng = {number};

    return fixture_noise(number, random_size(&prng) - 1);
}

static void append_random_records(struct run *run)
{
    for (uint64_t left = prng_below(&run->prng, RECORDS_MAX); left > 0; left--) {
        struct buffer record = {0};

        buffer_append(&record, record_numbered(++run->last_record));
        run->fixture.disk->append(run->fixture.disk, run->last_record, &record);
    }
}

static void check_journal(struct run *run)
{
    struct disk *disk = run->fixture.disk;
    Bytes record;

    for (uint64_t number = run->trimmed + 1; number <= run->last_record; number++) {
        ck_assert(disk->replay(disk, number, &record));
        ck_assert(bytes_equal(record, record_numbered(number)));
    }
    ck_assert(!disk->replay(disk, run->last_record + 1, &record));
}

/* A seek must not read a value of many pages. */
static bool is_row(struct disk *disk, struct disk_reader *reader, struct disk_place place,
                   const struct rowset_row *row, Bytes key, Bytes value)
{
    if (value.len != row->value.len ||
        (value.len > 2 * (size_t)disk->page_bytes && value.data != NULL)) {
        return false;
    }
    return (value.data != NULL || disk->get(reader, place, key, &value)) &&
           bytes_equal(key, row->key) && bytes_equal(value, row->value);
}

static void check_seek_back(struct disk *disk, struct disk_reader *reader, struct disk_place place,
                            const struct rowset *rows, const Bytes *before)
{
    const struct rowset_row *last = rowset_seek_back(rows, before);
    Bytes key;
    Bytes value;

    if (disk->seek_back(reader, place, before, &key, &value) != (last != NULL) ||
        (last != NULL && !is_row(disk, reader, place, last, key, value))) {
        ck_abort_msg("wrong seek back from a key of %zu bytes", before != NULL ? before->len : 0);
    }
}

static void check_key(struct disk *disk, struct disk_reader *reader, struct disk_place place,
                      const struct rowset *rows, Bytes sought)
{
    const struct rowset_row *exact = rowset_get(rows, sought);
    const struct rowset_row *next = rowset_seek(rows, sought);
    Bytes key;
    Bytes value;

    if (disk->get(reader, place, sought, &value) != (exact != NULL) ||
        (exact != NULL && !bytes_equal(value, exact->value))) {
        ck_abort_msg("wrong get of a key of %zu bytes", sought.len);
    }
    if (disk->seek(reader, place, sought, &key, &value) != (next != NULL) ||
        (next != NULL && !is_row(disk, reader, place, next, key, value))) {
        ck_abort_msg("wrong seek of a key of %zu bytes", sought.len);
    }
    check_seek_back(disk, reader, place, rows, &sought);
}

static void check_place(struct run *run, struct disk_reader *reader, size_t index,
                        const struct rowset *rows)
{
    struct disk *disk = run->fixture.disk;
    uint8_t successor[DISK_KEY_MAX_BYTES + 1];

    check_key(disk, reader, place_at(index), rows, (Bytes){0});
    check_seek_back(disk, reader, place_at(index), rows, NULL);
    for (const struct rowset_row *row = rowset_first(rows); row; row = rowset_next(row)) {
        *bytes_write(successor, row->key) = 0;
        check_key(disk, reader, place_at(index), rows, row->key);
        check_key(disk, reader, place_at(index), rows, bytes_of(successor, row->key.len + 1));
    }
    for (size_t i = 0; i < PROBES; i++) {
        check_key(disk, reader, place_at(index), rows, random_key(run));
    }
}

/* Returns whether a table is being dropped. */
static bool check_across_a_batch(struct run *run)
{
    struct disk *disk = run->fixture.disk;
    struct disk_reader *old_reader = disk->open_reader(disk);
    size_t watched = prng_below(&run->prng, PLACES);
    bool was_dropped = run->dropped[watched / SPACES];
    struct rowset old_rows = {0};
    bool dropping = false;

    apply(&old_rows, &run->model.places[watched]);
    write_random_batch(run);
    if (!was_dropped) {
        check_place(run, old_reader, watched, &old_rows);
    }
    disk->close_reader(disk, old_reader);
    rowset_release(&old_rows);

    struct disk_reader *reader = disk->open_reader(disk);
    for (size_t i = 0; i < PLACES; i++) {
        if (run->dropped[i / SPACES]) {
            dropping = true;
        } else {
            check_place(run, reader, i, &run->model.places[i]);
        }
    }
    disk->close_reader(disk, reader);
    return dropping;
}

START_TEST(a_store_answers_as_sets_in_memory_do)
{
    struct run run = {.fixture = fixture_create(), .prng = {(uint64_t)_i}};

    fixture_open(&run.fixture);
    for (size_t round = 0; round < ROUNDS; round++) {
        append_random_records(&run);
        bool dropping = check_across_a_batch(&run);

        if (!dropping && prng_below(&run.prng, 3) == 0) {
            fixture_reopen(&run.fixture);
            check_journal(&run);
        }
    }
    fixture_close(&run.fixture);
    release_model(&run.model);
}
END_TEST

void add_tests(TCase *tests)
{
    fixture_use_scratch_directory(tests);
    tcase_add_loop_test(tests, a_store_answers_as_sets_in_memory_do, 0, SEEDS);
}
