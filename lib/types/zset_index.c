/* The rows in which a sorted set finds a member's score. */
#include "types/zset_index.h"

#include <math.h>
#include <openssl/sha.h>
#include <stdlib.h>

#include "base/checksum.h"
#include "types/rank_tree.h"
#include "types/unordered.h"

#define SIGN_BIT (UINT64_C(1) << 63)

enum {
    INDEX_TAG = 'm',
    MEMBER_OFFSET = 1 + NAME_HASH_BYTES,
    START_MAX_BYTES = 256,
    ROW_NAME_MAX_BYTES = MEMBER_OFFSET + START_MAX_BYTES + NAME_DIGEST_BYTES,
};

_Static_assert(INDEX_TAG != RANK_ROW_TAG, "the index and the tree share one collection");

void score_write(uint8_t to[SCORE_BYTES], double score)
{
    uint64_t bits = 0;

    if (score != 0) {
        memcpy(&bits, &score, sizeof(bits));
    }
    bytes_write_u64(to, bits & SIGN_BIT ? ~bits : bits | SIGN_BIT);
}

bool score_read(const uint8_t from[SCORE_BYTES], double *out)
{
    uint64_t bits = bytes_read_u64(from);

    bits = bits & SIGN_BIT ? bits & ~SIGN_BIT : ~bits;
    memcpy(out, &bits, sizeof(*out));
    return !isnan(*out);
}

static Bytes start_of(Bytes member)
{
    return bytes_of(member.data, min_u64(member.len, START_MAX_BYTES));
}

static Bytes row_name(struct kv_txn *txn, Bytes member, uint8_t room[ROW_NAME_MAX_BYTES])
{
    uint8_t *end = bytes_write(room + MEMBER_OFFSET, start_of(member));

    room[0] = INDEX_TAG;
    bytes_write_u64(room + 1, hash_bytes(start_of(member), 0));
    if (member.len > START_MAX_BYTES && kv_charge(txn, COST_WORK, member.len)) {
        SHA256(member.data, member.len, end);
        memcpy(room + 1, end, NAME_HASH_BYTES);
        end += NAME_DIGEST_BYTES;
    }
    return bytes_of(room, (size_t)(end - room));
}

static bool read_score(struct kv_txn *txn, const struct element *row, double *score)
{
    if (row->name.len < MEMBER_OFFSET || row->value.len < SCORE_BYTES ||
        !score_read(row->value.data, score)) {
        txn->trouble = FAILURE__REASON__DAMAGED_RECORD;
    }
    return kv_is_sound(txn);
}

bool zset_index_get(struct kv_txn *txn, const struct kv_key *key, Bytes member, double *score)
{
    uint8_t room[ROW_NAME_MAX_BYTES];
    struct element row;

    return element_get(txn, key, row_name(txn, member, room), &row) && read_score(txn, &row, score);
}

void zset_index_put(struct kv_txn *txn, struct kv_key *key, struct scored element)
{
    uint8_t room[ROW_NAME_MAX_BYTES];
    Bytes name = row_name(txn, element.member, room);
    size_t start_bytes = start_of(element.member).len;
    Bytes value = {.len = SCORE_BYTES + element.member.len - start_bytes};

    if (!kv_is_sound(txn)) {
        return;
    }
    value.data = arena_allocate(txn->arena, value.len);
    score_write(value.data, element.score);
    if (value.len > SCORE_BYTES) {
        memcpy(value.data + SCORE_BYTES, element.member.data + start_bytes,
               value.len - SCORE_BYTES);
    }
    element_put(txn, key, &(struct element){.name = name, .value = value});
}

struct hashed {
    uint64_t hash;
    size_t position;
};

static int compare_hashes(const void *a, const void *b)
{
    const struct hashed *left = a;
    const struct hashed *right = b;

    if (left->hash != right->hash) {
        return left->hash < right->hash ? -1 : 1;
    }
    return left->position < right->position ? -1 : 1;
}

/* Rows that are put in their own order miss the cache far less. */
void zset_index_put_all(struct kv_txn *txn, struct kv_key *key, struct scored_list members)
{
    struct hashed *order = arena_allocate(txn->arena, members.count * sizeof(*order));

    for (size_t i = 0; i < members.count; i++) {
        order[i] = (struct hashed){hash_bytes(start_of(members.at[i].member), 0), i};
    }
    qsort(order, members.count, sizeof(*order), compare_hashes);
    for (size_t i = 0; i < members.count && kv_is_sound(txn); i++) {
        zset_index_put(txn, key, members.at[order[i].position]);
    }
}

void zset_index_delete(struct kv_txn *txn, struct kv_key *key, Bytes member)
{
    uint8_t room[ROW_NAME_MAX_BYTES];

    element_delete(txn, key, row_name(txn, member, room));
}

static Bytes member_in(const struct element *row, struct arena *arena)
{
    Bytes start = start_of(bytes_of(row->name.data + MEMBER_OFFSET, row->name.len - MEMBER_OFFSET));
    Bytes rest = bytes_of(row->value.data + SCORE_BYTES, row->value.len - SCORE_BYTES);

    if (rest.len == 0) {
        return start;
    }

    uint8_t *member = arena_allocate(arena, start.len + rest.len);
    bytes_write(bytes_write(member, start), rest);
    return bytes_of(member, start.len + rest.len);
}

struct scored_list zset_index_scan(struct kv_txn *txn, const struct kv_key *key, uint64_t *cursor,
                                   uint64_t wanted)
{
    struct element_list rows = unordered_scan_under(txn, key, INDEX_TAG, cursor, wanted);
    struct scored_list page = {arena_allocate(txn->arena, rows.count * sizeof(*page.at)), 0};

    for (; page.count < rows.count; page.count++) {
        struct scored *element = &page.at[page.count];

        if (!read_score(txn, &rows.at[page.count], &element->score)) {
            break;
        }
        element->member = member_in(&rows.at[page.count], txn->arena);
    }
    return page;
}
