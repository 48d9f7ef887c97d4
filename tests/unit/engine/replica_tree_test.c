/* Views, overlays, checkpoints and pins, compared with plain arrays. */
#include "base/memory.h"
#include "engine/tree.h"
#include "replica/leader_state.h"
#include "tests/sim/memory_disk.h"
#include "tests/support/suite.h"

enum {
    SEEDS = 8,
    STEPS = 600,
    KEYS = 24,
    TABLE = 1,
};

/* Each row's one byte, or 0 if there is no row. */
struct model {
    uint8_t values[SPACE_COUNT][KEYS];
};

static struct memory_disk *disk;
static struct tree *tree;
static struct overlay *overlay;
static struct pin *pin;
static struct prng prng;

static struct model current, being_written, durable, pinned;

static void open_tree(void)
{
    tree = tree_create(memory_disk_open(disk));
    overlay = tree_open_table(tree, TABLE);
    tree_drop_unopened(tree);
}

static void drop_pin(void)
{
    if (pin != NULL) {
        pin_release(pin);
    }
    pin = NULL;
}

static void crash(void)
{
    drop_pin();
    memory_disk_crash(disk);
    tree_destroy(tree);
}

static void set_up(void)
{
    disk = memory_disk_create(1);
    open_tree();
}

static void tear_down(void)
{
    crash();
    memory_disk_destroy(disk);
}

/* The keys are runs of zeros, so the empty one is there, and each is the next one's prefix. */
static Bytes key_of(size_t number)
{
    static const uint8_t zeros[KEYS + 1];

    return bytes_of(zeros, number);
}

/* Hands each key back to the view as it got it. */
static bool shows_backward(struct view view, const struct model *model)
{
    struct model seen = {0};
    bool is_ordered = true;

    for (Row__Space space = 0; space < (Row__Space)SPACE_COUNT; space++) {
        size_t later = KEYS;
        Bytes key = {0};
        Bytes value;

        while (is_ordered && later > 0 &&
               view_seek_in(&view, space, (struct key_range){.to = key}, BACKWARD, &key, &value)) {
            is_ordered = key.len < later;
            later = key.len;
            seen.values[space][key.len] = *value.data;
        }
    }
    return is_ordered && memcmp(&seen, model, sizeof(*model)) == 0;
}

static bool shows_ends_of_a_range(struct view view, const struct model *model)
{
    Row__Space space = (Row__Space)prng_below(&prng, SPACE_COUNT);
    size_t from = prng_below(&prng, KEYS);
    size_t to = 1 + prng_below(&prng, KEYS);
    struct key_range range = {key_of(from), key_of(to)};
    Bytes first;
    Bytes last;
    Bytes value;

    while (from < to && model->values[space][from] == 0) {
        from++;
    }
    while (from < to && model->values[space][to - 1] == 0) {
        to--;
    }
    return view_seek_in(&view, space, range, FORWARD, &first, &value) == (from < to) &&
           view_seek_in(&view, space, range, BACKWARD, &last, &value) == (from < to) &&
           (from >= to || (first.len == from && last.len == to - 1));
}

static bool shows(struct view view, const struct model *model)
{
    struct model by_get = {0};
    struct model by_walk = {0};
    struct view_cursor cursor = {0};
    bool is_sound = shows_ends_of_a_range(view, model);
    Row row;

    for (Row__Space space = 0; space < (Row__Space)SPACE_COUNT; space++) {
        for (size_t key = 0; key < KEYS; key++) {
            Bytes value;
            by_get.values[space][key] =
                view_get(&view, space, key_of(key), &value) ? *value.data : 0;
        }
    }
    while (view_next(&view, &cursor, &row)) {
        is_sound &= by_walk.values[row.space][row.key.len] == 0;
        by_walk.values[row.space][row.key.len] = *row.value.data;
    }
    buffer_release(&cursor.key);

    return is_sound && shows_backward(view, model) && memcmp(&by_get, model, sizeof(*model)) == 0 &&
           memcmp(&by_walk, model, sizeof(*model)) == 0;
}

