/* Runs commands whose data flows between shards, on copies of their keys. */
#include "command/remote_txn.h"

#include "base/checksum.h"
#include "base/invariant.h"
#include "command/evaluate.h"
#include "command/key_events.h"
#include "command/op.h"
#include "command/remote_listing.h"
#include "types/piece.h"

/* A value up to this size comes with the first fetch, whether it is needed or not. */
#define EAGER_VALUE_BYTES 2048
#define EAGER_TOTAL_BYTES (32 * MIB)

/* A script most often reads the collections that it opens. So many get a first page unasked. */
#define EAGER_PAGES_MAX 1024

/* Of seeing whether an open key has been written. */
#define KEY_VISIT_WORK 8

/* The copies start with each database in the keyspace of its own number. A fetch comes before all
 * of the request, its swaps included, so its database is the copy's keyspace. */
static Op *fetch_for(struct remote_txn *self, uint32_t database, Bytes key)
{
    const struct rowset_row *known = rowset_get(&self->keys, key);
    uint32_t positions[KEYSPACE_COUNT] = {0};

    if (known != NULL) {
        memcpy(positions, known->value.data, sizeof(positions));
    }
    if (positions[database] != 0) {
        return self->fetches[positions[database] - 1];
    }

    Op *fetch = op_create(OP__KIND__FETCH, arena_copy_bytes(self->arena, key), self->arena);
    fetch->database = database;
    fetch->number =
        self->fetch_count < EAGER_TOTAL_BYTES / EAGER_VALUE_BYTES ? EAGER_VALUE_BYTES : 0;
    ARENA_APPEND(self->arena, self->fetches, self->fetch_count, fetch);
    positions[database] = (uint32_t)self->fetch_count;
    rowset_put(&self->keys, key, bytes_of(positions, sizeof(positions)));

    if (self->runs_scripts && self->fetch_count < 2 * EAGER_PAGES_MAX &&
        database != DATABASE_SYSTEM) {
        Op *page = op_create(OP__KIND__GET_ELEMENTS, fetch->key, self->arena);

        page->database = database;
        page->number = EAGER_VALUE_BYTES;
        ARENA_APPEND(self->arena, self->fetches, self->fetch_count, page);
    }
    return fetch;
}

/* The keys of every command that has several are fetched, so one key tells for them all. Its
 * database does not count, as MOVE, COPY and SWAPDB pass from one to another. */
void remote_txn_begin(struct remote_txn *self, Op *const *ops, size_t op_count, struct arena *arena)
{
    *self = (struct remote_txn){
        .ops = ops,
        .op_count = op_count,
        .runs_here = arena_zeroed(arena, op_count, sizeof(*self->runs_here)),
        .arena = arena,
        .runs_scripts = ops_have_flag(ops, op_count, OP__FLAG__RUNS_SCRIPT),
    };

    bool finds_keys = ops_have_flag(ops, op_count, OP__FLAG__FINDS_KEYS);
    for (size_t i = 0; i < op_count; i++) {
        size_t key_count = op_key_count(ops[i]);
        bool is_fetched = key_count > 1 || (finds_keys && ops[i]->kind == OP__KIND__COMMAND &&
                                            !op_names_no_key(ops[i]));

        for (size_t key = 0; is_fetched && key < key_count; key++) {
            fetch_for(self, ops[i]->database, op_key(ops[i], key));
        }
    }
    for (size_t i = 0; i < op_count; i++) {
        self->runs_here[i] = ops[i]->kind == OP__KIND__COMMAND && op_key_count(ops[i]) > 0 &&
                             (finds_keys || rowset_get(&self->keys, ops[i]->key) != NULL);
    }
}

void remote_txn_extend(struct remote_txn *self, Op *const *ops, size_t op_count)
{
    bool *runs_here = arena_allocate(self->arena, op_count * sizeof(*runs_here));

    INVARIANT(self->runs_scripts);
    for (size_t i = 0; i < op_count; i++) {
        runs_here[i] = ops[i]->kind == OP__KIND__COMMAND && op_key_count(ops[i]) > 0;
    }
    self->ops = ops;
    self->op_count = op_count;
    self->runs_here = runs_here;
}

void remote_txn_release(struct remote_txn *self)
{
    rowset_release(&self->keys);
}

/* Every key that was fetched is in the transaction already, so any that it asks for is missing. */
static bool get(void *context, Row__Space space, Bytes key, Bytes *value)
{
    struct remote_txn *self = context;

    if (space == ROW__SPACE__ELEMENTS) {
        return remote_elements_get(&self->elements, key, value);
    }

    Row row = ROW__INIT;
    uint32_t keyspace;

    row.space = space;
    row.key = key;
    key_row_name(&row, &keyspace, &key);
    fetch_for(self, keyspace, key)->number = VALUE_MAX_BYTES;
    self->misses++;
    return false;
}

static bool seek(void *context, Row__Space space, struct key_range range, enum direction direction,
                 Bytes *key, Bytes *value)
{
    struct remote_txn *self = context;

    INVARIANT(space == ROW__SPACE__ELEMENTS);
    return remote_elements_seek(&self->elements, range, direction, key, value);
}

