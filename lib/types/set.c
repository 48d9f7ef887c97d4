/* Sets. */
#include "types/set.h"

/* The work of looking for a member in memory. */
enum {
    COST_OF_TEST = COST_OF_ROW / 8
};

/* A set in which the members of another are looked for. */
struct operand {
    const struct kv_key *key;
    bool is_loaded;
    struct rowset members;
};

bool set_add(struct kv_txn *txn, struct kv_key *key, Bytes member)
{
    if (set_has(txn, key, member)) {
        return false;
    }
    if (!key->present) {
        kv_create(txn, key, KEY_TYPE__SET);
    }
    element_put(txn, key, &(struct element){.name = member});
    elements_set_size(txn, key, elements_size(key) + 1);
    return true;
}

static void remove_members(struct kv_txn *txn, struct kv_key *key, struct element_list members)
{
    if (members.count >= elements_size(key)) {
        kv_delete(txn, key);
        return;
    }
    for (size_t i = 0; i < members.count; i++) {
        element_delete(txn, key, members.at[i].name);
        elements_set_size(txn, key, elements_size(key) - 1);
    }
}

bool set_remove(struct kv_txn *txn, struct kv_key *key, Bytes member)
{
    bool is_there = set_has(txn, key, member);

    if (is_there) {
        remove_members(txn, key, (struct element_list){&(struct element){.name = member}, 1});
    }
    return is_there;
}

struct element_list set_pop(struct kv_txn *txn, struct kv_key *key, uint64_t count)
{
    struct element_list members = unordered_sample(txn, key, count, true);

    remove_members(txn, key, members);
    return members;
}

/* Adds the set's members to `members`, and those that are new there to `fresh`, unless NULL. */
static void load(struct kv_txn *txn, const struct kv_key *key, struct rowset *members,
                 struct element_list *fresh)
{
    struct element_cursor cursor = element_cursor_begin(txn, key, (struct key_range){0}, FORWARD);

    while (element_cursor_next(&cursor)) {
        if (fresh != NULL && rowset_get(members, cursor.position) == NULL) {
            ARENA_APPEND(txn->arena, fresh->at, fresh->count, element_cursor_keep(&cursor));
        }
        rowset_put(members, cursor.position, (Bytes){0});
    }
    element_cursor_release(&cursor);
}

static struct element_list unite(struct kv_txn *txn, struct kv_key *const *keys, size_t key_count)
{
    struct element_list all = {0};
    struct rowset seen = {0};

    for (size_t i = 0; i < key_count; i++) {
        load(txn, keys[i], &seen, &all);
    }
    rowset_release(&seen);
    return all;
}

/* To read a set whole is cheaper than `tests` lookups if it is smaller. On the third route it is
 * so even for a larger one, since each lookup is a fetch of its own. */
static struct operand prepare(struct kv_txn *txn, const struct kv_key *key, uint64_t tests)
{
    struct operand self = {.key = key};

    self.is_loaded = elements_size(key) / (txn->source.is_copy ? 2 : 1) <= tests;
    if (self.is_loaded) {
        load(txn, key, &self.members, NULL);
    }
    return self;
}

static bool operand_has(struct kv_txn *txn, const struct operand *self,
                        const struct element_cursor *member)
{
    if (!self->is_loaded) {
        return set_has(txn, self->key, member->element.name);
    }
    return kv_charge(txn, COST_WORK, COST_OF_TEST + member->position.len) &&
           rowset_get(&self->members, member->position) != NULL;
}

/* The members of `keys[first]` that are in all of the other sets, or else in none. */
static struct element_list filter(struct kv_txn *txn, struct kv_key *const *keys, size_t key_count,
                                  size_t first, bool in_all, uint64_t limit)
{
    struct operand *others = arena_zeroed(txn->arena, key_count, sizeof(*others));
    struct element_cursor cursor =
        element_cursor_begin(txn, keys[first], (struct key_range){0}, FORWARD);
    struct element_list kept = {0};
    size_t other_count = 0;

    for (size_t i = 0; i < key_count; i++) {
        if (i != first) {
            others[other_count++] =
                prepare(txn, keys[i], min_u64(elements_size(keys[first]), limit));
        }
    }
    while (kept.count < limit && element_cursor_next(&cursor)) {
        size_t passed = 0;

        while (passed < other_count && operand_has(txn, &others[passed], &cursor) == in_all) {
            passed++;
        }
        if (passed == other_count) {
            ARENA_APPEND(txn->arena, kept.at, kept.count, element_cursor_keep(&cursor));
        }
    }
    element_cursor_release(&cursor);
    for (size_t i = 0; i < other_count; i++) {
        rowset_release(&others[i].members);
    }
    return kept;
}

uint64_t set_combine_reads(enum set_operation operation, struct kv_key *const *keys,
                           size_t key_count)
{
    uint64_t reads = elements_size(keys[0]);

    for (size_t i = 1; i < key_count && operation != SET_DIFFERENCE; i++) {
        reads = operation == SET_UNION ? min_u64(reads + elements_size(keys[i]), INT64_MAX)
                                       : min_u64(reads, elements_size(keys[i]));
    }
    return reads;
}

struct element_list set_combine(struct kv_txn *txn, enum set_operation operation,
                                struct kv_key *const *keys, size_t key_count, uint64_t limit)
{
    size_t first = 0;

    if (operation == SET_UNION) {
        return unite(txn, keys, key_count);
    }
    for (size_t i = 1; operation == SET_INTERSECTION && i < key_count; i++) {
        first = elements_size(keys[i]) < elements_size(keys[first]) ? i : first;
    }
    return filter(txn, keys, key_count, first, operation == SET_INTERSECTION, limit);
}

void set_store(struct kv_txn *txn, struct kv_key *key, struct element_list members)
{
    if (members.count == 0) {
        kv_delete(txn, key);
        return;
    }
    elements_foresee(txn, 0, members.count, 0);
    kv_create(txn, key, KEY_TYPE__SET);
    for (size_t i = 0; i < members.count; i++) {
        element_put(txn, key, &(struct element){.name = members.at[i].name});
    }
    elements_set_size(txn, key, members.count);
}