static Row draw_change(struct model *model)
{
    Row__Space space = (Row__Space)prng_below(&prng, SPACE_COUNT);
    size_t key = prng_below(&prng, KEYS);
    uint8_t *value = &model->values[space][key];

    /* A transaction's rows are never overwritten. */
    bool is_written_once = space == ROW__SPACE__PREPARED || space == ROW__SPACE__OUTCOMES;
    bool deletes = (is_written_once && *value != 0) || prng_below(&prng, 3) == 0;

    *value = deletes ? 0 : (uint8_t)(1 + prng_below(&prng, UINT8_MAX));
    return row_of(space, key_of(key), bytes_of(value, !deletes));
}

/* Valid until the next call. */
static struct deletions draw_deletions(struct model *model)
{
    static const Row__Space spaces[] = {ROW__SPACE__KEYS, ROW__SPACE__OTHER_KEYS,
                                        ROW__SPACE__EXPIRIES, ROW__SPACE__ELEMENTS};
    static RowRange range = ROW_RANGE__INIT;
    static RowRange *const ranges[] = {&range};
    bool clear = prng_below(&prng, 8) == 0;

    for (size_t i = 0; clear && i < COUNT_OF(spaces); i++) {
        memset(model->values[spaces[i]], 0, KEYS);
    }

    range.space = spaces[prng_below(&prng, COUNT_OF(spaces))];
    range.from = key_of(prng_below(&prng, KEYS));
    range.to = key_of(prng_below(&prng, KEYS));
    for (size_t key = range.from.len; key < (range.to.len > 0 ? range.to.len : KEYS); key++) {
        model->values[range.space][key] = 0;
    }
    return (struct deletions){clear, ranges, 1};
}

static void advance_checkpoint(void)
{
    if (!tree_checkpoint_is_running(tree)) {
        tree_start_checkpoint(tree, 0);
        being_written = current;
    } else if (memory_disk_queued_batches(disk) > 0) {
        memory_disk_settle(disk);
        durable = being_written;
    } else {
        tree_finish_checkpoint(tree);
    }
}

/* A transaction's row, once deleted, never comes back; so the model's come back only when no layer
 * can still hold their earlier life. */
static void change_row(void)
{
    struct model before = current;
    Row row = draw_change(&current);
    bool is_written_once = row.space == ROW__SPACE__PREPARED || row.space == ROW__SPACE__OUTCOMES;

    if (is_written_once && row.value.len > 0 && being_written.values[row.space][row.key.len] != 0) {
        current = before;
    } else {
        overlay_put(overlay, &row);
    }
}

static void take_step(void)
{
    uint64_t choice = prng_below(&prng, 100);

    if (choice < 72) {
        change_row();
    } else if (choice < 86) {
        advance_checkpoint();
    } else if (choice < 89) {
        drop_pin();
        pin = overlay_pin(overlay);
        pinned = current;
    } else if (choice < 99) {
        overlay_delete(overlay, draw_deletions(&current));
    } else {
        crash();
        open_tree();
        current = being_written = durable;
    }
}

static bool shows_pending_changes(void)
{
    struct model model = current;
    struct layer pending = {0};

    for (int i = 0; i < KEYS; i++) {
        Row row = draw_change(&model);
        layer_put(&pending, &row, 1);
        if (prng_below(&prng, 8) == 0) {
            layer_delete(&pending, draw_deletions(&model), prng_below(&prng, 2));
        }
    }

    bool holds = shows(overlay_view(overlay, &pending), &model);
    layer_release(&pending);
    return holds;
}

