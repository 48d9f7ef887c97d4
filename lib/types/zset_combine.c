/* Unions, intersections and differences of sorted sets. */
#include "types/zset_combine.h"

#include <math.h>
#include <stdlib.h>

/* To look a member up costs about as much as to read this many in order. */
enum {
    LOOKUP_IN_READS = 2
};

/* An input, while it is being read. */
struct source {
    struct kv_key *key;
    double weight;
    size_t position; /* among the inputs */

    uint64_t rank;
    struct element_cursor cursor; /* of a plain set */

    bool is_loaded;
    struct rowset scores; /* by member, if it is loaded */
};

static bool is_sorted_set(const struct source *source)
{
    return source->key->record.type == KEY_TYPE__ZSET;
}

static bool next(struct kv_txn *txn, struct source *source, struct scored *out)
{
    if (!is_sorted_set(source)) {
        bool has_more = element_cursor_next(&source->cursor);

        *out = (struct scored){.score = 1};
        out->member = has_more ? element_cursor_keep(&source->cursor).name : out->member;
        return has_more;
    }
    while (source->rank < elements_size(source->key) && kv_is_sound(txn)) {
        if (zset_at(txn, source->key, source->rank++, out)) {
            return kv_charge(txn, COST_WORK, out->member.len);
        }
    }
    return false;
}

static void load(struct kv_txn *txn, struct source *source)
{
    struct scored each;

    source->is_loaded = true;
    while (next(txn, source, &each)) {
        rowset_put(&source->scores, each.member, bytes_of(&each.score, sizeof(each.score)));
    }
}

static bool look_up(struct kv_txn *txn, struct source *source, Bytes member, double *score)
{
    if (source->is_loaded) {
        const struct rowset_row *row = kv_charge(txn, COST_WORK, ZSET_MEMBER_WORK / 2 + member.len)
                                           ? rowset_get(&source->scores, member)
                                           : NULL;
        if (row != NULL) {
            memcpy(score, row->value.data, sizeof(*score));
        }
        return row != NULL;
    }

    *score = 1;
    return is_sorted_set(source) ? zset_score(txn, source->key, member, score)
                                 : element_get(txn, source->key, member, NULL);
}

static double or_zero(double score)
{
    return isnan(score) ? 0 : score;
}

static double aggregate(enum zset_aggregate kind, double total, double score)
{
    switch (kind) {
    case AGGREGATE_MIN:
        return score < total ? score : total;
    case AGGREGATE_MAX:
        return score > total ? score : total;
    default:
        return or_zero(total + score);
    }
}

static struct scored_list unite(struct kv_txn *txn, const struct zset_combination *self,
                                struct source *sources)
{
    struct scored_list members = {0};
    struct rowset places = {0};
    struct scored each;

    for (size_t i = 0; i < self->input_count; i++) {
        while (next(txn, &sources[i], &each)) {
            const struct rowset_row *known = rowset_get(&places, each.member);

            each.score = or_zero(each.score * sources[i].weight);
            if (known != NULL && members.count > 0) {
                double *total = &members.at[known->mark].score;
                *total = aggregate(self->aggregate, *total, each.score);
            } else {
                rowset_put(&places, each.member, (Bytes){0})->mark = members.count;
                ARENA_APPEND(txn->arena, members.at, members.count, each);
            }
        }
    }
    rowset_release(&places);
    return members;
}

/* Whether a member of the first source is in all the others, or for a difference in none. */
static bool passes(struct kv_txn *txn, const struct zset_combination *self, struct source *sources,
                   struct scored *element)
{
    bool must_be_there = self->operation == ZSET_INTERSECTION;
    double score = 0;

    element->score = or_zero(element->score * sources[0].weight);
    for (size_t i = 1; i < self->input_count; i++) {
        if (look_up(txn, &sources[i], element->member, &score) != must_be_there ||
            !kv_is_sound(txn)) {
            return false;
        }
        if (must_be_there) {
            element->score = aggregate(self->aggregate, element->score, score * sources[i].weight);
        }
    }
    return true;
}

static struct scored_list filter(struct kv_txn *txn, const struct zset_combination *self,
                                 struct source *sources)
{
    uint64_t lookups = zset_combination_reads(self);
    struct scored_list members = {0};
    struct scored each;

    for (size_t i = 1; i < self->input_count; i++) {
        if (elements_size(sources[i].key) <= lookups * LOOKUP_IN_READS) {
            load(txn, &sources[i]);
        }
    }
    while ((self->limit == 0 || members.count < self->limit) && next(txn, &sources[0], &each)) {
        if (passes(txn, self, sources, &each)) {
            ARENA_APPEND(txn->arena, members.at, members.count, each);
        }
    }
    return members;
}

uint64_t zset_combination_reads(const struct zset_combination *self)
{
    uint64_t reads = elements_size(self->inputs[0].key);

    for (size_t i = 1; i < self->input_count; i++) {
        uint64_t size = elements_size(self->inputs[i].key);

        if (self->operation == ZSET_UNION) {
            reads = min_u64(reads + size, INT64_MAX);
        } else if (self->operation == ZSET_INTERSECTION) {
            reads = min_u64(reads, size);
        }
    }
    return self->limit > 0 ? min_u64(reads, self->limit) : reads;
}

static int compare_sizes(const void *a, const void *b)
{
    const struct source *left = a;
    const struct source *right = b;

    if (elements_size(left->key) != elements_size(right->key)) {
        return elements_size(left->key) < elements_size(right->key) ? -1 : 1;
    }
    return left->position < right->position ? -1 : 1;
}

/* Scores are added up from the smallest set to the largest, so that they round as in Redis. */
struct scored_list zset_combine(struct kv_txn *txn, const struct zset_combination *self)
{
    if (!kv_charge(txn, COST_WORK, self->input_count * sizeof(struct source))) {
        return (struct scored_list){0};
    }

    struct source *sources = arena_zeroed(txn->arena, self->input_count, sizeof(*sources));
    for (size_t i = 0; i < self->input_count; i++) {
        sources[i].key = self->inputs[i].key;
        sources[i].weight = self->inputs[i].weight;
        sources[i].position = i;
        sources[i].cursor =
            element_cursor_begin(txn, sources[i].key, (struct key_range){0}, FORWARD);
    }
    if (self->operation != ZSET_DIFFERENCE) {
        qsort(sources, self->input_count, sizeof(*sources), compare_sizes);
    }

    struct scored_list members =
        (self->operation == ZSET_UNION ? unite : filter)(txn, self, sources);
    for (size_t i = 0; i < self->input_count; i++) {
        element_cursor_release(&sources[i].cursor);
        rowset_release(&sources[i].scores);
        if (is_sorted_set(&sources[i])) {
            zset_finish(txn, sources[i].key);
        }
    }
    return members;
}
