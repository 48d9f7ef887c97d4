/* Sorted sets. */
#include "types/zset.h"

#include <math.h>
#include <stdlib.h>

#include "types/rank_tree.h"
#include "types/zset_index.h"

/* A set has no index while it is within both, and its tree's mark says that it has one. */
enum {
    UNINDEXED_MAX = 32,
    UNINDEXED_MEMBER_MAX_BYTES = 96,
};

/* Where the limit on values is scaled down, as in the simulator. */
enum {
    SCALED_UNINDEXED_MAX = 3
};

int scored_compare(const void *a, const void *b)
{
    const struct scored *left = a;
    const struct scored *right = b;

    if (left->score != right->score) {
        return left->score < right->score ? -1 : 1;
    }
    return bytes_compare(left->member, right->member);
}

bool scored_sort(struct kv_txn *txn, struct scored_list list)
{
    uint64_t work = list.count * ZSET_MEMBER_WORK;

    for (size_t i = 0; i < list.count; i++) {
        work += list.at[i].member.len;
    }
    if (list.count > 1 && kv_charge(txn, COST_WORK, work)) {
        qsort(list.at, list.count, sizeof(*list.at), scored_compare);
    }
    return kv_is_sound(txn);
}

/* As the tree has it, and then a zero that makes it the next possible string. */
static Bytes string_of(struct kv_txn *txn, struct scored element)
{
    size_t length = SCORE_BYTES + element.member.len;

    if (!kv_charge(txn, COST_WORK, length)) {
        element.member.len = 0;
        length = SCORE_BYTES;
    }

    uint8_t *string = arena_allocate(txn->arena, length + 1);
    score_write(string, element.score);
    *bytes_write(string + SCORE_BYTES, element.member) = 0;
    return bytes_of(string, length);
}

void zset_finish(struct kv_txn *txn, struct kv_key *key)
{
    if (key->collection == NULL || key->collection->cache == NULL) {
        return;
    }

    bool has_emptied = key->written && elements_size(key) == 0;
    rank_tree_finish(rank_tree_of(txn, key));
    if (has_emptied) {
        kv_delete(txn, key);
    }
}

static bool read_at(struct rank_tree *tree, uint64_t rank, struct scored *out)
{
    Bytes string;

    if (!rank_tree_at(tree, rank, &string) || string.len < SCORE_BYTES ||
        !score_read(string.data, &out->score)) {
        rank_tree_break(tree);
        return false;
    }
    out->member = bytes_of(string.data + SCORE_BYTES, string.len - SCORE_BYTES);
    return true;
}

bool zset_at(struct kv_txn *txn, struct kv_key *key, uint64_t rank, struct scored *out)
{
    return key->collection != NULL && kv_charge(txn, COST_WORK, ZSET_MEMBER_WORK) &&
           read_at(rank_tree_of(txn, key), rank, out);
}

/* Whether the set has no index, and is as small as that requires. */
static bool is_unindexed(struct rank_tree *tree, const struct kv_key *key)
{
    if (!rank_tree_is_marked(tree) && elements_size(key) > UNINDEXED_MAX) {
        rank_tree_break(tree);
        return false;
    }
    return !rank_tree_is_marked(tree);
}

bool zset_score(struct kv_txn *txn, struct kv_key *key, Bytes member, double *out)
{
    struct scored each;

    if (key->collection == NULL) {
        return false;
    }

    struct rank_tree *tree = rank_tree_of(txn, key);
    if (!is_unindexed(tree, key)) {
        return zset_index_get(txn, key, member, out);
    }

    kv_charge(txn, COST_WORK, COST_OF_ROW);
    for (uint64_t rank = 0; rank < elements_size(key) && kv_is_sound(txn); rank++) {
        if (read_at(tree, rank, &each) && bytes_equal(each.member, member)) {
            *out = each.score;
            return true;
        }
    }
    return false;
}

/* For a member that is there. */
static bool find_rank(struct kv_txn *txn, struct kv_key *key, struct scored element, uint64_t *out)
{
    struct rank_tree *tree = rank_tree_of(txn, key);
    bool is_there = false;

    *out = rank_tree_find(tree, string_of(txn, element), &is_there);
    if (!is_there) {
        rank_tree_break(tree);
    }
    return is_there;
}

bool zset_rank(struct kv_txn *txn, struct kv_key *key, Bytes member, uint64_t *out)
{
    struct scored element = {member, 0};

    return zset_score(txn, key, member, &element.score) && find_rank(txn, key, element, out);
}

static void remove_at(struct kv_txn *txn, struct kv_key *key, uint64_t rank, Bytes member)
{
    struct rank_tree *tree = rank_tree_of(txn, key);

    rank_tree_remove(tree, rank);
    if (rank_tree_is_marked(tree)) {
        zset_index_delete(txn, key, member);
    }
}

bool zset_remove(struct kv_txn *txn, struct kv_key *key, Bytes member)
{
    uint64_t rank = 0;
    bool is_there = zset_rank(txn, key, member, &rank);

    if (is_there) {
        remove_at(txn, key, rank, member);
    }
    return is_there;
}

