/* A backup's file. */
#include "cli/commands/bulk/archive.h"

#include <errno.h>
#include <inttypes.h>

#include "access/user.h"
#include "base/buffer.h"
#include "base/checksum.h"
#include "base/limits.h"
#include "base/memory.h"
#include "types/piece.h"

#define MAGIC "RINGVOTE BACKUP\n"

#define BLOCK_USUAL_BYTES (256 * KIB)
#define BLOCK_MAX_BYTES (PIECE_MAX_BYTES + MIB)

enum {
    FORMAT_VERSION = 1,
    MAGIC_BYTES = sizeof(MAGIC) - 1,
    PREAMBLE_BYTES = MAGIC_BYTES + sizeof(uint32_t),
    BLOCK_HEADER_BYTES = 2 * sizeof(uint32_t),
    ENTRY_HEADER_BYTES = 2 * sizeof(uint32_t) + sizeof(uint64_t),
    INSTANT_BYTES = 3 * sizeof(uint64_t),
    END_BYTES = sizeof(uint64_t),
};

enum block_kind {
    BLOCK_INSTANT = 1,
    BLOCK_USERS = 2,
    BLOCK_KEYS = 3,
    BLOCK_END = 4,
    BLOCK_PIECES = 5,   /* as BLOCK_KEYS, but each value is a piece of a collection */
    BLOCK_DATABASE = 6, /* of the keys that follow */
};

struct archive_writer {
    FILE *stream;
    struct archive_summary summary;
    uint64_t checksum; /* of the last block */
    struct buffer keys;
    struct buffer pieces;
    uint32_t database;
};

struct archive_reader {
    FILE *stream;
    FILE *copy;
    struct archive_summary summary;
    uint64_t checksum;
    struct arena *arena; /* holds the users */
    Access *users;
    uint64_t block_start;
    struct buffer block;
    Bytes unread_keys; /* in the block */
    bool has_pieces;
    uint32_t database;
};

/* Each checksum starts from the one before, so no block can be dropped, repeated or moved. */
static uint64_t chain(uint64_t previous, const uint8_t *header, Bytes payload)
{
    return hash_bytes(payload, hash_bytes(bytes_of(header, BLOCK_HEADER_BYTES), previous));
}

static void put(struct archive_writer *self, Bytes bytes)
{
    if (bytes.len > 0) {
        self->summary.size_bytes += fwrite(bytes.data, 1, bytes.len, self->stream);
    }
}

static void put_block(struct archive_writer *self, enum block_kind kind, Bytes payload)
{
    uint8_t header[BLOCK_HEADER_BYTES];
    uint8_t checksum[sizeof(uint64_t)];

    bytes_write_u32(header, kind);
    bytes_write_u32(header + sizeof(uint32_t), (uint32_t)payload.len);
    self->checksum = chain(self->checksum, header, payload);
    bytes_write_u64(checksum, self->checksum);

    put(self, bytes_of(header, sizeof(header)));
    put(self, payload);
    put(self, bytes_of(checksum, sizeof(checksum)));
}

struct archive_writer *archive_writer_create(FILE *stream, const struct archive_summary *instant,
                                             const Access *users)
{
    struct archive_writer *self = memory_zeroed(1, sizeof(*self));
    uint8_t preamble[PREAMBLE_BYTES];
    uint8_t payload[INSTANT_BYTES];

    self->stream = stream;
    self->summary.cluster_id = instant->cluster_id;
    self->summary.taken_ms = instant->taken_ms;
    self->summary.highest_version = instant->highest_version;

    bytes_write_u32(bytes_write(preamble, bytes_of_text(MAGIC)), FORMAT_VERSION);
    put(self, bytes_of(preamble, sizeof(preamble)));

    bytes_write_u64(payload, instant->cluster_id);
    bytes_write_u64(payload + sizeof(uint64_t), (uint64_t)instant->taken_ms);
    bytes_write_u64(payload + 2 * sizeof(uint64_t), instant->highest_version);
    put_block(self, BLOCK_INSTANT, bytes_of(payload, sizeof(payload)));

    struct buffer packed = {0};
    message_append(users, &packed);
    put_block(self, BLOCK_USERS, buffer_bytes(&packed));
    buffer_release(&packed);
    self->summary.users = users->n_users;
    return self;
}

static void flush(struct archive_writer *self, struct buffer *block)
{
    if (block->size > 0) {
        put_block(self, block == &self->pieces ? BLOCK_PIECES : BLOCK_KEYS, buffer_bytes(block));
        buffer_release(block);
    }
}

static void enter_database(struct archive_writer *self, uint32_t database)
{
    uint8_t payload[sizeof(database)];

    flush(self, &self->keys);
    flush(self, &self->pieces);
    bytes_write_u32(payload, database);
    put_block(self, BLOCK_DATABASE, bytes_of(payload, sizeof(payload)));
    self->database = database;
}

