/* What is kept of a history: history.c writes it, and the checks read it. Private to the folder. */
#ifndef HISTORY_RECORDED_H
#define HISTORY_RECORDED_H

#include "base/arena.h"
#include "base/table.h"
#include "history/history.h"

struct recorded_transaction {
    uint64_t id;
    enum history_outcome outcome;
    uint64_t invoked_us;
    uint64_t completed_us;
    uint32_t vertex; /* its position in the history */
    bool applied;    /* acknowledged, or seen by some read */
    struct recorded_transaction *next;
};

struct recorded_append {
    uint64_t element;
    struct recorded_transaction *writer;
    bool seen;
    struct recorded_append *earlier; /* the append to this list that was recorded before it */
    struct recorded_append *later;
};

struct recorded_read {
    struct recorded_transaction *reader;
    size_t count;  /* of the elements that it saw, without its own */
    bool appended; /* the reader also appended to this list */
    struct recorded_read *earlier;
};

struct recorded_list {
    uint64_t key;
    struct table appends; /* by element */
    struct recorded_append *latest_append;
    struct recorded_read *latest_read;

    /* Every other read is a prefix of this one, so it gives the order of the versions. */
    uint64_t *longest;
    size_t longest_count;
    const struct recorded_transaction *longest_reader;
    struct recorded_append **versions; /* the appends of `longest`, once versions_order() has run */

    struct recorded_list *next;
};

struct history {
    struct arena *arena;
    struct recorded_transaction *transactions;
    uint32_t transaction_count;
    struct table lists_by_key;
    struct recorded_list *lists;
    struct history_verdict early_verdict; /* of what can be told while recording */
};

/* Keeps the verdict's first anomaly. Returns false, so that a check can end with it. */
__attribute__((format(printf, 3, 4))) bool
verdict_set(struct history_verdict *self, enum history_anomaly anomaly, const char *format, ...);

/* Works out who wrote each version and which transactions were applied, and checks what can be
 * told from one list at a time. */
bool versions_order(struct history *history, struct history_verdict *verdict);

/* After versions_order(): checks that some serial order fits all dependencies and real time. */
bool dependencies_check(const struct history *history, struct history_verdict *verdict);

/* Whether the same transaction appended to the list again. */
static inline bool append_is_intermediate(const struct recorded_append *self)
{
    return self->later != NULL && self->later->writer == self->writer;
}

#endif
