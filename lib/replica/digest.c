/* Digests of a replica's rows, and what they say about the replicas. */
#include "replica/digest.h"

#include "base/checksum.h"

bool row_position_is_valid(const RowPosition *position)
{
    return position == NULL ||
           ((unsigned)position->space < SPACE_COUNT && position->key.len <= DISK_KEY_MAX_BYTES);
}

static uint64_t hash_number(uint64_t number, uint64_t seed)
{
    uint8_t bytes[sizeof(number)];

    bytes_write_u64(bytes, number);
    return hash_bytes(bytes_of(bytes, sizeof(bytes)), seed);
}

static uint64_t hash_row(const Row *row, uint64_t seed)
{
    return hash_bytes(row->value, hash_bytes(row->key, hash_number(row->space, seed)));
}

Digest *digest_take(struct view *view, const Applied *applied, const RowPosition *from,
                    struct arena *arena)
{
    Digest *digest = message_create(&digest__descriptor, arena);
    struct view_cursor cursor = {0};
    Row row;

    if (from != NULL) {
        cursor.space = from->space;
        buffer_append(&cursor.key, from->key);
    }
    digest->chain = applied->chain;
    digest->hash = hash_number(applied->key_count, applied->restore + applied->version_base);

    while (digest->next == NULL && view_next(view, &cursor, &row)) {
        digest->hash = hash_row(&row, digest->hash);
        digest->rows++;
        digest->bytes += row.key.len + row.value.len;

        if (digest_cost_bytes(digest->rows, digest->bytes) >= DIGEST_SLICE_BYTES) {
            digest->next = message_create(&row_position__descriptor, arena);
            digest->next->space = cursor.space;
            digest->next->key = arena_copy_bytes(arena, buffer_bytes(&cursor.key));
        }
    }
    buffer_release(&cursor.key);
    return digest;
}

static bool digests_agree(const Digest *a, const Digest *b)
{
    return a != NULL && b != NULL && a->chain == b->chain && a->hash == b->hash;
}

static size_t count_agreeing(const Digest *const *digests, size_t count, const Digest *with)
{
    size_t agreeing = 0;

    for (size_t i = 0; i < count; i++) {
        agreeing += digests_agree(digests[i], with);
    }
    return agreeing;
}

size_t digests_judge(const Digest *const *digests, Finding *const *findings, size_t count)
{
    size_t commonest = count;
    const Digest *model = NULL;
    size_t most = 0;
    size_t answers = 0;

    for (size_t i = 0; i < count; i++) {
        if (digests[i] == NULL) {
            continue;
        }

        size_t agreeing = count_agreeing(digests, count, digests[i]);
        answers++;
        if (agreeing > most) {
            most = agreeing;
            commonest = i;
            model = digests[i];
        }
    }
    if (model == NULL) {
        return count;
    }

    /* A majority of all voters, not of those that answered: it must be able to go on alone. */
    bool is_disputed = most < answers && 2 * most <= count;
    for (size_t i = 0; i < count; i++) {
        if (digests[i] == NULL) {
            continue;
        }
        if (is_disputed) {
            findings[i]->state = FINDING__STATE__DISPUTED;
        } else if (digests_agree(digests[i], model)) {
            findings[i]->state = FINDING__STATE__AGREES;
        } else {
            findings[i]->state = FINDING__STATE__DIFFERS;
            findings[i]->journal_differs = digests[i]->chain != model->chain;
        }
    }
    return commonest;
}
