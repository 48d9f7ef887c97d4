/* The drill's data. A list is a value of decimal numbers, each followed by a space. */
#include "cli/commands/drill/tally.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/arena.h"
#include "base/memory.h"
#include "base/prng.h"
#include "base/units.h"
#include "cli/number.h"

enum {
    ACCOUNTS = 16,
    OPENING_BALANCE = 1000,
    AMOUNT_MAX = 300,

    /* The lists in use move on, so that reads stay short. */
    OPEN_LISTS = 16,
    TRANSACTIONS_PER_LIST = 32,

    KEYS_PER_BATCH = 500,
    KEY_BYTES = 128,
    ELEMENT_BYTES = 24,
    ELEMENTS_MAX = TALLY_TRANSACTIONS_MAX * TALLY_LIST_OPS_MAX,
};

static const enum drill_txn_kind MIX[] = {
    DRILL_TXN_LISTS,    DRILL_TXN_LISTS,    DRILL_TXN_LISTS,    DRILL_TXN_LISTS,
    DRILL_TXN_TRANSFER, DRILL_TXN_TRANSFER, DRILL_TXN_TRANSFER, DRILL_TXN_AUDIT,
};

struct tally {
    const char *prefix;
    struct prng prng;
    struct history *history;
    uint64_t transaction_count;
    int64_t balances[ACCOUNTS]; /* after all acknowledged transfers */
    bool *awaited;              /* by element: acknowledged, and not yet found by the last reads */
    struct tally_tally tally;
    char key[KEY_BYTES];
};

struct tally *tally_create(const char *prefix, uint64_t seed)
{
    struct tally *self = memory_zeroed(1, sizeof(*self));

    self->prefix = prefix;
    self->prng.state = seed;
    self->history = history_create();
    self->awaited = memory_zeroed(ELEMENTS_MAX, sizeof(*self->awaited));
    return self;
}

void tally_destroy(struct tally *self)
{
    history_destroy(self->history);
    free(self->awaited);
    free(self);
}

const struct tally_tally *tally_tally(const struct tally *self)
{
    return &self->tally;
}

__attribute__((format(printf, 2, 3))) static void note_violation(struct tally *self,
                                                                 const char *format, ...)
{
    if (self->tally.violation[0] == '\0') {
        va_list arguments;

        va_start(arguments, format);
        vsnprintf(self->tally.violation, sizeof(self->tally.violation), format, arguments);
        va_end(arguments);
    }
}

/* Valid until the next call. */
static struct rv_bytes key_of(struct tally *self, const char *kind, uint64_t number)
{
    snprintf(self->key, sizeof(self->key), "%s%s/%" PRIu64, self->prefix, kind, number);
    return rv_text(self->key);
}

static uint64_t list_count(const struct tally *self)
{
    return self->transaction_count / TRANSACTIONS_PER_LIST + OPEN_LISTS;
}

static enum rv_status run_step(struct rv_client *client, struct rv_txn *txn, struct error *error)
{
    enum rv_status status = rv_run(client, txn);

    if (status != RV_OK) {
        error_set(error, "%s", rv_txn_message(txn));
    }
    return status;
}

enum rv_status tally_open(struct tally *self, struct rv_client *client, struct error *error)
{
    struct rv_txn *txn = rv_txn_create();

    for (size_t i = 0; i < ACCOUNTS; i++) {
        self->balances[i] = OPENING_BALANCE;
        rv_txn_add(txn, key_of(self, "account", i), OPENING_BALANCE, 0, INT64_MAX);
    }

    enum rv_status status = run_step(client, txn, error);
    rv_txn_destroy(txn);
    return status;
}

static void plan_list_op(struct tally *self, struct drill_txn *planned, enum history_op_kind kind)
{
    struct history_op op = {
        .kind = kind,
        .key = planned->id / TRANSACTIONS_PER_LIST + prng_below(&self->prng, OPEN_LISTS),
        .element = planned->id * TALLY_LIST_OPS_MAX + planned->op_count,
    };

    if (kind == HISTORY_APPEND) {
        char element[ELEMENT_BYTES];

        snprintf(element, sizeof(element), "%" PRIu64 " ", op.element);
        rv_txn_append(planned->txn, key_of(self, "list", op.key), rv_text(element));
    } else {
        rv_txn_get(planned->txn, key_of(self, "list", op.key));
    }
    planned->ops[planned->op_count++] = op;
}

