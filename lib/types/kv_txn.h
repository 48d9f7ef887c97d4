/* The keys as one transaction sees them: a source's rows, under what it has written so far.
 *
 * Every command and native operation is written against this, wherever it runs. Nothing here
 * returns an error. Once the transaction is in trouble it fails whatever else happens: keys then
 * look absent and writes do nothing, so a handler only has to leave its loops. */
#ifndef TYPES_KV_TXN_H
#define TYPES_KV_TXN_H

#include "base/prng.h"
#include "types/collection.h"
#include "types/cost.h"
#include "types/keyspace.h"
#include "types/record.h"

/* How much of a string's value the caller needs. A collection's head always comes. */
enum need {
    NEED_LENGTH,   /* record.value.data may be NULL */
    NEED_RECORD,   /* to change the expiry: as NEED_VALUE, unless the string is in chunks */
    NEED_PARTS,    /* for types/string.h: as NEED_VERIFIED, unless it is in chunks */
    NEED_VALUE,    /* to pass on, with its checksum */
    NEED_VERIFIED, /* to derive something from */
};

/* Read the first four fields, and change them through the functions below. */
struct kv_key {
    Bytes name;
    bool present;
    struct record record;          /* zeroed if absent */
    struct collection *collection; /* NULL unless it holds one: see types/elements.h */

    uint32_t keyspace;
    Bytes row_key;

    bool written;
    bool dirty;  /* written, since the owner of the transaction last cleared this */
    bool stored; /* the source has a row, though it may have expired */
    int64_t stored_expiry_ms;
    size_t stored_length;

    struct collection *chunks; /* NULL unless it holds a string in chunks: see types/chunks.h */
    bool loaded;
    bool verified;
    size_t capacity; /* if not 0, the value is edited in place and record.checksum is out of date */
    uint32_t last_writer;
    struct noted_key *noted; /* see types/kv_events.h */
    struct kv_key *next_in_bucket;
};

struct kv_txn {
    /* The owner may change these between operations. */
    struct kv_source source;
    struct cost budget;
    struct cost cost;
    uint32_t position; /* of the operation that is running */
    uint32_t database; /* in which keys are opened, walked and counted */

    struct arena *arena;
    struct prng prng;
    Failure__Reason trouble;    /* TRANSACTION_TOO_LARGE: the cost has passed the budget */
    const char *trouble_detail; /* of TOO_MANY_ELEMENTS */

    struct keyspace_map *map;
    bool has_swapped;
    uint32_t cleared; /* a bit for each keyspace */

    /* Deletes the stored keys that it saw as expired, the last of them at `expired_ms`. A leader
     * must replicate this and start again, or a successor with a slower clock could bring them
     * back. */
    Changes expired;
    int64_t expired_ms;
    int64_t lapsed_ms; /* the latest expiry that was past already when a key was given it */

    struct kv_key **keys; /* in the order in which they were opened */
    size_t key_count;
    struct kv_key **buckets;
    size_t bucket_count;
    struct rowset ordered; /* the first so many of `keys`; only cursors need them in order */

    struct collection *collections; /* all that it has opened or made, also those since deleted */
    uint32_t created_count;

    struct kv_events *events; /* NULL unless some are wanted: see types/kv_events.h */
};

void kv_txn_begin(struct kv_txn *self, const struct kv_source *source, struct cost budget,
                  struct arena *arena);

/* The net effect, with at most one row for each key. It lives in the arena. May find trouble. */
Changes kv_txn_changes(struct kv_txn *self);
void kv_txn_release(struct kv_txn *self);

/* Takes a stored record from elsewhere than the source, for a key that is not open yet. The record
 * is NULL if there is none, and its value's data is NULL if only the length is known. */
struct kv_key *kv_txn_preload(struct kv_txn *self, Bytes name, const struct record *record);

static inline bool kv_is_sound(const struct kv_txn *self)
{
    return self->trouble == FAILURE__REASON__NONE;
}

static inline int64_t kv_now_ms(const struct kv_txn *self)
{
    return self->source.now_ms;
}

static inline uint32_t kv_keyspace(const struct kv_txn *self)
{
    return keyspace_of_database(self->map, self->database);
}

static inline uint32_t kv_database_of(const struct kv_txn *self, const struct kv_key *key)
{
    return database_of_keyspace(self->map, key->keyspace);
}

static inline bool kv_is_cleared(const struct kv_txn *self, uint32_t keyspace)
{
    return self->cleared >> keyspace & 1;
}

/* Call it before the work is done. Returns kv_is_sound(). */
bool kv_charge(struct kv_txn *self, enum cost_kind kind, uint64_t amount);

/* The name must outlive the transaction. */
__attribute__((returns_nonnull)) struct kv_key *kv_open(struct kv_txn *self, Bytes name,
                                                        enum need need);

__attribute__((returns_nonnull)) struct kv_key *kv_open_in(struct kv_txn *self, uint32_t database,
                                                           Bytes name, enum need need);

/* NULL if the key is not open. */
struct kv_key *kv_find(const struct kv_txn *self, Bytes name);

/* A loaded value and its checksum, in a form that later edits leave alone. */
Bytes kv_read(struct kv_txn *self, const struct kv_key *key, uint32_t *checksum);

/* Replaces whatever the key holds by a string, which must outlive the transaction. An expiry in
 * the past deletes the key. */
void kv_put(struct kv_txn *self, struct kv_key *key, Bytes value, uint32_t checksum,
            int64_t expiry_ms);

/* Returns whether the key was present. */
bool kv_delete(struct kv_txn *self, struct kv_key *key);

/* These delete the keys of the present database, and of all but DATABASE_SYSTEM. */
void kv_clear(struct kv_txn *self);
void kv_clear_all(struct kv_txn *self);

/* Exchanges the keys of two databases, and gives them all a new version. */
void kv_swap(struct kv_txn *self, uint32_t database, uint32_t other);

/* For a collection, or a string that was opened with more than NEED_LENGTH. */
void kv_set_expiry(struct kv_txn *self, struct kv_key *key, int64_t expiry_ms);

/* Replaces whatever the key holds by an empty collection that does not expire. */
void kv_create(struct kv_txn *self, struct kv_key *key, KeyType type);

/* Call it before a collection or a chunk is changed. Returns kv_is_sound(). */
bool kv_touch(struct kv_txn *self, struct kv_key *key);

/* Moves a collection, with its expiry, to another key that it suits. */
void kv_hand_over(struct kv_txn *self, struct kv_key *from, struct kv_key *to);

/* Makes a verified or absent string that is not in chunks at least `length` long, with zeros, and
 * returns it for editing. Returns NULL on trouble. */
uint8_t *kv_edit(struct kv_txn *self, struct kv_key *key, size_t length);

#endif
