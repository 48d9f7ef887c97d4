/* Scans and samples of a collection whose type is unordered. */
#include "types/unordered.h"

#define PAGE_MAX_BYTES (256 * KIB)

enum {
    /* JavaScript's clients hold a cursor as a floating-point number. */
    CURSOR_SHIFT = 64 - 53,

    /* Redis gives a collection of this size in one page, and some programs count on that. */
    SMALL_SIZE = 128,

    /* The gaps between hashes vary, so a pick is one of this many after a random hash. */
    PICK_SPREAD = 16,
};

static void add(struct kv_txn *txn, struct element_list *list, struct element element)
{
    ARENA_APPEND(txn->arena, list->at, list->count, element);
}

static struct element_cursor begin_at(struct kv_txn *txn, const struct kv_key *key, uint64_t hash,
                                      uint8_t room[NAME_HASH_BYTES])
{
    bytes_write_u64(room, hash);
    return element_cursor_begin(
        txn, key, (struct key_range){.from = bytes_of(room, NAME_HASH_BYTES)}, FORWARD);
}

/* Ends the walk. The hash of each element stands at this offset in its position. */
static struct element_list read_page(struct element_cursor *walk, size_t hash_offset,
                                     uint64_t *cursor, uint64_t wanted)
{
    struct element_list page = {0};
    uint64_t page_bytes = 0;
    uint64_t last = 0;

    wanted = elements_size(walk->key) <= SMALL_SIZE ? SMALL_SIZE : wanted;
    *cursor = 0;
    while (*cursor == 0 && element_cursor_next(walk)) {
        uint64_t here = walk->position.len >= hash_offset + NAME_HASH_BYTES
                            ? bytes_read_u64(walk->position.data + hash_offset) >> CURSOR_SHIFT
                            : last;

        if ((page.count >= wanted || page_bytes >= PAGE_MAX_BYTES) && here != last) {
            *cursor = here;
        } else {
            add(walk->txn, &page, element_cursor_keep(walk));
            page_bytes += walk->element.name.len + walk->element.value.len;
            last = here;
        }
    }
    element_cursor_release(walk);
    return page;
}

struct element_list unordered_scan(struct kv_txn *txn, const struct kv_key *key, uint64_t *cursor,
                                   uint64_t wanted)
{
    uint8_t room[NAME_HASH_BYTES];
    struct element_cursor walk = begin_at(txn, key, *cursor << CURSOR_SHIFT, room);

    return read_page(&walk, 0, cursor, wanted);
}

struct element_list unordered_scan_under(struct kv_txn *txn, const struct kv_key *key, uint8_t tag,
                                         uint64_t *cursor, uint64_t wanted)
{
    uint8_t from[sizeof(tag) + NAME_HASH_BYTES] = {tag};
    uint8_t to = tag;

    bytes_write_u64(from + sizeof(tag), *cursor << CURSOR_SHIFT);

    struct key_range rest = {bytes_of(from, sizeof(from)), key_past_prefix(bytes_of(&to, 1))};
    struct element_cursor walk = element_cursor_begin(txn, key, rest, FORWARD);
    return read_page(&walk, sizeof(tag), cursor, wanted);
}

/* False if there is no element. */
static bool pick(struct kv_txn *txn, const struct kv_key *key, struct element *out)
{
    uint64_t hash = prng_next(&txn->prng);
    uint64_t left = 1 + prng_below(&txn->prng, min_u64(elements_size(key), PICK_SPREAD));
    uint8_t room[NAME_HASH_BYTES];

    for (int pass = 0; pass < 2 && left > 0; pass++) {
        struct element_cursor walk = begin_at(txn, key, pass == 0 ? hash : 0, room);

        while (left > 0 && element_cursor_next(&walk)) {
            if (--left == 0) {
                *out = element_cursor_keep(&walk);
            }
        }
        element_cursor_release(&walk);
    }
    return left == 0;
}

static struct element_list sample_by_picks(struct kv_txn *txn, const struct kv_key *key,
                                           uint64_t wanted, bool distinct)
{
    struct element_list sample = {0};
    struct rowset taken = {0};
    struct element element;

    while (sample.count < wanted && pick(txn, key, &element)) {
        if (rowset_get(&taken, element.name) == NULL) {
            add(txn, &sample, element);
        }
        if (distinct) {
            rowset_put(&taken, element.name, (Bytes){0});
        }
    }
    rowset_release(&taken);
    return sample;
}

static struct element_list sample_from_all(struct kv_txn *txn, const struct kv_key *key,
                                           uint64_t wanted, bool distinct)
{
    struct element_cursor walk = element_cursor_begin(txn, key, (struct key_range){0}, FORWARD);
    struct element_list all = {0};
    struct element_list sample = {0};

    while (element_cursor_next(&walk)) {
        add(txn, &all, element_cursor_keep(&walk));
    }
    element_cursor_release(&walk);

    while (sample.count < wanted && all.count > 0 &&
           kv_charge(txn, COST_WORK, 4 * sizeof(struct element))) {
        size_t chosen = prng_below(&txn->prng, all.count);

        add(txn, &sample, all.at[chosen]);
        if (distinct) {
            all.at[chosen] = all.at[--all.count];
        }
    }
    return sample;
}

struct element_list unordered_sample(struct kv_txn *txn, const struct kv_key *key, uint64_t wanted,
                                     bool distinct)
{
    return wanted < elements_size(key) / (PICK_SPREAD / 2)
               ? sample_by_picks(txn, key, wanted, distinct)
               : sample_from_all(txn, key, wanted, distinct);
}