static void plan_transfer(struct tally *self, struct drill_txn *planned)
{
    planned->source = prng_below(&self->prng, ACCOUNTS);
    planned->target = (planned->source + 1 + prng_below(&self->prng, ACCOUNTS - 1)) % ACCOUNTS;
    planned->amount = 1 + (int64_t)prng_below(&self->prng, AMOUNT_MAX);

    plan_list_op(self, planned, HISTORY_APPEND);
    rv_txn_add(planned->txn, key_of(self, "account", planned->source), -planned->amount, 0,
               INT64_MAX);
    rv_txn_add(planned->txn, key_of(self, "account", planned->target), planned->amount, 0,
               INT64_MAX);
}

static void plan_audit(struct tally *self, struct rv_txn *txn)
{
    for (size_t i = 0; i < ACCOUNTS; i++) {
        rv_txn_get(txn, key_of(self, "account", i));
    }
}

bool tally_begin(struct tally *self, struct drill_txn *planned, uint64_t now_us)
{
    if (self->transaction_count == TALLY_TRANSACTIONS_MAX) {
        return false;
    }

    *planned = (struct drill_txn){
        .kind = MIX[prng_below(&self->prng, COUNT_OF(MIX))],
        .id = self->transaction_count++,
        .invoked_us = now_us,
        .txn = rv_txn_create(),
    };

    if (planned->kind == DRILL_TXN_TRANSFER) {
        plan_transfer(self, planned);
    } else if (planned->kind == DRILL_TXN_AUDIT) {
        plan_audit(self, planned->txn);
    } else {
        for (uint64_t left = 1 + prng_below(&self->prng, TALLY_LIST_OPS_MAX); left > 0; left--) {
            plan_list_op(self, planned, prng_below(&self->prng, 2) ? HISTORY_APPEND : HISTORY_READ);
        }
    }
    return true;
}

static void parse_list(struct tally *self, struct rv_bytes value, struct history_op *op,
                       struct arena *arena)
{
    uint64_t *list = NULL;

    for (Bytes rest = bytes_of(value.data, value.size); rest.data != NULL && rest.len > 0;) {
        const uint8_t *space = memchr(rest.data, ' ', rest.len);
        size_t length = space != NULL ? (size_t)(space - rest.data) : 0;
        int64_t element;

        if (!parse_integer(bytes_of(rest.data, length), &element) || element < 0 ||
            element >= ELEMENTS_MAX) {
            note_violation(self, "list %" PRIu64 " holds something that nobody appended", op->key);
            break;
        }
        ARENA_APPEND(arena, list, op->list_count, (uint64_t)element);
        rest = bytes_of(space + 1, rest.len - length - 1);
    }
    op->list = list;
}

/* With `expected`, checks each balance and not only their sum. */
static void check_audit(struct tally *self, const struct rv_txn *txn, const int64_t *expected)
{
    const int64_t money = (int64_t)ACCOUNTS * OPENING_BALANCE;
    int64_t total = 0;

    for (size_t i = 0; i < ACCOUNTS; i++) {
        struct rv_bytes value = rv_txn_result(txn, i)->value;
        int64_t balance;

        if (!parse_integer(bytes_of(value.data, value.size), &balance) || balance < 0 ||
            balance > money) {
            note_violation(self, "account %zu is missing, or holds what no transfer put there", i);
            return;
        }
        if (expected != NULL && balance != expected[i]) {
            note_violation(self, "account %zu holds %" PRId64 ", but its transfers leave %" PRId64,
                           i, balance, expected[i]);
        }
        total += balance;
    }

    if (total != money) {
        note_violation(self, "the accounts add up to %" PRId64 " and not to %" PRId64, total,
                       money);
    }
}