void archive_write_key(struct archive_writer *self, const struct entry *entry)
{
    if (entry->database != self->database) {
        enter_database(self, entry->database);
    }

    struct buffer *block = entry->is_piece ? &self->pieces : &self->keys;
    uint8_t *header = buffer_extend(block, ENTRY_HEADER_BYTES);

    bytes_write_u32(header, (uint32_t)entry->key.len);
    bytes_write_u32(header + sizeof(uint32_t), (uint32_t)entry->value.len);
    bytes_write_u64(header + 2 * sizeof(uint32_t), (uint64_t)entry->expiry_ms);
    buffer_append(block, entry->key);
    buffer_append(block, entry->value);
    self->summary.keys += entry_counts(entry);

    if (block->size >= BLOCK_USUAL_BYTES) {
        flush(self, block);
    }
}

struct archive_summary archive_writer_finish(struct archive_writer *self, bool is_complete)
{
    if (is_complete) {
        uint8_t payload[END_BYTES];

        flush(self, &self->keys);
        flush(self, &self->pieces);
        bytes_write_u64(payload, self->summary.keys);
        put_block(self, BLOCK_END, bytes_of(payload, sizeof(payload)));
    }

    struct archive_summary summary = self->summary;
    buffer_release(&self->keys);
    buffer_release(&self->pieces);
    free(self);
    return summary;
}

struct archive_reader *archive_reader_create(FILE *stream, FILE *copy)
{
    struct archive_reader *self = memory_allocate(sizeof(*self));

    *self = (struct archive_reader){.stream = stream, .copy = copy, .arena = arena_create()};
    return self;
}

void archive_reader_destroy(struct archive_reader *self)
{
    buffer_release(&self->block);
    arena_release(self->arena);
    free(self);
}

const struct archive_summary *archive_reader_summary(const struct archive_reader *self)
{
    return &self->summary;
}

Access *archive_reader_users(const struct archive_reader *self)
{
    return self->users;
}

static bool take(struct archive_reader *self, uint8_t *to, size_t size, struct error *error)
{
    size_t got = size > 0 ? fread(to, 1, size, self->stream) : 0;

    self->summary.size_bytes += got;
    if (got < size && ferror(self->stream)) {
        return error_set(error, "it cannot be read: %s", strerror(errno));
    }
    if (got < size) {
        return error_set(error, "it is cut short or damaged: it ends after %" PRIu64 " bytes",
                         self->summary.size_bytes);
    }
    if (self->copy != NULL && size > 0 && fwrite(to, 1, size, self->copy) < size) {
        return error_set(error, "it cannot be copied to a temporary file: %s", strerror(errno));
    }
    return true;
}

static bool damaged(const struct archive_reader *self, const char *how, struct error *error)
{
    return error_set(error, "it is damaged: the block at byte %" PRIu64 " %s", self->block_start,
                     how);
}

static bool take_block(struct archive_reader *self, uint32_t *kind, struct error *error)
{
    uint8_t header[BLOCK_HEADER_BYTES];
    uint8_t checksum[sizeof(uint64_t)];

    self->block_start = self->summary.size_bytes;
    if (!take(self, header, sizeof(header), error)) {
        return false;
    }

    size_t size = bytes_read_u32(header + sizeof(uint32_t));
    if (size > BLOCK_MAX_BYTES) {
        return damaged(self, "is longer than any can be", error);
    }
    self->block.size = 0;
    if (!take(self, buffer_extend(&self->block, size), size, error) ||
        !take(self, checksum, sizeof(checksum), error)) {
        return false;
    }

    *kind = bytes_read_u32(header);
    self->checksum = chain(self->checksum, header, buffer_bytes(&self->block));
    return self->checksum == bytes_read_u64(checksum) ||
           damaged(self, "does not match its checksum", error);
}

static bool take_start(struct archive_reader *self, struct error *error)
{
    uint8_t preamble[PREAMBLE_BYTES];
    uint32_t kind = 0;

    if (!take(self, preamble, sizeof(preamble), error)) {
        return false;
    }
    if (memcmp(preamble, MAGIC, MAGIC_BYTES) != 0) {
        return error_set(error, "it does not start as a backup of Ringvote does");
    }

    uint32_t version = bytes_read_u32(preamble + MAGIC_BYTES);
    if (version != FORMAT_VERSION) {
        return error_set(error,
                         "it is in format %" PRIu32 ", and this ringvote reads only format %d: use "
                         "a newer one",
                         version, FORMAT_VERSION);
    }
    if (!take_block(self, &kind, error)) {
        return false;
    }
    if (kind != BLOCK_INSTANT || self->block.size != INSTANT_BYTES) {
        return damaged(self, "does not say when the backup was taken", error);
    }

    self->summary.cluster_id = bytes_read_u64(self->block.data);
    self->summary.taken_ms = (int64_t)bytes_read_u64(self->block.data + sizeof(uint64_t));
    self->summary.highest_version = bytes_read_u64(self->block.data + 2 * sizeof(uint64_t));
    return true;
}

