/* Large strings, in chunks. */
#include "types/chunks.h"

#include "base/checksum.h"

enum {
    /* A string is split if it is longer than so many chunks. One that has been edited is likely to
     * be edited again; any other is cheaper to write and read in one piece. */
    EDITED_CHUNKS_MAX = 2,
    WHOLE_CHUNKS_MAX = 16,

    /* A longer read goes on as a scan, for which a cold disk is read ahead. */
    LOOKUPS_MAX = 32,

    INDEX_BYTES = sizeof(uint32_t),
    CHECKSUM_OFFSET = sizeof(uint32_t),
    STATE_BYTES = CHECKSUM_OFFSET + sizeof(uint32_t),
};

/* The collection's `changes` hold each chunk that the transaction has used, at its full size. Its
 * mark is the length that is stored, and this flag. */
#define MARK_WRITTEN (UINT64_C(1) << 32)

static size_t chunk_size(const struct collection *self)
{
    return bytes_read_u32(self->state.data);
}

/* Of the chunk that starts here. */
static size_t length_at(const struct collection *self, uint64_t start)
{
    return start < self->size ? min_u64(chunk_size(self), self->size - start) : 0;
}

static Bytes position_of(const struct collection *self, uint64_t offset, uint8_t room[INDEX_BYTES])
{
    bytes_write_u32(room, (uint32_t)(offset / chunk_size(self)));
    return bytes_of(room, INDEX_BYTES);
}

struct collection *chunks_decode(const struct record *record, uint32_t keyspace, Bytes name,
                                 struct arena *arena)
{
    struct collection *self = collection_decode(record, keyspace, name, arena);

    return self != NULL && self->size <= VALUE_MAX_BYTES && self->state.len >= CHECKSUM_OFFSET &&
                   chunk_size(self) > 0 && chunk_size(self) <= STRING_CHUNK_BYTES
               ? self
               : NULL;
}

/* Seeks from just after the chunk before, which the store takes for a step of a scan. */
static bool seek_row(const struct kv_source *source, Bytes key, Bytes *stored)
{
    uint8_t from[COLLECTION_PREFIX_BYTES + INDEX_BYTES + 1] = {0};
    uint8_t to[sizeof(from)] = {0};

    bytes_write(from, key);
    bytes_write(to, key);
    bytes_write_u32(from + COLLECTION_PREFIX_BYTES,
                    bytes_read_u32(position_in_row_key(key).data) - 1);

    struct key_range range = {bytes_of(from, sizeof(from)), bytes_of(to, sizeof(to))};
    return source->seek(source->context, ROW__SPACE__ELEMENTS, range, FORWARD, &key, stored);
}

/* The caller has read `count` chunks before this one. `out` lasts until the source's next call. */
static Failure__Reason get_stored(const struct collection *self, const struct kv_source *source,
                                  Bytes position, size_t count, Bytes *out)
{
    uint8_t room[ELEMENT_KEY_MAX_BYTES];
    Bytes key = collection_row_key(self, position, room);
    struct element chunk = {0};
    Failure__Reason reason = FAILURE__REASON__NONE;
    Bytes stored;

    if (count >= LOOKUPS_MAX && bytes_read_u32(position.data) > 0
            ? seek_row(source, key, &stored)
            : source->get(source->context, ROW__SPACE__ELEMENTS, key, &stored)) {
        reason = element_decode(KEY_TYPE__STRING, position, stored, &chunk);
    }
    *out = chunk.value;
    return reason == FAILURE__REASON__NONE && out->len > chunk_size(self)
               ? FAILURE__REASON__DAMAGED_RECORD
               : reason;
}

Failure__Reason chunks_read_all(const struct collection *self, const struct kv_source *source,
                                uint8_t *out)
{
    for (uint64_t start = 0; start < self->size; start += chunk_size(self)) {
        uint8_t room[INDEX_BYTES];
        Bytes position = position_of(self, start, room);
        const struct rowset_row *used = rowset_get(&self->changes, position);
        Bytes chunk = used != NULL ? used->value : (Bytes){0};
        Failure__Reason reason =
            used != NULL ? FAILURE__REASON__NONE
                         : get_stored(self, source, position, start / chunk_size(self), &chunk);

        if (reason != FAILURE__REASON__NONE) {
            return reason;
        }
        chunk.len = min_u64(chunk.len, length_at(self, start));
        memset(bytes_write(out + start, chunk), 0, length_at(self, start) - chunk.len);
    }
    return FAILURE__REASON__NONE;
}

/* The checksum with which the string came goes on with it. An edited one has only those of its
 * chunks, which have just been checked. */
void chunks_load(struct kv_txn *txn, struct kv_key *key)
{
    const struct collection *self = key->chunks;

    if (!kv_charge(txn, COST_WORK, self->size)) {
        return;
    }

    uint8_t *value = arena_allocate(txn->arena, self->size);
    txn->trouble = chunks_read_all(self, &txn->source, value);
    if (kv_is_sound(txn)) {
        key->record.value.data = value;
        key->loaded = true;
        key->verified = self->state.len < STATE_BYTES;
        key->record.checksum = key->verified ? checksum_of(key->record.value)
                                             : bytes_read_u32(self->state.data + CHECKSUM_OFFSET);
    }
}

/* The transaction's copy of the chunk that has this offset. NULL on trouble. */
static struct rowset_row *use(struct kv_txn *txn, struct collection *self, uint64_t offset)
{
    uint8_t room[INDEX_BYTES];
    Bytes position = position_of(self, offset, room);
    struct rowset_row *used = (struct rowset_row *)rowset_get(&self->changes, position);
    Bytes stored;

