/* Records transactions, and checks each against itself and against the longest reads so far. */
#include "history/history.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "history/recorded.h"

/* Leaves the graph's 32-bit numbers room for its junctions. */
#define TRANSACTIONS_MAX (UINT32_MAX / 4)

static const char *const ANOMALY_NAMES[] = {
    [HISTORY_VALID] = "valid",
    [HISTORY_MALFORMED] = "malformed history",
    [HISTORY_GARBAGE] = "garbage read",
    [HISTORY_DUPLICATE] = "duplicate append",
    [HISTORY_ABORTED_READ] = "aborted read",
    [HISTORY_INTERMEDIATE_READ] = "intermediate read",
    [HISTORY_INTERNAL] = "internal inconsistency",
    [HISTORY_DIVERGENCE] = "divergent reads",
    [HISTORY_LOST_APPEND] = "lost append",
    [HISTORY_CYCLE] = "dependency cycle",
};

const char *history_anomaly_name(enum history_anomaly anomaly)
{
    return ANOMALY_NAMES[anomaly];
}

bool verdict_set(struct history_verdict *self, enum history_anomaly anomaly, const char *format,
                 ...)
{
    if (self->anomaly == HISTORY_VALID) {
        va_list arguments;

        va_start(arguments, format);
        vsnprintf(self->explanation, sizeof(self->explanation), format, arguments);
        va_end(arguments);
        self->anomaly = anomaly;
    }
    return false;
}

struct history *history_create(void)
{
    struct history *self = memory_zeroed(1, sizeof(*self));

    self->arena = arena_create();
    return self;
}

void history_destroy(struct history *self)
{
    for (struct recorded_list *list = self->lists; list != NULL; list = list->next) {
        table_release(&list->appends);
        free(list->versions);
    }
    table_release(&self->lists_by_key);
    arena_release(self->arena);
    free(self);
}

static struct recorded_list *list_of(struct history *self, uint64_t key)
{
    struct recorded_list *list = table_get(&self->lists_by_key, key);

    if (list == NULL) {
        list = arena_zeroed(self->arena, 1, sizeof(*list));
        list->key = key;
        list->next = self->lists;
        self->lists = list;
        table_put(&self->lists_by_key, key, list);
    }
    return list;
}

static void add_append(struct history *self, struct recorded_transaction *writer,
                       const struct history_op *op)
{
    struct recorded_list *list = list_of(self, op->key);
    const struct recorded_append *twin = table_get(&list->appends, op->element);

    if (twin != NULL) {
        verdict_set(&self->early_verdict, HISTORY_MALFORMED,
                    "T%" PRIu64 " and T%" PRIu64 " both append %" PRIu64 " to key %" PRIu64,
                    twin->writer->id, writer->id, op->element, op->key);
        return;
    }

    struct recorded_append *append = arena_allocate(self->arena, sizeof(*append));
    *append = (struct recorded_append){
        .element = op->element,
        .writer = writer,
        .earlier = list->latest_append,
    };
    if (append->earlier != NULL) {
        append->earlier->later = append;
    }
    list->latest_append = append;
    table_put(&list->appends, op->element, append);

    if (list->latest_read != NULL && list->latest_read->reader == writer) {
        list->latest_read->appended = true;
    }
}

static void merge_into_longest(struct history *self, struct recorded_list *list,
                               const struct recorded_transaction *reader,
                               const struct history_op *op)
{
    for (size_t i = 0; i < op->list_count; i++) {
        if (i == list->longest_count) {
            ARENA_APPEND(self->arena, list->longest, list->longest_count, op->list[i]);
            list->longest_reader = reader;
        } else if (list->longest[i] != op->list[i]) {
            verdict_set(&self->early_verdict, HISTORY_DIVERGENCE,
                        "at position %zu of key %" PRIu64 ", T%" PRIu64 " read %" PRIu64
                        " but T%" PRIu64 " read %" PRIu64,
                        i, op->key, list->longest_reader->id, list->longest[i], reader->id,
                        op->list[i]);
            return;
        }
    }
}

/* A read must end with what its transaction has appended so far. Counts what comes before that. */
static size_t count_foreign_elements(struct history *self, const struct recorded_list *list,
                                     const struct recorded_transaction *reader,
                                     const struct history_op *op)
{
    size_t count = op->list_count;

    for (const struct recorded_append *own = list->latest_append;
         own != NULL && own->writer == reader; own = own->earlier) {
        if (count == 0 || op->list[count - 1] != own->element) {
            verdict_set(&self->early_verdict, HISTORY_INTERNAL,
                        "T%" PRIu64 " appended %" PRIu64 " to key %" PRIu64
                        ", and then did not read it in its place at the end",
                        reader->id, own->element, op->key);
            break;
        }
        count--;
    }
    return count;
}

static void add_read(struct history *self, struct recorded_transaction *reader,
                     const struct history_op *op)
{
    struct recorded_list *list = list_of(self, op->key);
    struct recorded_read *latest = list->latest_read;
    size_t count = count_foreign_elements(self, list, reader, op);

    merge_into_longest(self, list, reader, op);

    if (latest == NULL || latest->reader != reader) {
        list->latest_read = arena_allocate(self->arena, sizeof(*latest));
        *list->latest_read = (struct recorded_read){
            .reader = reader,
            .count = count,
            .appended = count < op->list_count,
            .earlier = latest,
        };
    } else if (latest->count != count) {
        verdict_set(&self->early_verdict, HISTORY_INTERNAL,
                    "T%" PRIu64 " read %zu elements of others in key %" PRIu64 ", and then %zu",
                    reader->id, latest->count, op->key, count);
    }
}

void history_add(struct history *self, const struct history_transaction *transaction)
{
    bool acknowledged = transaction->outcome == HISTORY_OK;
    struct recorded_transaction *recorded = arena_allocate(self->arena, sizeof(*recorded));

    INVARIANT(self->transaction_count < TRANSACTIONS_MAX);
    *recorded = (struct recorded_transaction){
        .id = transaction->id,
        .outcome = transaction->outcome,
        .invoked_us = transaction->invoked_us,
        .completed_us = transaction->completed_us,
        .vertex = self->transaction_count++,
        .applied = acknowledged,
        .next = self->transactions,
    };
    self->transactions = recorded;

    if (acknowledged && transaction->completed_us < transaction->invoked_us) {
        verdict_set(&self->early_verdict, HISTORY_MALFORMED, "T%" PRIu64 " ended before it began",
                    transaction->id);
    }

    for (size_t i = 0; i < transaction->op_count; i++) {
        if (transaction->ops[i].kind == HISTORY_APPEND) {
            add_append(self, recorded, &transaction->ops[i]);
        } else if (acknowledged) {
            add_read(self, recorded, &transaction->ops[i]);
        }
    }
}

bool history_check(struct history *self, struct history_verdict *verdict)
{
    *verdict = self->early_verdict;

    return verdict->anomaly == HISTORY_VALID && versions_order(self, verdict) &&
           dependencies_check(self, verdict);
}