START_TEST(through_checkpoints_and_crashes_views_and_pins_agree_with_the_model)
{
    prng.state = (uint64_t)_i;

    for (int step = 0; step < STEPS; step++) {
        take_step();
        if (!shows(overlay_view(overlay, NULL), &current) || !shows_pending_changes() ||
            (pin != NULL && !shows(*pin_view(pin), &pinned)) ||
            tree_size_bytes(tree) != overlay_size_bytes(overlay)) {
            ck_abort_msg("they differ after step %d", step);
        }
    }
}
END_TEST

START_TEST(a_view_remembers_the_newest_pending_change_that_it_has_relied_on)
{
    struct layer pending = {0};
    Row deletion = row_of(ROW__SPACE__KEYS, key_of(1), bytes_of(NULL, 0));
    struct view view = overlay_view(overlay, &pending);
    Bytes value;

    layer_put(&pending, &deletion, 7);
    view_get(&view, ROW__SPACE__KEYS, key_of(2), &value);
    ck_assert_uint_eq(view.newest_mark, 0);
    view_get(&view, ROW__SPACE__KEYS, key_of(1), &value);
    ck_assert_uint_eq(view.newest_mark, 7);

    layer_delete(&pending, (struct deletions){.clear = true}, 9);
    view_get(&view, ROW__SPACE__KEYS, key_of(2), &value);
    ck_assert_uint_eq(view.newest_mark, 9);
    layer_release(&pending);
}
END_TEST

/* An entry deletes a range and writes a row. */
struct entry {
    RowRange range;
    Row row;
    bool clear;
    uint8_t value;
};

START_TEST(a_pending_layer_shows_the_same_while_its_entries_are_applied_beneath_it)
{
    struct entry entries[KEYS];
    struct leader_state *leader = leader_state_create(1, &(Applied)APPLIED__INIT, 0);
    size_t applied = 0;

    prng.state = (uint64_t)_i;
    for (size_t proposed = 0; applied < STEPS;) {
        bool proposes = proposed < STEPS && proposed - applied < COUNT_OF(entries) &&
                        (proposed == applied || prng_below(&prng, 2) == 0);
        size_t index = proposes ? ++proposed : ++applied;
        struct entry *entry = &entries[index % COUNT_OF(entries)];

        if (proposes) {
            struct deletions deletions = draw_deletions(&current);
            size_t key = prng_below(&prng, KEYS);

            *entry = (struct entry){.range = *deletions.ranges[0],
                                    .clear = deletions.clear,
                                    .value = (uint8_t)(index | 1)};
            entry->row = row_of(entry->range.space, key_of(key), bytes_of(&entry->value, 1));
            current.values[entry->row.space][key] = entry->value;
        }

        struct deletions deletions = {entry->clear, (RowRange *[]){&entry->range}, 1};
        if (proposes) {
            layer_delete(&leader->pending, deletions, index);
            layer_put(&leader->pending, &entry->row, index);
        } else {
            overlay_delete(overlay, deletions);
            overlay_put(overlay, &entry->row);
            leader_state_note_applied(leader, index, proposed);
        }
        if (!shows(overlay_view(overlay, &leader->pending), &current)) {
            ck_abort_msg("they differ with entries %zu to %zu pending", applied + 1, proposed);
        }
    }
    ck_assert_uint_eq(layer_size_bytes(&leader->pending), 0);
    leader_state_destroy(leader);
}
END_TEST

static size_t disk_seeks;
static struct disk real_disk;

static bool count_seek(struct disk_reader *reader, struct disk_place place, Bytes from, Bytes *key,
                       Bytes *value)
{
    disk_seeks++;
    return real_disk.seek(reader, place, from, key, value);
}

static bool count_seek_back(struct disk_reader *reader, struct disk_place place,
                            const Bytes *before, Bytes *key, Bytes *value)
{
    disk_seeks++;
    return real_disk.seek_back(reader, place, before, key, value);
}

