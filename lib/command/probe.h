/* What a blocked client waits for in one key.
 *
 * kvd asks with a PROBE operation before the client sleeps, and the shard's leader asks the same
 * after each change of the key. The answer depends only on what the key holds now, so it does not
 * matter which changes either has missed. */
#ifndef COMMAND_PROBE_H
#define COMMAND_PROBE_H

#include "types/kv_txn.h"
#include "types/stream_id.h"

/* These are sent between daemons, as Op.number. */
enum probe_kind {
    PROBE_LIST,
    PROBE_SORTED_SET,
    PROBE_STREAM, /* an entry after the id in Op.value; if that is empty, after the last one */
    PROBE_GROUP,  /* an entry that the group named in Op.value has not been given */
};

/* There is something for every waiter: an entry that all may read, or an error. */
#define SUPPLY_FOR_ALL ((uint64_t)INT64_MAX)

/* The key and the argument must outlive the arena. */
Op *probe_create(enum probe_kind kind, uint32_t database, Bytes key, Bytes argument,
                 struct arena *arena);

KeyType probe_key_type(const Op *probe);
struct stream_id probe_stream_id(const Op *probe);
bool probes_are_alike(const Op *a, const Op *b);

/* How many waiters the key could serve. The count may stop at `enough`. */
uint64_t probe_supply(struct kv_txn *txn, const Op *probe, uint64_t enough);

/* Runs it as an operation. For PROBE_STREAM the result's value is the last id. */
void probe_run(struct kv_txn *txn, const Op *probe, Result *result);

/* A waiter's share of Wait.digest. */
uint64_t waiter_digest(uint64_t id);

#endif
