/* Checks that a history of transactions on lists is strictly serializable.
 *
 * Each key holds a list that starts empty. A transaction appends numbers to lists and reads whole
 * lists. No number is appended to the same key twice, so a read shows who wrote before whom. The
 * checker draws the dependencies between transactions, adds the order of real time, and looks for a
 * cycle. Time and memory grow about linearly with the size of the history.
 *
 * A lost append is found only if a later transaction reads its key: end with a read of every key.
 */
#ifndef HISTORY_HISTORY_H
#define HISTORY_HISTORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum history_outcome {
    HISTORY_OK,      /* applied once, at some moment between invocation and completion */
    HISTORY_FAILED,  /* never applied */
    HISTORY_UNKNOWN, /* applied once at any moment after its invocation, or never */
};

enum history_op_kind {
    HISTORY_APPEND,
    HISTORY_READ,
};

struct history_op {
    enum history_op_kind kind;
    uint64_t key;
    uint64_t element;     /* APPEND: unique among all appends to this key, failed ones too */
    const uint64_t *list; /* READ: what was seen; ignored unless the outcome is OK */
    size_t list_count;
};

struct history_transaction {
    uint64_t id; /* only for explanations */
    enum history_outcome outcome;

    /* Of one clock. A precedes B in real time if A completed strictly before B was invoked. */
    uint64_t invoked_us;
    uint64_t completed_us; /* ignored unless the outcome is OK */

    const struct history_op *ops; /* in order: a read sees the appends before it */
    size_t op_count;
};

enum history_anomaly {
    HISTORY_VALID,
    HISTORY_MALFORMED,         /* the workload's fault: a number used twice, or time reversed */
    HISTORY_GARBAGE,           /* a read saw what nobody appended */
    HISTORY_DUPLICATE,         /* a read saw one append twice */
    HISTORY_ABORTED_READ,      /* a read saw an append that failed */
    HISTORY_INTERMEDIATE_READ, /* a read saw only some of one transaction's appends to a key */
    HISTORY_INTERNAL,          /* a transaction's read disagrees with its own earlier steps */
    HISTORY_DIVERGENCE,        /* of two reads of a key, neither begins with the other */
    HISTORY_LOST_APPEND,       /* an acknowledged append is in no read, not even a later one */
    HISTORY_CYCLE,             /* no serial order fits the dependencies and real time */
};

enum {
    HISTORY_EXPLANATION_BYTES = 1024
};

/* The first anomaly found. */
struct history_verdict {
    enum history_anomaly anomaly;
    char explanation[HISTORY_EXPLANATION_BYTES]; /* one line; empty if valid */
};

struct history;

__attribute__((returns_nonnull)) struct history *history_create(void);
void history_destroy(struct history *self);

/* Copies all that it needs. Transactions may come in any order. Of the reads of a key only the
 * longest is kept whole, so long lists cost little memory. */
void history_add(struct history *self, const struct history_transaction *transaction);

/* Returns whether the history is valid, and fills `verdict` either way. May be called again after
 * further additions, once every append that a read may have seen has been added. */
bool history_check(struct history *self, struct history_verdict *verdict);

/* Such as "lost append". */
const char *history_anomaly_name(enum history_anomaly anomaly);

#endif
