/* A leader's state for one shard, for one term.
 *
 * The leader reads its own pending entries, so that writes to one key pipeline. In return nothing
 * that it has seen leaves the daemon until it is replicated: every answer goes through here. */
#ifndef SHARD_SHARD_LEADER_H
#define SHARD_SHARD_LEADER_H

#include "replica/replica.h"
#include "shard/change_listener.h"
#include "shard/large_replies.h"
#include "shard/locks.h"
#include "shard/view_source.h"
#include "shard/waiters.h"
#include "types/kv_txn.h"

struct shard_leader;

/* The replica serves for as long as this lives. */
struct shard_leader *shard_leader_create(struct host *host, struct cluster_view *cluster,
                                         struct replica *replica);

/* Unsent answers are dropped: those who wait ask the next leader. */
void shard_leader_destroy(struct shard_leader *self);

struct host *shard_leader_host(const struct shard_leader *self);
struct replica *shard_leader_replica(const struct shard_leader *self);
struct locks *shard_leader_locks(const struct shard_leader *self);
struct waiters *shard_leader_waiters(const struct shard_leader *self);
struct large_replies *shard_leader_large_replies(struct shard_leader *self);
const struct recent_changes *shard_leader_recent_changes(const struct shard_leader *self);

/* The listener outlives the leader. */
void shard_leader_set_listener(struct shard_leader *self, struct change_listener *listener);
bool shard_leader_has_listeners(const struct shard_leader *self);

/* For the keyspace events of a request that writes nothing. */
void shard_leader_report_read(struct shard_leader *self, const OpNotes *notes);

/* What any one request may cost. */
struct cost shard_leader_limit(const struct shard_leader *self);

/* It points into `rows`, and is good until the next change. Its time is never before an expiry
 * that the shard has acted on. */
struct kv_source shard_leader_source(struct shard_leader *self, struct view_source *rows);

/* Valid until the next read or change. */
bool shard_leader_get(struct shard_leader *self, Row__Space space, Bytes key, Bytes *value);

/* The version that keys get from the entry at this index. */
uint64_t shard_leader_version_at(const struct shard_leader *self, uint64_t index);

/* Replicates it as one entry. */
void shard_leader_replicate(struct shard_leader *self, struct proposal proposal, enum step step);

/* The shard's own time is at least this from now on, for as long as this leader lasts. */
void shard_leader_advance_time(struct shard_leader *self, int64_t time_ms);

/* Deletes the keys that the transaction found expired. Nobody may hold a lock on those keys. */
void shard_leader_delete_expired(struct shard_leader *self, const struct kv_txn *txn);

/* For changes that delete keys by giving them an expiry that is past: kv_txn.lapsed_ms, or 0. */
void shard_leader_note_lapsed(struct shard_leader *self, const Changes *changes, int64_t lapsed_ms);

/* The message lives in the arena, which is retained until it is sent. */
struct answer {
    peer_id to;
    enum message_type type;
    const void *message;
    struct arena *arena;
};

/* Sends it once a write quorum has every entry so far. */
void shard_leader_answer_once_replicated(struct shard_leader *self, struct answer answer);

/* The same with a majority, for an answer that no client hears of. */
void shard_leader_answer_once_committed(struct shard_leader *self, struct answer answer);

/* Sends it once the entry at `index` is committed and this leader is known to have been current. */
void shard_leader_answer_read(struct shard_leader *self, struct answer answer, uint64_t index,
                              bool may_use_lease);

/* The memory of those that shard_leader_answer_read() has not sent yet. */
size_t shard_leader_held_read_bytes(const struct shard_leader *self);

/* For how long the keys of these operations have had their present values, at the least. */
uint64_t shard_leader_unchanged_us(struct shard_leader *self, Op *const *ops, size_t op_count);

/* Sends the answers and the wake-ups that are due. */
void shard_leader_advance(struct shard_leader *self);

/* Call it now and then: it ends reservations, and drops answers that have waited too long. */
void shard_leader_tick(struct shard_leader *self, uint64_t now_us);

#endif
