/* Streams: entries in the order of their ids. An entry's fields are bytes to this layer. */
#ifndef TYPES_STREAM_H
#define TYPES_STREAM_H

#include "types/stream_blocks.h"

/* A copy of the head. Whoever changes a field calls stream_save(); the functions here do so. */
struct stream_head {
    struct kv_txn *txn;
    struct kv_key *key;

    uint64_t length;
    struct stream_id first_id; /* 0-0 if it is empty */
    struct stream_id last_id;  /* the last that was given out, though it may be deleted */
    struct stream_id max_deleted_id;
    uint64_t entries_added;
    uint64_t group_count;
    struct stream_blocks blocks;
};

/* The key is absent, and then reads as empty, or holds a stream. */
struct stream_head stream_load(struct kv_txn *txn, struct kv_key *key);

/* Makes the key if it is absent. An empty stream stays. */
void stream_save(struct stream_head *self);

/* The id comes after `last_id`. */
void stream_append(struct stream_head *self, struct stream_id id, Bytes fields);

/* `fields` may be NULL. They live in the transaction's arena. */
bool stream_get(const struct stream_head *self, struct stream_id id, Bytes *fields);
bool stream_delete(struct stream_head *self, struct stream_id id);

struct stream_cursor stream_entries(const struct stream_head *self, struct stream_range ids,
                                    enum direction direction);

/* How many entries come after this id. It stops counting at `limit`. */
uint64_t stream_count_after(const struct stream_head *self, struct stream_id id, uint64_t limit);

/* The id is not before the last entry's. */
void stream_set_last_id(struct stream_head *self, struct stream_id id);

/* Which entries go, from the front. */
struct stream_trim {
    bool is_by_id;
    uint64_t max_length;
    struct stream_id min_id;

    bool is_approximate; /* only whole blocks go */
    uint64_t limit;      /* on the entries that go, if it is approximate; 0: none */
};

/* Returns how many went. It reads a few hundred rows at most, and deletes ranges. */
uint64_t stream_trim(struct stream_head *self, const struct stream_trim *trim);

#endif