    if (!kv_charge(txn, COST_WORK, used == NULL ? chunk_size(self) : 0)) {
        return NULL;
    }
    if (used != NULL) {
        return used;
    }

    txn->trouble = get_stored(self, &txn->source, position, self->changes.count, &stored);
    if (!kv_is_sound(txn)) {
        return NULL;
    }

    uint8_t chunk[STRING_CHUNK_BYTES];
    memset(bytes_write(chunk, stored), 0, chunk_size(self) - stored.len);
    used = rowset_put(&self->changes, position, bytes_of(chunk, chunk_size(self)));
    used->mark = stored.len;
    return used;
}

Bytes chunks_read(struct kv_txn *txn, const struct kv_key *key, uint64_t offset)
{
    const struct rowset_row *used = use(txn, key->chunks, offset);
    size_t skipped = offset % chunk_size(key->chunks);

    return used != NULL ? bytes_of(used->value.data + skipped, used->value.len - skipped)
                        : (Bytes){0};
}

/* A gap is not stored, but it is charged: whoever reads or copies the string gets all of it. */
void chunks_write(struct kv_txn *txn, struct kv_key *key, uint64_t offset, Bytes bytes)
{
    struct collection *self = key->chunks;
    uint64_t length = max_u64(self->size, offset + bytes.len);

    if (!kv_charge(txn, COST_WRITTEN, length - self->size) ||
        !kv_charge(txn, COST_WORK, bytes.len) || !kv_touch(txn, key)) {
        return;
    }

    for (size_t done = 0; done < bytes.len;) {
        struct rowset_row *used = use(txn, self, offset + done);
        size_t skipped = (offset + done) % chunk_size(self);
        size_t count = min_u64(bytes.len - done, chunk_size(self) - skipped);

        if (used == NULL ||
            (!(used->mark & MARK_WRITTEN) &&
             !kv_charge(txn, COST_WRITTEN, length_at(self, offset + done - skipped)))) {
            break;
        }
        used->mark |= MARK_WRITTEN;
        memcpy(used->value.data + skipped, bytes.data + done, count);
        done += count;
    }

    self->size = length;
    self->state.len = CHECKSUM_OFFSET;
    key->record.value = bytes_of(NULL, length);
    key->loaded = false;
}

static void add_chunk(const struct collection *self, uint64_t start, Bytes chunk, Changes *out,
                      struct arena *arena)
{
    uint8_t index[INDEX_BYTES];
    uint8_t room[ELEMENT_KEY_MAX_BYTES];
    struct element element = {.name = position_of(self, start, index), .value = chunk};
    Row *row = arena_allocate(arena, sizeof(*row));

    *row = (Row)ROW__INIT;
    row->space = ROW__SPACE__ELEMENTS;
    row->key = arena_copy_bytes(arena, collection_row_key(self, element.name, room));
    row->value = element_encode(&element, arena);
    ARENA_APPEND(arena, out->rows, out->n_rows, row);
}

static void make_head(const struct collection *self, struct record *record, struct arena *arena)
{
    record->is_chunked = true;
    record->value = collection_encode(self, arena);
    record->checksum = checksum_of(record->value);
}

void chunks_finish(struct kv_txn *txn, struct kv_key *key, Changes *out)
{
    struct collection *self = key->chunks;

    for (const struct rowset_row *used = rowset_first(&self->changes); used != NULL;
         used = rowset_next(used)) {
        uint64_t start = bytes_read_u32(used->key.data) * chunk_size(self);
        Bytes chunk = bytes_of(used->value.data, length_at(self, start));

        if (used->mark & MARK_WRITTEN) {
            add_chunk(self, start, chunk, out, txn->arena);
            self->written_bytes += chunk.len;
            self->grows |= chunk.len > used->mark - MARK_WRITTEN;
        }
    }
    make_head(self, &key->record, txn->arena);
}

static bool is_all_zeros(Bytes bytes)
{
    return bytes.data[0] == 0 && memcmp(bytes.data, bytes.data + 1, bytes.len - 1) == 0;
}

void chunks_split_if_large(struct kv_txn *txn, struct kv_key *key, Changes *out)
{
    Bytes value = key->record.value;
    size_t size_bytes = txn->source.chunk_bytes;
    bool is_edited = key->capacity > 0;

    if (size_bytes == 0 ||
        value.len <= size_bytes * (is_edited ? EDITED_CHUNKS_MAX : WHOLE_CHUNKS_MAX)) {
        return;
    }

    /* Chunks would give a damaged value good checksums. */
    if (!key->verified && checksum_of(value) != key->record.checksum) {
        return;
    }

    struct collection *self =
        collection_create(KEY_TYPE__STRING, key->keyspace, key->name, txn->source.version,
                          txn->created_count++, txn->arena);
    uint8_t *state = arena_allocate(txn->arena, STATE_BYTES);

    bytes_write_u32(state, (uint32_t)size_bytes);
    bytes_write_u32(state + CHECKSUM_OFFSET, key->record.checksum);
    self->state = bytes_of(state, STATE_BYTES);
    self->size = value.len;
    for (uint64_t start = 0; start < value.len; start += size_bytes) {
        Bytes chunk = bytes_of(value.data + start, length_at(self, start));

        if (!is_edited || !is_all_zeros(chunk)) {
            add_chunk(self, start, chunk, out, txn->arena);
        }
    }
    make_head(self, &key->record, txn->arena);
}