START_TEST(popping_a_queue_row_by_row_takes_a_few_seeks_for_each_however_many_went_before)
{
    enum {
        LENGTH = 3000,
        SEEKS_FOR_EACH = 16
    };
    struct disk counting = real_disk = *overlay_view(overlay, NULL).disk;
    uint8_t number[sizeof(uint32_t)];

    counting.seek = count_seek;
    counting.seek_back = count_seek_back;
    for (uint32_t i = 0; i < LENGTH; i++) {
        bytes_write_u32(number, i);
        Row row = row_of(ROW__SPACE__ELEMENTS, bytes_of(number, sizeof(number)), key_of(1));
        overlay_put(overlay, &row);
    }

    for (uint32_t i = 0; i < LENGTH; i++) {
        if (i < 3 || i % (LENGTH / 4) == 0) {
            advance_checkpoint();
        }

        struct view view = overlay_view(overlay, NULL);
        Row pop = row_of(ROW__SPACE__ELEMENTS, key_of(0), key_of(0));
        Bytes value;
        view.disk = &counting;
        if (!view_seek_in(&view, pop.space, (struct key_range){0}, (enum direction)_i, &pop.key,
                          &value) ||
            bytes_read_u32(pop.key.data) != (_i == FORWARD ? i : LENGTH - 1 - i)) {
            ck_abort_msg("pop %u is wrong", i);
        }
        overlay_put(overlay, &pop);
    }
    ck_assert_uint_lt(disk_seeks, LENGTH * SEEKS_FOR_EACH);
}
END_TEST

START_TEST(stepping_over_the_rows_of_expired_keys_asks_for_no_checkpoint)
{
    struct view view = overlay_view(overlay, NULL);
    Bytes key;
    Bytes value;

    for (size_t i = 0; i < KEYS; i++) {
        Row deletion = row_of(ROW__SPACE__EXPIRIES, key_of(i), bytes_of(NULL, 0));
        overlay_put(overlay, &deletion);
    }
    ck_assert(!view_seek(&view, ROW__SPACE__EXPIRIES, key_of(0), &key, &value));
    ck_assert_uint_lt(tree_row_count(tree), KEYS);
    ck_assert(!tree_checkpoint_is_requested(tree));
}
END_TEST

START_TEST(a_checkpoint_that_is_already_running_does_not_count_for_a_request)
{
    ck_assert_uint_eq(tree_request_checkpoint(tree), 1);
    advance_checkpoint();
    ck_assert_uint_eq(tree_request_checkpoint(tree), 2);
}
END_TEST

START_TEST(a_table_that_nothing_names_after_a_crash_is_dropped_and_its_number_not_reused)
{
    struct overlay *orphan = tree_new_table(tree);
    uint32_t number = overlay_table(orphan);
    Row row = row_of(ROW__SPACE__KEYS, key_of(1), bytes_of_text("v"));

    overlay_put(orphan, &row);
    advance_checkpoint();
    advance_checkpoint();
    crash();
    open_tree();
    ck_assert_uint_gt(overlay_table(tree_new_table(tree)), number);

    do {
        advance_checkpoint();
    } while (tree_checkpoint_is_running(tree));
    ck_assert(shows(overlay_view(tree_open_table(tree, number), NULL), &(struct model){0}));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, through_checkpoints_and_crashes_views_and_pins_agree_with_the_model,
                        0, SEEDS);
    tcase_add_loop_test(
        tests, a_pending_layer_shows_the_same_while_its_entries_are_applied_beneath_it, 0, SEEDS);
    tcase_add_loop_test(
        tests, popping_a_queue_row_by_row_takes_a_few_seeks_for_each_however_many_went_before,
        FORWARD, BACKWARD + 1);
    tcase_add_test(tests, a_view_remembers_the_newest_pending_change_that_it_has_relied_on);
    tcase_add_test(tests, stepping_over_the_rows_of_expired_keys_asks_for_no_checkpoint);
    tcase_add_test(tests, a_checkpoint_that_is_already_running_does_not_count_for_a_request);
    tcase_add_test(tests,
                   a_table_that_nothing_names_after_a_crash_is_dropped_and_its_number_not_reused);
}