static void build_index(struct kv_txn *txn, struct kv_key *key, struct scored_list all)
{
    zset_index_put_all(txn, key, all);
    rank_tree_mark(rank_tree_of(txn, key));
}

static bool needs_index(const struct kv_txn *txn, const struct kv_key *key, Bytes new_member)
{
    bool is_scaled = txn->source.value_max_bytes < VALUE_MAX_BYTES;

    return elements_size(key) >= (is_scaled ? SCALED_UNINDEXED_MAX : UNINDEXED_MAX) ||
           new_member.len > UNINDEXED_MEMBER_MAX_BYTES;
}

void zset_put(struct kv_txn *txn, struct kv_key *key, struct scored element,
              const double *old_score)
{
    uint64_t old_rank = 0;

    if (!key->present) {
        kv_create(txn, key, KEY_TYPE__ZSET);
    }
    if (key->collection == NULL || !kv_is_sound(txn)) {
        return;
    }

    struct rank_tree *tree = rank_tree_of(txn, key);
    if (old_score == NULL && is_unindexed(tree, key) && needs_index(txn, key, element.member)) {
        build_index(txn, key, zset_read(txn, key, (struct rank_range){0, elements_size(key)}));
    }
    if (old_score != NULL &&
        find_rank(txn, key, (struct scored){element.member, *old_score}, &old_rank)) {
        rank_tree_remove(tree, old_rank);
    }
    rank_tree_insert(tree, string_of(txn, element));
    if (rank_tree_is_marked(tree)) {
        zset_index_put(txn, key, element);
    }
}

uint64_t zset_count_below(struct kv_txn *txn, struct kv_key *key, struct scored bound,
                          bool is_included)
{
    if (key->collection == NULL) {
        return 0;
    }

    Bytes string = string_of(txn, bound);
    string.len += is_included;
    return rank_tree_find(rank_tree_of(txn, key), string, NULL);
}

uint64_t zset_count_below_score(struct kv_txn *txn, struct kv_key *key, double score,
                                bool is_included)
{
    uint8_t bound[SCORE_BYTES];

    if (key->collection == NULL || (isinf(score) && (score > 0) == is_included)) {
        return is_included ? elements_size(key) : 0;
    }
    score_write(bound, score);
    bytes_write_u64(bound, bytes_read_u64(bound) + is_included);
    return rank_tree_find(rank_tree_of(txn, key), bytes_of(bound, sizeof(bound)), NULL);
}

struct scored_list zset_read(struct kv_txn *txn, struct kv_key *key, struct rank_range ranks)
{
    struct scored_list list = {0};

    if (ranks.count == 0 || key->collection == NULL ||
        !kv_charge(txn, COST_WORK, min_u64(ranks.count, UINT32_MAX) * ZSET_MEMBER_WORK)) {
        return list;
    }

    struct rank_tree *tree = rank_tree_of(txn, key);
    list.at = arena_allocate(txn->arena, ranks.count * sizeof(*list.at));
    for (uint64_t i = 0; i < ranks.count && kv_is_sound(txn); i++) {
        list.count += read_at(tree, ranks.first + i, &list.at[list.count]);
    }
    return list;
}

struct scored_list zset_take(struct kv_txn *txn, struct kv_key *key, struct rank_range ranks)
{
    struct scored_list list = zset_read(txn, key, ranks);

    if (list.count == 0 || list.count < ranks.count) {
        return list;
    }
    if (list.count == elements_size(key)) {
        zset_finish(txn, key);
        kv_delete(txn, key);
        return list;
    }
    for (size_t i = 0; i < list.count && kv_is_sound(txn); i++) {
        remove_at(txn, key, ranks.first, list.at[i].member);
    }
    return list;
}

void zset_store(struct kv_txn *txn, struct kv_key *key, struct scored_list members)
{
    uint64_t size_bytes = 0;

    /* Each member is in a leaf and in the index. */
    for (size_t i = 0; i < members.count; i++) {
        size_bytes += 2 * (SCORE_BYTES + members.at[i].member.len);
    }
    if (members.count > UNINDEXED_MAX) {
        elements_foresee(txn, 0, members.count, size_bytes);
    }

    kv_delete(txn, key);
    if (members.count == 0 || !scored_sort(txn, members)) {
        return;
    }

    bool is_indexed = false;
    kv_create(txn, key, KEY_TYPE__ZSET);
    for (size_t i = 0; i < members.count && kv_is_sound(txn); i++) {
        is_indexed |= needs_index(txn, key, members.at[i].member);
        rank_tree_insert(rank_tree_of(txn, key), string_of(txn, members.at[i]));
    }
    if (is_indexed) {
        build_index(txn, key, members);
    }
    zset_finish(txn, key);
}

struct scored_list zset_scan(struct kv_txn *txn, struct kv_key *key, uint64_t *cursor,
                             uint64_t wanted)
{
    if (key->collection == NULL || is_unindexed(rank_tree_of(txn, key), key)) {
        *cursor = 0;
        return zset_read(txn, key, (struct rank_range){0, elements_size(key)});
    }

    struct scored_list page = zset_index_scan(txn, key, cursor, wanted);
    scored_sort(txn, page);
    return page;
}