static void record_success(struct tally *self, struct drill_txn *planned, struct arena *arena)
{
    bool wrote = false;

    for (size_t i = 0; i < planned->op_count; i++) {
        if (planned->ops[i].kind == HISTORY_APPEND) {
            self->awaited[planned->ops[i].element] = true;
            wrote = true;
        } else {
            parse_list(self, rv_txn_result(planned->txn, i)->value, &planned->ops[i], arena);
        }
    }
    self->tally.commits += wrote;
    self->tally.reads += !wrote;

    if (planned->kind == DRILL_TXN_TRANSFER) {
        self->balances[planned->source] -= planned->amount;
        self->balances[planned->target] += planned->amount;
    } else if (planned->kind == DRILL_TXN_AUDIT) {
        check_audit(self, planned->txn, NULL);
    }
}

void tally_end(struct tally *self, struct drill_txn *planned, uint64_t now_us)
{
    struct arena *arena = arena_create();
    enum rv_status status = rv_txn_status(planned->txn);
    struct history_transaction record = {
        .id = planned->id,
        .invoked_us = planned->invoked_us,
        .completed_us = now_us,
        .ops = planned->ops,
        .op_count = planned->op_count,
    };

    if (status == RV_OK) {
        record.outcome = HISTORY_OK;
        record_success(self, planned, arena);
    } else if (status == RV_UNKNOWN || status == RV_PENDING) {
        record.outcome = HISTORY_UNKNOWN;
        self->tally.unknown++;
    } else {
        record.outcome = HISTORY_FAILED;
        self->tally.not_applied++;
    }
    history_add(self->history, &record);

    arena_release(arena);
    rv_txn_destroy(planned->txn);
    planned->txn = NULL;
}

/* The last reads count as beginning after everything else has ended. */
static void record_last_read(struct tally *self, uint64_t key, struct rv_bytes value)
{
    struct arena *arena = arena_create();
    struct history_op op = {.kind = HISTORY_READ, .key = key};

    parse_list(self, value, &op, arena);
    for (size_t i = 0; i < op.list_count; i++) {
        self->awaited[op.list[i]] = false;
    }
    history_add(self->history, &(struct history_transaction){self->transaction_count + key,
                                                             HISTORY_OK, NEVER, NEVER, &op, 1});
    arena_release(arena);
}

/* Reads or deletes the keys of one kind, a batch at a time. */
static bool visit_keys(struct tally *self, struct rv_client *client, const char *kind,
                       uint64_t count, bool erase, struct error *error)
{
    bool done = true;

    for (uint64_t first = 0; first < count && done; first += KEYS_PER_BATCH) {
        uint64_t end = min_u64(first + KEYS_PER_BATCH, count);
        struct rv_txn *txn = rv_txn_create();

        for (uint64_t number = first; number < end; number++) {
            (erase ? rv_txn_del : rv_txn_get)(txn, key_of(self, kind, number));
        }
        done = run_step(client, txn, error) == RV_OK;

        for (uint64_t number = first; number < end && done && !erase; number++) {
            record_last_read(self, number, rv_txn_result(txn, number - first)->value);
        }
        rv_txn_destroy(txn);
    }
    return done;
}

bool tally_close(struct tally *self, struct rv_client *client, struct error *error)
{
    struct history_verdict verdict;
    bool read_all = visit_keys(self, client, "list", list_count(self), false, error);

    if (!history_check(self->history, &verdict)) {
        note_violation(self, "%s: %s", history_anomaly_name(verdict.anomaly), verdict.explanation);
    }
    if (!read_all) {
        return false;
    }

    for (size_t element = 0; element < ELEMENTS_MAX; element++) {
        self->tally.lost += self->awaited[element];
    }

    struct rv_txn *txn = rv_txn_create();
    plan_audit(self, txn);
    read_all = run_step(client, txn, error) == RV_OK;
    if (read_all) {
        check_audit(self, txn, self->tally.unknown == 0 ? self->balances : NULL);
    }
    rv_txn_destroy(txn);
    return read_all;
}

bool tally_erase(struct tally *self, struct rv_client *client, struct error *error)
{
    return visit_keys(self, client, "account", ACCOUNTS, true, error) &&
           visit_keys(self, client, "list", list_count(self), true, error);
}
