/* A shard as one request sees it: the stored rows, under what its operations have done so far.
 *
 * Private to lib/kv. The draft also keeps the request's accounts. Once it is in trouble the request
 * fails whatever else happens, so an operation only has to stop when a call here returns false. */
#ifndef TYPES_KV_TXN_H
#define TYPES_KV_TXN_H

#include "base/rowset.h"
#include "command/evaluate.h"
#include "types/record.h"

/* What a request may use only so much of. */
enum cost {
    COST_LOADED_BYTES,
    COST_WRITTEN_BYTES,
    COST_RETURNED_BYTES,
    COST_EXAMINED_BYTES,
    COST_EXAMINED_ROWS,
    COST_COUNT,
};

/* How much of a key's value an operation needs. */
enum need {
    NEED_LENGTH,   /* record.value.data may be NULL */
    NEED_VALUE,    /* to pass on, with its checksum */
    NEED_VERIFIED, /* to derive something from */
};

/* A key that the request has named. Operations read it, and change it through the calls below. */
struct draft_key {
    Bytes key;
    bool present;
    bool written;
    struct record record; /* zeroed if absent */

    bool stored; /* the shard has a row, though it may have expired */
    int64_t stored_expiry_ms;
    size_t stored_length;

    bool loaded;
    bool verified;
    size_t capacity; /* if not 0, the value is edited in place and record.checksum is out of date */
    uint32_t last_writer;
    struct draft_key **bucket;
    struct draft_key *next_in_bucket;
};

struct draft {
    const struct kv_source *source;
    struct arena *arena;
    uint32_t position;       /* of the operation that is running */
    Failure__Reason trouble; /* ends the request, even from a SOFT operation */
    uint64_t costs[COST_COUNT];

    bool cleared;
    int64_t key_surplus; /* of the named keys: those present, less those stored */
    Changes expired;

    struct draft_key **keys; /* in the order in which they were named */
    size_t key_count;
    struct draft_key **buckets;
    size_t bucket_count;
    struct rowset ordered; /* the first so many of `keys`; only scans need them in order */
};

void draft_begin(struct draft *self, const struct kv_source *source, size_t op_count,
                 struct arena *arena);

/* Gives the net effect, unless there is trouble. */
void draft_changes(struct draft *self, Changes *out);
void draft_release(struct draft *self);

/* Returns false if the request is now past the limit, or was in trouble before. */
bool draft_charge(struct draft *self, enum cost cost, uint64_t amount);

/* Names a key, which must outlive the draft. Returns NULL on trouble. */
struct draft_key *draft_open(struct draft *self, Bytes name, enum need need);

/* NULL if the key has not been named. */
struct draft_key *draft_find(const struct draft *self, Bytes key);

/* The first named key, present or not, at or after `from`; NULL if there is none. */
struct draft_key *draft_seek(struct draft *self, Bytes from);

/* A loaded value and its checksum, for a result: later edits leave them alone. */
Bytes draft_read(struct draft *self, const struct draft_key *key, uint32_t *checksum);

/* `value` must outlive the draft. An expiry in the past deletes the key. */
void draft_put(struct draft *self, struct draft_key *key, Bytes value, uint32_t checksum,
               int64_t expiry_ms);
void draft_delete(struct draft *self, struct draft_key *key);
void draft_clear(struct draft *self);

/* For a key whose value is loaded. */
void draft_set_expiry(struct draft *self, struct draft_key *key, int64_t expiry_ms);

/* Makes a verified or absent value at least `length` long, with zeros, and returns it for editing.
 * Returns NULL on trouble. */
uint8_t *draft_edit(struct draft *self, struct draft_key *key, size_t length);

#endif
