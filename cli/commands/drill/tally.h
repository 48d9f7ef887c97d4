/* The drill's data: makes up transactions on accounts and lists, and judges what they return. */
#ifndef CLI_COMMANDS_DRILL_TALLY_H
#define CLI_COMMANDS_DRILL_TALLY_H

#include "base/error.h"
#include "client/ringvote.h"
#include "history/history.h"

/* What is remembered of a transaction takes some 300 bytes. */
#define TALLY_TRANSACTIONS_MAX 2000000

enum {
    TALLY_LIST_OPS_MAX = 4
};

enum drill_txn_kind {
    DRILL_TXN_LISTS,    /* appends and reads */
    DRILL_TXN_TRANSFER, /* an append, and a move of money that may be refused as an overdraft */
    DRILL_TXN_AUDIT,    /* reads every account */
};

/* One transaction. Its list operations come first. */
struct drill_txn {
    enum drill_txn_kind kind;
    uint64_t id;
    uint64_t invoked_us;
    struct history_op ops[TALLY_LIST_OPS_MAX];
    size_t op_count;
    size_t source;
    size_t target;
    int64_t amount;
    struct rv_txn *txn;
};

struct tally_tally {
    uint64_t commits; /* of transactions that wrote */
    uint64_t reads;   /* transactions that only read */
    uint64_t not_applied;
    uint64_t unknown;
    uint64_t lost; /* acknowledged appends that tally_close() did not find */
    char violation[ERROR_TEXT_BYTES + HISTORY_EXPLANATION_BYTES]; /* the first, or "" */
};

struct tally;

/* Every key will start with `prefix`, which must outlive the tally. */
struct tally *tally_create(const char *prefix, uint64_t seed);
void tally_destroy(struct tally *self);

/* Puts the accounts into the cluster. */
enum rv_status tally_open(struct tally *self, struct rv_client *client, struct error *error);

/* Makes the next transaction, for the caller to run. False if the tally is full. */
bool tally_begin(struct tally *self, struct drill_txn *planned, uint64_t now_us);

/* Records the transaction's outcome, and destroys it. */
void tally_end(struct tally *self, struct drill_txn *planned, uint64_t now_us);

/* Once all have ended: reads every key, and checks the history and the balances. Returns false if
 * the keys could not be read; what the checks find goes into the tally. */
bool tally_close(struct tally *self, struct rv_client *client, struct error *error);

/* Deletes every key that may have been written. */
bool tally_erase(struct tally *self, struct rv_client *client, struct error *error);

const struct tally_tally *tally_tally(const struct tally *self);

#endif
