/* A shard as its leader works on it, for one term.
 *
 * The leader reads its own pending entries, so that writes to one key pipeline. In return nothing
 * that it has seen leaves the daemon until it is replicated: every answer goes through here. */
#ifndef COMMIT_LEDGER_H
#define COMMIT_LEDGER_H

#include "commit/locks.h"
#include "commit/reading.h"
#include "replica/replica.h"

struct ledger;

/* The replica serves for as long as the ledger lives. */
struct ledger *ledger_create(struct host *host, struct roster *roster, struct replica *replica);

/* Unsent answers are dropped: those who wait ask the next leader. */
void ledger_destroy(struct ledger *self);

struct host *ledger_host(const struct ledger *self);
struct replica *ledger_replica(const struct ledger *self);
struct locks *ledger_locks(const struct ledger *self);

/* For lib/kv. It points into `reading`, and is good until the next change. */
struct kv_source ledger_source(struct ledger *self, struct reading *reading);

/* Valid until the next read or change. */
bool ledger_get(struct ledger *self, Row__Space space, Bytes key, Bytes *value);

/* The version that keys get from the entry at this index. */
uint64_t ledger_version_at(const struct ledger *self, uint64_t index);

/* Replicates, as one entry, the changes (if not NULL) and some further rows. */
void ledger_replicate(struct ledger *self, const Changes *changes, Row *rows, size_t row_count,
                      enum step step);

/* Replicates kv_evaluation.expired. Nobody may hold a lock on those keys. */
void ledger_delete_expired(struct ledger *self, const Changes *expired);

/* The message lives in the arena, which is retained until it is sent. */
struct answer {
    peer_id to;
    enum message_type type;
    const void *message;
    struct arena *arena;
};

/* Sends it once a write quorum has every entry so far. */
void ledger_answer_once_replicated(struct ledger *self, struct answer answer);

/* The same with a majority, for an answer that no client hears of. */
void ledger_answer_once_committed(struct ledger *self, struct answer answer);

/* Sends it once the entry at `index` is committed and this leader is known to have been current. */
void ledger_answer_read(struct ledger *self, struct answer answer, uint64_t index,
                        bool may_use_lease);

/* The memory of those that ledger_answer_read() has not sent yet. */
size_t ledger_held_read_bytes(const struct ledger *self);

/* Sends the answers that are due. */
void ledger_advance(struct ledger *self);

/* Call it now and then: it ends reservations, and drops answers that have waited too long. */
void ledger_tick(struct ledger *self, uint64_t now_us);

#endif