static bool has_missed(const struct remote_txn *self)
{
    return self->misses + self->elements.misses > 0;
}

bool remote_txn_has_missed(const struct kv_txn *txn)
{
    return txn->source.is_copy && has_missed(txn->source.context);
}

struct long_run *remote_txn_long_run(const struct kv_txn *txn)
{
    return txn->source.is_copy ? ((struct remote_txn *)txn->source.context)->long_run : NULL;
}

static void add_op(struct remote_run *run, Op *op, size_t origin, struct arena *arena)
{
    run->origins = arena_grow(arena, run->origins, run->op_count, sizeof(*run->origins));
    run->origins[run->op_count] = origin;
    ARENA_APPEND(arena, run->ops, run->op_count, op);
}

/* A key that was absent is checked exactly, by the version 0: if it came and went meanwhile, the
 * commands would do the same again. */
static void preload(struct kv_txn *txn, const Op *fetch, const Result *result,
                    struct remote_run *run)
{
    struct record record = {
        .version = result->version,
        .expiry_ms = result->expiry_ms,
        .checksum = result->checksum,
        .type = result->type,
        .value = result->value,
    };
    Op *check = op_create(OP__KIND__CHECK_VERSION, fetch->key, txn->arena);

    if (record.type == KEY_TYPE__STRING && record.value.len != (uint64_t)result->number) {
        record.value = bytes_of(NULL, (size_t)result->number);
    }
    check->database = fetch->database;
    check->version =
        kv_txn_preload(txn, fetch->key, result->found ? &record : NULL)->record.version;
    add_op(run, check, SIZE_MAX, txn->arena);
    run->check_count++;
}

static void preload_all(struct remote_txn *self, struct kv_txn *txn, Result *const *fetched,
                        struct remote_run *run)
{
    self->elements = (struct remote_elements){.txn = txn, .fetch_arena = self->arena};
    for (size_t i = 0; i < self->fetch_count; i++) {
        txn->database = self->fetches[i]->database;
        if (self->fetches[i]->kind == OP__KIND__FETCH) {
            preload(txn, self->fetches[i], fetched[i], run);
        } else if (self->fetches[i]->kind == OP__KIND__COMMAND) {
            add_op(run, remote_listing_check(self->fetches[i], fetched[i], txn->arena), SIZE_MAX,
                   txn->arena);
            run->check_count++;
        } else {
            remote_elements_add_piece(&self->elements, self->fetches[i], fetched[i]);
        }
    }
    for (size_t i = 0; i < txn->key_count; i++) {
        if (txn->keys[i]->collection != NULL) {
            remote_elements_add_head(&self->elements, i);
        }
    }
}

/* A key that came and went must change for those who watch it. DEL would find nothing to do, so it
 * is put with an expiry that has passed. */
static Op *write_for(struct kv_txn *txn, const struct kv_key *key)
{
    if (!key->present && key->stored) {
        return op_create(OP__KIND__DEL, key->name, txn->arena);
    }

    Op *put = op_create(OP__KIND__PUT, key->name, txn->arena);
    put->flags = OP__FLAG__EXPIRY_ABSOLUTE;
    put->checksum = checksum_of(put->value);
    put->expiry_ms = key->present ? key->record.expiry_ms : 1;
    if (key->collection != NULL) {
        put->kind = OP__KIND__PUT_ELEMENTS;
        put->value = message_pack(piece_of_changes(txn, key), txn->arena);
        put->checksum = checksum_of(put->value);
    } else if (key->present) {
        put->value = kv_read(txn, key, &put->checksum);
    }
    return put;
}

/* A key may be sent several times, each time with all its changes, and the handlers paid for those
 * only once. So what is sent has the same limits again. Returns kv_is_sound(). */
static bool charge_sent(struct kv_txn *txn, struct remote_run *run, enum cost_kind kind,
                        uint64_t amount)
{
    run->sent.of[kind] += amount;
    if (kv_is_sound(txn) && !cost_is_within(run->sent, txn->budget)) {
        txn->trouble = FAILURE__REASON__TRANSACTION_TOO_LARGE;
    }
    return kv_is_sound(txn);
}

static size_t changed_rows(const struct kv_key *key)
{
    const struct rowset *changes = key->collection != NULL ? &key->collection->changes : NULL;

    if (changes == NULL) {
        return 0;
    }
    return changes->count + (changes->ranges != NULL ? changes->ranges->count : 0);
}

/* Adds an operation for each key that has been written since the last call. */
static void add_writes(struct kv_txn *txn, struct remote_run *run)
{
    for (size_t i = 0; i < txn->key_count && charge_sent(txn, run, COST_WORK, KEY_VISIT_WORK);
         i++) {
        struct kv_key *key = txn->keys[i];
        if (key->dirty && charge_sent(txn, run, COST_WORK, changed_rows(key) * COST_OF_STEP)) {
            Op *write = write_for(txn, key);

            charge_sent(txn, run, COST_WRITTEN, write->key.len + write->value.len);
            key->dirty = false;
            write->database = kv_database_of(txn, key);
            write->notes = key_events_take(txn, key, run->writer);
            add_op(run, write, SIZE_MAX, txn->arena);
        }
    }
}

