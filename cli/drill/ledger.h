/* The drill's data: makes up transactions on accounts and lists, and judges what they return. */
#ifndef CLI_DRILL_LEDGER_H
#define CLI_DRILL_LEDGER_H

#include "base/error.h"
#include "client/ringvote.h"
#include "history/history.h"

/* What is remembered of a transaction takes some 300 bytes. */
#define LEDGER_TRANSACTIONS_MAX 2000000

enum {
    LEDGER_LIST_OPS_MAX = 4
};

enum errand_kind {
    ERRAND_LISTS,    /* appends and reads */
    ERRAND_TRANSFER, /* an append, and a move of money that may be refused as an overdraft */
    ERRAND_AUDIT,    /* reads every account */
};

/* One transaction. Its list operations come first. */
struct errand {
    enum errand_kind kind;
    uint64_t id;
    uint64_t invoked_us;
    struct history_op ops[LEDGER_LIST_OPS_MAX];
    size_t op_count;
    size_t source;
    size_t target;
    int64_t amount;
    struct rv_txn *txn;
};

struct ledger_tally {
    uint64_t commits; /* of transactions that wrote */
    uint64_t reads;   /* transactions that only read */
    uint64_t not_applied;
    uint64_t unknown;
    uint64_t lost; /* acknowledged appends that ledger_close() did not find */
    char violation[ERROR_TEXT_BYTES + HISTORY_EXPLANATION_BYTES]; /* the first, or "" */
};

struct ledger;

/* Every key will start with `prefix`, which must outlive the ledger. */
struct ledger *ledger_create(const char *prefix, uint64_t seed);
void ledger_destroy(struct ledger *self);

/* Puts the accounts into the cluster. */
enum rv_status ledger_open(struct ledger *self, struct rv_client *client, struct error *error);

/* Makes the next transaction, for the caller to run. False if the ledger is full. */
bool ledger_begin(struct ledger *self, struct errand *errand, uint64_t now_us);

/* Records the transaction's outcome, and destroys it. */
void ledger_end(struct ledger *self, struct errand *errand, uint64_t now_us);

/* Once all have ended: reads every key, and checks the history and the balances. Returns false if
 * the keys could not be read; what the checks find goes into the tally. */
bool ledger_close(struct ledger *self, struct rv_client *client, struct error *error);

/* Deletes every key that may have been written. */
bool ledger_erase(struct ledger *self, struct rv_client *client, struct error *error);

const struct ledger_tally *ledger_tally(const struct ledger *self);

#endif
