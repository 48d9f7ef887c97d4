/* Sorted sets.
 *
 * The order is a rank_tree of each member after its score. A set that has outgrown a few short
 * members also has an index: one row for each member, with its score, in the order of the members'
 * hashes.
 *
 * Each function takes a key that is absent or holds a sorted set. A command that has called any of
 * them ends with zset_finish() for that key. */
#ifndef TYPES_ZSET_H
#define TYPES_ZSET_H

#include "types/elements.h"

enum {
    /* The work of reading one member by its rank, and of doing something small with it. */
    ZSET_MEMBER_WORK = 250,

    /* What the limit on work always allows of short members. */
    ZSET_READ_MAX = 500000,
    ZSET_WRITE_MAX = 100000,
};

struct scored {
    Bytes member;
    double score; /* never NaN */
};

/* They live in the transaction's arena. */
struct scored_list {
    struct scored *at;
    size_t count;
};

/* Ranks count from 0, in rising order. */
struct rank_range {
    uint64_t first;
    uint64_t count;
};

/* The order of a set. Sorting returns kv_is_sound(). */
int scored_compare(const void *a, const void *b);
bool scored_sort(struct kv_txn *txn, struct scored_list list);

/* Writes what has changed, and deletes the key if the set is empty. */
void zset_finish(struct kv_txn *txn, struct kv_key *key);

/* These return whether the member is there. */
bool zset_score(struct kv_txn *txn, struct kv_key *key, Bytes member, double *out);
bool zset_rank(struct kv_txn *txn, struct kv_key *key, Bytes member, uint64_t *out);
bool zset_remove(struct kv_txn *txn, struct kv_key *key, Bytes member);

/* `old_score` is what zset_score() gave, or NULL if the member is not there. */
void zset_put(struct kv_txn *txn, struct kv_key *key, struct scored element,
              const double *old_score);

/* How many members come before this one, or with `is_included` before the next possible one. */
uint64_t zset_count_below(struct kv_txn *txn, struct kv_key *key, struct scored bound,
                          bool is_included);
uint64_t zset_count_below_score(struct kv_txn *txn, struct kv_key *key, double score,
                                bool is_included);

/* False if it cannot be read, which zset_finish() makes trouble. Go on to the other ranks while the
 * transaction is sound: see types/rank_tree.h. */
bool zset_at(struct kv_txn *txn, struct kv_key *key, uint64_t rank, struct scored *out);

/* The members at these ranks, in rising order. To take them also removes them. */
struct scored_list zset_read(struct kv_txn *txn, struct kv_key *key, struct rank_range ranks);
struct scored_list zset_take(struct kv_txn *txn, struct kv_key *key, struct rank_range ranks);

/* Replaces whatever the key holds by these distinct members, and finishes it. It sorts them. */
void zset_store(struct kv_txn *txn, struct kv_key *key, struct scored_list members);

/* As unordered_scan(). Each page is in the set's order. */
struct scored_list zset_scan(struct kv_txn *txn, struct kv_key *key, uint64_t *cursor,
                             uint64_t wanted);

#endif