static void note_unannounced(const struct remote_txn *self, size_t position, Failure *failure,
                             struct remote_run *run)
{
    if (run->unannounced == NULL) {
        run->unannounced = arena_zeroed(run->arena, self->op_count, sizeof(Failure *));
    }
    failure->op = (uint32_t)position;
    run->unannounced[position] = failure;
}

/* What came after it ran with a count of receivers that was only a guess. */
static void fail_for_first_unannounced(struct remote_run *run)
{
    Failure **first = run->unannounced;

    if (first != NULL &&
        (run->failure == NULL || run->failure->reason != FAILURE__REASON__SCRIPT_KILLED)) {
        while (*first == NULL) {
            first++;
        }
        run->failure = *first;
    }
}

/* After a miss or an unannounced channel it goes on, to find out all that it lacks. */
static void run_here(struct remote_txn *self, struct kv_txn *txn, size_t position,
                     struct remote_run *run)
{
    struct evaluation evaluation = evaluate(txn, &self->ops[position], 1);

    if (evaluation.failure == NULL) {
        run->results[position] = evaluation.results[0];
    } else if (has_missed(self) && txn->trouble != FAILURE__REASON__TRANSACTION_TOO_LARGE &&
               txn->trouble != FAILURE__REASON__SCRIPT_KILLED) {
        txn->trouble = FAILURE__REASON__NONE;
    } else if (evaluation.failure->reason == FAILURE__REASON__UNANNOUNCED) {
        note_unannounced(self, position, evaluation.failure, run);
    } else {
        run->failure = failure_create(evaluation.failure->reason, (uint32_t)position, txn->arena);
        run->failure->detail = evaluation.failure->detail;
    }
}

/* An operation on a whole shard must see the writes before it, and the copies must see its own,
 * once for all shards. */
static void run_all(struct remote_txn *self, struct kv_txn *txn, struct remote_run *run)
{
    bool has_run = false;

    for (size_t i = 0; i < self->op_count && run->failure == NULL; i++) {
        bool is_on_whole_shard = op_is_on_whole_shard(self->ops[i]);

        if (is_on_whole_shard && has_run) {
            add_writes(txn, run);
            has_run = false;
        }
        if (self->runs_here[i] ||
            (is_on_whole_shard && op_writes(self->ops[i]) && self->ops[i]->shard == 0)) {
            run_here(self, txn, i, run);
            has_run = self->runs_here[i];
        }
        if (!self->runs_here[i]) {
            add_op(run, self->ops[i], i, txn->arena);
        }
    }
    add_writes(txn, run);
}

/* A failure needs only the checks: ours, and then those with which the request began. */
static void keep_checks_only(struct remote_run *run)
{
    size_t count = run->check_count;

    while (count < run->op_count && (run->ops[count]->kind == OP__KIND__CHECK_VERSION ||
                                     run->ops[count]->kind == OP__KIND__CHECK_UNCHANGED)) {
        count++;
    }
    run->op_count = count;
}

bool remote_txn_run(struct remote_txn *self, Result *const *fetched, struct kv_source source,
                    struct cost limit, struct arena *arena, struct remote_run *out)
{
    struct kv_txn txn;

    *out = (struct remote_run){
        .results = arena_zeroed(arena, self->op_count, sizeof(Result *)),
        .writer = ops_writer(self->ops, self->op_count),
        .arena = arena,
    };
    source.get = get;
    source.seek = seek;
    source.is_copy = true;
    source.context = self;
    self->fetched = fetched;
    self->fetched_count = self->fetch_count;
    self->misses = 0;
    kv_txn_begin(&txn, &source, limit, arena);
    preload_all(self, &txn, fetched, out);

    run_all(self, &txn, out);
    fail_for_first_unannounced(out);
    if (out->failure == NULL && (!kv_is_sound(&txn) || out->op_count > TRANSACTION_MAX_OPS)) {
        out->failure = failure_create(FAILURE__REASON__TRANSACTION_TOO_LARGE, 0, arena);
    }
    if (out->failure != NULL) {
        keep_checks_only(out);
    }
    out->cost = txn.cost;
    out->cost.of[COST_WORK] = max_u64(txn.cost.of[COST_WORK], out->sent.of[COST_WORK]);
    kv_txn_release(&txn);

    for (size_t i = 0; i < self->elements.new_fetch_count; i++) {
        ARENA_APPEND(self->arena, self->fetches, self->fetch_count, self->elements.new_fetches[i]);
    }
    remote_elements_release(&self->elements);
    return !has_missed(self) ||
           (out->failure != NULL && out->failure->reason == FAILURE__REASON__SCRIPT_KILLED);
}

void remote_run_complete(struct remote_run *self, Result *const *results)
{
    for (size_t i = 0; i < self->op_count; i++) {
        if (self->origins[i] != SIZE_MAX) {
            self->results[self->origins[i]] = results[i];
        }
    }
}
