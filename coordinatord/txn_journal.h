/* The coordinator's journal of open transactions, and the numbering that must outlast a restart.
 *
 * The journal is written beside the commit path. It lets a restarted coordinator finish early what
 * the workers would otherwise take over; safety never rests on it. */
#ifndef COORDINATORD_TXN_JOURNAL_H
#define COORDINATORD_TXN_JOURNAL_H

#include "commit/coordinator.h"
#include "replica/storage.h"

struct txn_journal {
    struct storage *storage;
    uint64_t store_id;

    /* Kept current by the owner. The shards' fences may be beyond the sequence of a store that went
     * back, so each rollback gives it a new origin. */
    uint64_t rollback_id;

    uint64_t last_sequence;
    uint64_t start_record; /* which holds the count of this start */
};

/* Counts this start. */
void txn_journal_open(struct txn_journal *self, struct storage *storage, uint64_t store_id,
                      uint64_t random);

struct coordinator_journal txn_journal_writer(struct txn_journal *self);

/* Hands the coordinator what the journal leaves open, and returns how many that were. */
size_t txn_journal_recover(struct txn_journal *self, struct coordinator *coordinator);

/* No id may be given out until the count of this start is durable: it could be given out again. */
bool txn_journal_is_ready(const struct txn_journal *self);
TxnId txn_journal_next_id(struct txn_journal *self, uint32_t own_node);

#endif