static bool take_users(struct archive_reader *self, struct error *error)
{
    uint32_t kind = 0;

    if (!take_block(self, &kind, error)) {
        return false;
    }
    if (kind == BLOCK_USERS && self->block.size <= ACCESS_MAX_BYTES) {
        self->users = message_unpack(&access__descriptor, buffer_bytes(&self->block), self->arena);
    }
    if (self->users == NULL) {
        return damaged(self, "does not list the users", error);
    }
    self->summary.users = self->users->n_users;
    return true;
}

static bool check_piece(const struct archive_reader *self, struct entry *entry, struct error *error)
{
    struct arena *arena = arena_create();
    const Collection *piece = piece_unpack(entry->value, arena, error);

    entry->is_piece = piece != NULL;
    entry->continues = piece != NULL && piece->continues;
    arena_release(arena);
    return entry->is_piece ||
           damaged(self, "holds a collection that is malformed, or of a later version", error);
}

static bool take_key(struct archive_reader *self, struct entry *entry, struct error *error)
{
    Bytes rest = self->unread_keys;

    if (rest.len < ENTRY_HEADER_BYTES) {
        return damaged(self, "ends within a key", error);
    }

    size_t key_bytes = bytes_read_u32(rest.data);
    size_t value_bytes = bytes_read_u32(rest.data + sizeof(uint32_t));
    int64_t expiry_ms = (int64_t)bytes_read_u64(rest.data + 2 * sizeof(uint32_t));
    size_t size = ENTRY_HEADER_BYTES + key_bytes + value_bytes;
    if (key_bytes > KEY_MAX_BYTES ||
        value_bytes > (self->has_pieces ? PIECE_MAX_BYTES : VALUE_MAX_BYTES) || expiry_ms < 0 ||
        size > rest.len) {
        return damaged(self, "holds a key that is past the limits", error);
    }

    *entry = (struct entry){
        .database = self->database,
        .key = bytes_of(rest.data + ENTRY_HEADER_BYTES, key_bytes),
        .value = bytes_of(rest.data + ENTRY_HEADER_BYTES + key_bytes, value_bytes),
        .expiry_ms = expiry_ms,
    };
    self->unread_keys = bytes_of(rest.data + size, rest.len - size);
    if (self->has_pieces && !check_piece(self, entry, error)) {
        return false;
    }
    self->summary.keys += entry_counts(entry);
    return true;
}

static bool take_end(struct archive_reader *self, struct error *error)
{
    if (self->block.size != END_BYTES || bytes_read_u64(self->block.data) != self->summary.keys) {
        return damaged(self, "counts other keys than the file has", error);
    }
    return getc(self->stream) == EOF || damaged(self, "ends the backup, but more follows", error);
}

static bool take_block_past_database(struct archive_reader *self, uint32_t *kind,
                                     struct error *error)
{
    if (!take_block(self, kind, error)) {
        return false;
    }
    if (*kind != BLOCK_DATABASE) {
        return true;
    }
    if (self->block.size != sizeof(self->database) ||
        bytes_read_u32(self->block.data) > DATABASE_SYSTEM) {
        return damaged(self, "names no database", error);
    }
    self->database = bytes_read_u32(self->block.data);
    return take_block(self, kind, error);
}

enum archive_part archive_read(struct archive_reader *self, struct entry *entry,
                               struct error *error)
{
    uint32_t kind = BLOCK_KEYS;

    if (self->users == NULL && !(take_start(self, error) && take_users(self, error))) {
        return ARCHIVE_BAD;
    }
    if (self->unread_keys.len == 0) {
        if (!take_block_past_database(self, &kind, error)) {
            return ARCHIVE_BAD;
        }
        self->has_pieces = kind == BLOCK_PIECES;
        kind = self->has_pieces ? BLOCK_KEYS : kind;
        self->unread_keys = bytes_of(self->block.data, kind == BLOCK_KEYS ? self->block.size : 0);
    }

    switch (kind) {
    case BLOCK_KEYS:
        return take_key(self, entry, error) ? ARCHIVE_KEY : ARCHIVE_BAD;
    case BLOCK_END:
        return take_end(self, error) ? ARCHIVE_END : ARCHIVE_BAD;
    default:
        damaged(self, "is of a kind that has no place there", error);
        return ARCHIVE_BAD;
    }
}
