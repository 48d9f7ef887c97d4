/* About how many bytes a key's rows take. */
#include "types/key_size.h"

#include "types/list.h"
#include "types/stream.h"
#include "types/zset_index.h"

#define SAMPLED_MAX_BYTES (4 * MIB)

/* What each row has besides its name and its value: see record.h and element_row.h. */
enum {
    RECORD_OVERHEAD_BYTES = 15,
    ELEMENT_OVERHEAD_BYTES = COLLECTION_PREFIX_BYTES + 5,
};

struct sample {
    uint64_t wanted;
    uint64_t count;
    uint64_t bytes;
};

static bool wants_more(const struct sample *self)
{
    return self->count < self->wanted && self->bytes < SAMPLED_MAX_BYTES;
}

static void add_row(struct sample *self, size_t size_bytes)
{
    self->count++;
    self->bytes += ELEMENT_OVERHEAD_BYTES + size_bytes;
}

/* The first in the order of their hashes are as good as any at random. */
static void sample_unordered(struct kv_txn *txn, const struct kv_key *key, struct sample *sample)
{
    struct element_cursor cursor = element_cursor_begin(txn, key, (struct key_range){0}, FORWARD);

    while (wants_more(sample) && element_cursor_next(&cursor)) {
        add_row(sample, NAME_HASH_BYTES + cursor.element.name.len + cursor.element.value.len);
    }
    element_cursor_release(&cursor);
}

static void sample_list(struct kv_txn *txn, const struct kv_key *key, struct sample *sample)
{
    struct list_cursor cursor = list_cursor_at_end(txn, key, LIST_LEFT, sample->wanted);

    while (wants_more(sample) && list_cursor_next(&cursor)) {
        add_row(sample, LIST_NAME_BYTES + cursor.value.len);
    }
    list_cursor_release(&cursor);
}

/* A member and its score are in the tree, and again in a row of the index. */
static void sample_zset(struct kv_txn *txn, struct kv_key *key, struct sample *sample)
{
    struct scored each;

    for (uint64_t rank = 0; rank < sample->wanted && wants_more(sample) && kv_is_sound(txn);
         rank++) {
        if (zset_at(txn, key, rank, &each)) {
            add_row(sample, NAME_HASH_BYTES + 2 * (SCORE_BYTES + each.member.len));
        }
    }
    zset_finish(txn, key);
}

static void sample_stream(const struct stream_head *stream, struct sample *sample)
{
    struct stream_cursor cursor =
        stream_entries(stream, (struct stream_range){stream->first_id, stream->last_id}, FORWARD);

    while (wants_more(sample) && stream_cursor_next(&cursor)) {
        add_row(sample, cursor.rows.position.len + cursor.value.len);
    }
    stream_cursor_release(&cursor);
}

static uint64_t estimate_elements(struct kv_txn *txn, struct kv_key *key, uint64_t samples)
{
    uint64_t count = elements_size(key);
    struct sample sample = {.wanted = min_u64(min_u64(samples, KEY_SIZE_SAMPLES_MAX), count)};

    if (key->record.type == KEY_TYPE__STREAM) {
        struct stream_head stream = stream_load(txn, key);
        sample_stream(&stream, &sample);
    } else if (key->record.type == KEY_TYPE__LIST) {
        sample_list(txn, key, &sample);
    } else if (key->record.type == KEY_TYPE__ZSET) {
        sample_zset(txn, key, &sample);
    } else {
        sample_unordered(txn, key, &sample);
    }
    if (sample.count == 0) {
        return 0;
    }
    return sample.bytes * (count / sample.count) +
           sample.bytes * (count % sample.count) / sample.count;
}

uint64_t key_size_estimate(struct kv_txn *txn, struct kv_key *key, uint64_t samples)
{
    uint64_t size_bytes = RECORD_OVERHEAD_BYTES + key->name.len;

    if (key->collection == NULL) {
        return size_bytes + key->record.value.len;
    }
    return size_bytes + OBJECT_ID_BYTES + sizeof(uint64_t) + estimate_elements(txn, key, samples);
}
