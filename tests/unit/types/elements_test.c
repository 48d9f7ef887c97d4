/* Collections beneath kv_txn, on a shard and on copies, compared with plain arrays. */
#include "base/checksum.h"
#include "command/remote_elements.h"
#include "tests/support/memory_shard.h"
#include "tests/support/suite.h"
#include "types/hash.h"
#include "types/kv_cursor.h"
#include "types/piece.h"
#include "types/unordered.h"

enum {
    SEEDS = 4,
    TRANSACTIONS = 150,
    KEYS = 3,
    NAMES = 90,
};

/* Each element's one byte, or 0. */
struct model {
    bool exists[KEYS];
    uint8_t values[KEYS][NAMES];
};

/* One run of a transaction. It draws the same steps each time, whatever it is shown. */
struct run {
    struct kv_txn txn;
    struct prng prng;
    struct model model;
    bool agrees;
};

static const char *const key_names[KEYS] = {"{tag}a", "{tag}b", "other"};
static struct memory_shard shard;
static struct arena *arena;
static struct kv_txn txn;

static void set_up(void)
{
    arena = arena_create();
}

static void tear_down(void)
{
    memory_shard_release(&shard);
    arena_release(arena);
}

static void begin(struct kv_txn *self)
{
    struct kv_source source = memory_shard_source(&shard);

    kv_txn_begin(self, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
}

static Failure__Reason commit(struct kv_txn *self)
{
    Changes changes = kv_is_sound(self) ? kv_txn_changes(self) : (Changes)CHANGES__INIT;

    kv_txn_release(self);
    memory_shard_apply(&shard, self->expired.n_rows > 0 ? &self->expired : &changes);
    return self->trouble;
}

static struct kv_key *open_key(struct kv_txn *self, const char *name)
{
    return kv_open(self, bytes_of_text(name), NEED_LENGTH);
}

static size_t count_stored_elements(void)
{
    size_t count = 0;

    for (const struct rowset_row *row = rowset_first(&shard.spaces[ROW__SPACE__ELEMENTS]);
         row != NULL; row = rowset_next(row)) {
        count += row->value.len > 0;
    }
    return count;
}

/* They are in order. The first is empty, and the last is too long for a row's key. */
static Bytes name_of(size_t number)
{
    static const uint8_t zeros[3 * KEY_MAX_BYTES];

    return bytes_of(zeros, number == NAMES - 1 ? sizeof(zeros) : number);
}

static void check_walk(struct run *self, size_t key, size_t from, size_t to)
{
    enum direction direction = (enum direction)prng_below(&self->prng, 2);
    struct element_cursor cursor =
        element_cursor_begin(&self->txn, open_key(&self->txn, key_names[key]),
                             (struct key_range){name_of(from), name_of(to)}, direction);
    size_t end = to > 0 ? to : NAMES;

    for (size_t i = from; i < end; i++) {
        size_t name = direction == FORWARD ? i : end - 1 - (i - from);
        uint8_t value = self->model.values[key][name];

        self->agrees &= value == 0 || (element_cursor_next(&cursor) &&
                                       bytes_equal(cursor.element.name, name_of(name)) &&
                                       bytes_equal(cursor.element.value, bytes_of(&value, 1)) &&
                                       cursor.element.expiry_ms == value % 2);
    }
    self->agrees &= !element_cursor_next(&cursor);
    element_cursor_release(&cursor);
}

static void put_run(struct run *self, size_t key, size_t from, size_t to)
{
    struct kv_key *open = open_key(&self->txn, key_names[key]);

    if (!self->model.exists[key]) {
        kv_create(&self->txn, open, KEY_TYPE__STREAM);
        self->model.exists[key] = true;
    }
    for (size_t name = from; name <= to; name++) {
        uint8_t *value = &self->model.values[key][name];

        *value = (uint8_t)(1 + prng_below(&self->prng, UINT8_MAX));
        element_put(&self->txn, open,
                    &(struct element){name_of(name), bytes_of(value, 1), *value % 2});
    }
}

static void forget_key(struct model *model, size_t key)
{
    model->exists[key] = false;
    memset(model->values[key], 0, NAMES);
}

static void transfer(struct run *self, size_t from, size_t to, bool moves)
{
    if (from == to || !self->model.exists[from]) {
        return;
    }
    (moves ? elements_move : elements_copy)(&self->txn, open_key(&self->txn, key_names[from]),
                                            open_key(&self->txn, key_names[to]));
    self->model.exists[to] = true;
    memcpy(self->model.values[to], self->model.values[from], NAMES);
    if (moves) {
        forget_key(&self->model, from);
    }
}

static void take_step(struct run *self)
{
    size_t key = prng_below(&self->prng, KEYS);
    size_t name = prng_below(&self->prng, NAMES);
    size_t from = prng_below(&self->prng, 4) == 0 ? 0 : prng_below(&self->prng, NAMES - 1);
    size_t to = prng_below(&self->prng, 4) == 0 ? 0 : prng_below(&self->prng, NAMES - 1);
    uint64_t choice = prng_below(&self->prng, 100);
    struct kv_key *open = open_key(&self->txn, key_names[key]);
    uint8_t *values = self->model.values[key];
    struct element found;

    if (choice < 25) {
        put_run(self, key, from, name);
    } else if (choice < 40) {
        element_delete(&self->txn, open, name_of(name));
        values[name] = 0;
    } else if (choice < 48) {
        elements_delete_range(&self->txn, open, (struct key_range){name_of(from), name_of(to)});
        for (size_t i = from; i < (to > 0 ? to : NAMES); i++) {
            values[i] = 0;
        }
    } else if (choice < 50) {
        kv_delete(&self->txn, open);
        forget_key(&self->model, key);
    } else if (choice < 58) {
        transfer(self, key, name % KEYS, choice % 2 == 0);
    } else if (choice < 75) {
        bool is_there = element_get(&self->txn, open, name_of(name), &found);
        self->agrees &= (is_there ? *found.value.data : 0) == values[name];
    } else {
        check_walk(self, key, from, to);
    }
}

static void take_steps(struct run *self, uint64_t seed, const struct model *model)
{
    self->prng.state = seed;
    self->model = *model;
    self->agrees = true;
    for (uint64_t left = 1 + prng_below(&self->prng, 8); left > 0; left--) {
        take_step(self);
    }
}

static void check_shard(const struct model *model)
{
    struct run run = {.model = *model, .agrees = true};
    size_t count = 0;

    begin(&run.txn);
    for (size_t i = 0; i < (size_t)KEYS * NAMES; i++) {
        count += model->values[i / NAMES][i % NAMES] != 0;
    }
    for (size_t key = 0; key < KEYS; key++) {
        check_walk(&run, key, 0, 0);
        run.agrees &= open_key(&run.txn, key_names[key])->present == model->exists[key];
    }
    kv_txn_release(&run.txn);
    ck_assert(run.agrees && count_stored_elements() == count);
}

START_TEST(a_transaction_sees_its_own_elements_and_leaves_no_row_behind)
{
    struct model model = {0};
    struct run run;

    for (uint64_t i = 0; i < TRANSACTIONS; i++) {
        begin(&run.txn);
        take_steps(&run, i * SEEDS + (uint64_t)_i, &model);
        ck_assert(run.agrees && commit(&run.txn) == FAILURE__REASON__NONE);
        model = run.model;
        check_shard(&model);
    }
}
END_TEST

static bool get_copy(void *context, Row__Space space, Bytes key, Bytes *value)
{
    ck_assert_int_eq(space, ROW__SPACE__ELEMENTS);
    return remote_elements_get(context, key, value);
}

static bool seek_copy(void *context, Row__Space space, struct key_range range,
                      enum direction direction, Bytes *key, Bytes *value)
{
    (void)space;
    return remote_elements_seek(context, range, direction, key, value);
}

static void begin_on_copies(struct kv_txn *self, struct remote_elements *copies, Op **fetches,
                            size_t count)
{
    Result **results = memory_shard_run(&shard, fetches, count, arena).results;
    struct kv_source source = {
        .get = get_copy, .seek = seek_copy, .context = copies, .is_copy = true};

    kv_txn_begin(self, &source, cost_limit(TRANSACTION_MAX_BYTES), arena);
    *copies = (struct remote_elements){.txn = self, .fetch_arena = arena};
    for (size_t i = 0; i < KEYS; i++) {
        struct record head = {.version = 1,
                              .checksum = results[i]->checksum,
                              .type = results[i]->type,
                              .value = results[i]->value};

        if (kv_txn_preload(self, fetches[i]->key, results[i]->found ? &head : NULL)->present) {
            remote_elements_add_head(copies, i);
        }
    }
    for (size_t i = KEYS; i < count; i++) {
        remote_elements_add_piece(copies, fetches[i], results[i]);
    }
}

static void write_back(struct kv_txn *self)
{
    for (size_t i = 0; i < KEYS; i++) {
        const struct kv_key *key = self->keys[i];
        Op *op = op_create(key->present ? OP__KIND__PUT_ELEMENTS : OP__KIND__DEL, key->name, arena);

        op->value = key->present ? message_pack(piece_of_changes(self, key), arena) : op->value;
        ck_assert(!key->written || memory_shard_run(&shard, &op, 1, arena).failure == NULL);
    }
}

START_TEST(a_transaction_on_fetched_copies_does_the_same_in_a_few_rounds)
{
    struct model model = {0};
    struct remote_elements copies;
    struct run run;

    for (uint64_t i = 0; i < TRANSACTIONS; i++) {
        Op **fetches = NULL;
        size_t count = 0;

        while (count < KEYS) {
            ARENA_APPEND(arena, fetches, count,
                         op_create(OP__KIND__FETCH, bytes_of_text(key_names[count]), arena));
        }
        for (size_t rounds = 0, misses = 1; misses > 0; rounds++) {
            ck_assert_uint_lt(rounds, 12);
            begin_on_copies(&run.txn, &copies, fetches, count);
            take_steps(&run, i * SEEDS + (uint64_t)_i, &model);
            misses = copies.misses;
            for (size_t added = 0; added < copies.new_fetch_count; added++) {
                ARENA_APPEND(arena, fetches, count, copies.new_fetches[added]);
            }
            if (misses == 0) {
                ck_assert(run.agrees && kv_is_sound(&run.txn));
                write_back(&run.txn);
            }
            remote_elements_release(&copies);
            kv_txn_release(&run.txn);
        }
        model = run.model;
        check_shard(&model);
    }
}
END_TEST

static Bytes numbered(size_t number)
{
    return bytes_of_text(arena_print(arena, "%zu", number));
}

static void fill_hash(size_t count)
{
    begin(&txn);
    for (size_t i = 0; i < count; i++) {
        hash_set(&txn, open_key(&txn, "h"), numbered(i), bytes_of_text("value"));
    }
    ck_assert_int_eq(commit(&txn), FAILURE__REASON__NONE);
}

START_TEST(deleting_overwriting_expiring_and_flushing_drop_the_elements_without_reading_them)
{
    fill_hash(500);
    begin(&txn);
    kv_set_expiry(&txn, open_key(&txn, "h"), 100);
    commit(&txn);
    ck_assert_uint_eq(count_stored_elements(), 500);

    shard.now_ms = _i == 0 ? 100 : 0;
    begin(&txn);
    struct kv_key *key = open_key(&txn, "h");
    if (_i == 1) {
        kv_delete(&txn, key);
    } else if (_i == 2) {
        kv_put(&txn, key, numbered(1), checksum_of(numbered(1)), 0);
    } else if (_i == 3) {
        kv_clear(&txn);
    }
    commit(&txn);
    ck_assert_uint_lt(txn.cost.of[COST_WORK], COST_OF_ROW);
    ck_assert_uint_eq(count_stored_elements(), 0);
}
END_TEST

START_TEST(a_change_of_an_element_raises_the_version_and_a_walk_ends_at_the_budget)
{
    fill_hash(500);
    begin(&txn);
    uint64_t version = open_key(&txn, "h")->record.version;
    element_delete(&txn, open_key(&txn, "h"), numbered(7));
    commit(&txn);

    begin(&txn);
    ck_assert_uint_gt(open_key(&txn, "h")->record.version, version);
    txn.budget.of[COST_WORK] = 100 * COST_OF_STEP;
    ck_assert_uint_le(
        piece_read(&txn, open_key(&txn, "h"), (struct key_range){0}, FORWARD, MIB)->n_elements,
        100);
    ck_assert_int_eq(commit(&txn), FAILURE__REASON__TRANSACTION_TOO_LARGE);
}
END_TEST

START_TEST(on_a_full_disk_a_hash_may_shrink_but_not_grow)
{
    static const struct {
        const char *field;
        const char *value; /* NULL: it is deleted */
        Failure__Reason outcome;
    } cases[] = {
        {"1", NULL, FAILURE__REASON__NONE},
        {"1", "short", FAILURE__REASON__NONE},
        {"1", "longer", FAILURE__REASON__DISK_FULL},
        {"new", "", FAILURE__REASON__DISK_FULL},
    };

    fill_hash(3);
    shard.disk_full = true;
    for (size_t i = COUNT_OF(cases); i-- > 0;) {
        begin(&txn);
        if (cases[i].value != NULL) {
            hash_set(&txn, open_key(&txn, "h"), bytes_of_text(cases[i].field),
                     bytes_of_text(cases[i].value));
        } else {
            ck_assert(hash_delete(&txn, open_key(&txn, "h"), bytes_of_text(cases[i].field)));
        }
        ck_assert_int_eq(commit(&txn), cases[i].outcome);
    }
}
END_TEST

START_TEST(a_changed_byte_in_an_element_is_damage)
{
    Bytes value;

    fill_hash(1);
    Bytes stored = rowset_first(&shard.spaces[ROW__SPACE__ELEMENTS])->value;
    stored.data[stored.len - 1] ^= 1;
    begin(&txn);
    ck_assert(!hash_get(&txn, open_key(&txn, "h"), numbered(0), &value));
    ck_assert_int_eq(commit(&txn), FAILURE__REASON__DAMAGED_RECORD);
}
END_TEST

START_TEST(samples_come_to_every_element_about_equally_often)
{
    enum {
        SIZE = 200,
        MEAN = 100
    };
    unsigned counts[SIZE] = {0};

    fill_hash(SIZE);
    begin(&txn);
    for (size_t i = 0; i < (size_t)SIZE * MEAN; i++) {
        txn.cost = (struct cost){{0}};
        Bytes name = unordered_sample(&txn, open_key(&txn, "h"), 1, true).at[0].name;
        counts[strtoul(arena_print(arena, "%.*s", (int)name.len, name.data), NULL, 10)]++;
    }
    commit(&txn);
    for (size_t i = 0; i < SIZE; i++) {
        ck_assert(counts[i] > MEAN / 4 && counts[i] < MEAN * 5 / 2);
    }
}
END_TEST

START_TEST(a_key_cursor_goes_backward_over_stored_and_open_keys)
{
    const char *seen = "";

    begin(&txn);
    for (size_t i = 1; i < 8; i += 2) {
        kv_create(&txn, kv_open(&txn, numbered(i), NEED_LENGTH), KEY_TYPE__STREAM);
    }
    commit(&txn);

    begin(&txn);
    kv_create(&txn, open_key(&txn, "4"), KEY_TYPE__STREAM);
    kv_delete(&txn, open_key(&txn, "3"));
    struct kv_cursor cursor =
        kv_cursor_over(&txn, (struct key_range){numbered(1), numbered(7)}, BACKWARD);
    while (kv_cursor_next(&cursor)) {
        seen = arena_print(arena, "%s%c", seen, cursor.present ? *cursor.name.data : '-');
    }
    kv_cursor_release(&cursor);
    commit(&txn);
    ck_assert_str_eq(seen, "54-1");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, a_transaction_sees_its_own_elements_and_leaves_no_row_behind, 0,
                        SEEDS);
    tcase_add_loop_test(tests, a_transaction_on_fetched_copies_does_the_same_in_a_few_rounds, 0,
                        SEEDS);
    tcase_add_loop_test(
        tests, deleting_overwriting_expiring_and_flushing_drop_the_elements_without_reading_them, 0,
        4);
    tcase_add_test(tests, a_change_of_an_element_raises_the_version_and_a_walk_ends_at_the_budget);
    tcase_add_test(tests, on_a_full_disk_a_hash_may_shrink_but_not_grow);
    tcase_add_test(tests, a_changed_byte_in_an_element_is_damage);
    tcase_add_test(tests, samples_come_to_every_element_about_equally_often);
    tcase_add_test(tests, a_key_cursor_goes_backward_over_stored_and_open_keys);
}
