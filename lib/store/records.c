/* The journal file: numbered records, cut into rows of a page at most. */
#include "store/records.h"

#include <inttypes.h>

#define SEAL_INDEX UINT32_MAX

/* A key is a record's number and a chunk's index. A value is a checksum, a word and the chunk.
 * The word is the size of the whole record or, in a seal, the commit. A seal's chunk is the sum. */
enum {
    INDEX_AT = 8,
    KEY_BYTES = 12,

    WORD_AT = 4,
    CHUNK_AT = 12,
    CHUNK_MAX_BYTES = STORED_VALUE_MAX_BYTES - CHUNK_AT,
};

struct piece {
    uint64_t number;
    uint32_t index;
    uint64_t word;
    Bytes chunk;
    uint32_t checksum; /* as read */
};

static Bytes key_of(uint64_t number, uint32_t index, uint8_t key[KEY_BYTES])
{
    bytes_write_u64(key, number);
    bytes_write_u32(key + INDEX_AT, index);
    return bytes_of(key, KEY_BYTES);
}

static uint32_t checksum_of_row(const struct environment *file, struct stored row)
{
    return environment_checksum(file, row.key,
                                bytes_of(row.value.data + WORD_AT, row.value.len - WORD_AT));
}

/* Returns its checksum. */
static uint32_t write_piece(struct records self, struct piece piece, unsigned flags)
{
    uint8_t room[KEY_BYTES];
    Bytes key = key_of(piece.number, piece.index, room);
    size_t size = CHUNK_AT + piece.chunk.len;
    uint8_t *value = environment_reserve(self.file, self.cursor, key, size, flags);

    bytes_write_u64(value + WORD_AT, piece.word);
    bytes_write(value + CHUNK_AT, piece.chunk);

    uint32_t checksum = checksum_of_row(self.file, (struct stored){key, bytes_of(value, size)});
    bytes_write_u32(value, checksum);
    return checksum;
}

static bool parse_piece(const struct environment *file, struct stored row, struct piece *piece)
{
    if (row.key.len != KEY_BYTES || row.value.len < CHUNK_AT) {
        return false;
    }

    *piece = (struct piece){
        .number = bytes_read_u64(row.key.data),
        .index = bytes_read_u32(row.key.data + INDEX_AT),
        .word = bytes_read_u64(row.value.data + WORD_AT),
        .chunk = bytes_of(row.value.data + CHUNK_AT, row.value.len - CHUNK_AT),
        .checksum = bytes_read_u32(row.value.data),
    };
    return piece->checksum == checksum_of_row(file, row);
}

static struct piece read_piece(struct records self, MDB_cursor_op operation, Bytes key)
{
    struct stored row;
    struct piece piece;

    if (!environment_move(self.file, self.cursor, operation, key, &row)) {
        environment_damaged(self.file, "its last row is missing");
    }
    if (!parse_piece(self.file, row, &piece)) {
        environment_damaged(self.file, "a record's checksum is wrong");
    }
    return piece;
}

static uint32_t share_of_sum(struct piece piece)
{
    return piece.index == SEAL_INDEX ? 0 : piece.checksum;
}

static bool has_sum(struct piece seal)
{
    return seal.chunk.len == sizeof(uint64_t);
}

static uint64_t sum_up_to(struct records self, struct piece seal)
{
    struct piece piece = read_piece(self, MDB_FIRST, (Bytes){0});
    uint64_t sum = 0;

    while (piece.index != SEAL_INDEX || piece.number != seal.number) {
        sum += share_of_sum(piece);
        piece = read_piece(self, MDB_NEXT, (Bytes){0});
    }
    return sum;
}

uint64_t records_read_seal(struct records self, uint64_t expected_commit)
{
    struct piece seal = read_piece(self, MDB_LAST, (Bytes){0});

    if (seal.index != SEAL_INDEX || seal.word != expected_commit) {
        environment_damaged(self.file, "its records are not those of its last commit");
    }
    *self.sum = has_sum(seal) ? bytes_read_u64(seal.chunk.data) : sum_up_to(self, seal);
    return seal.number;
}

void records_seal(struct records self, uint64_t last_number, uint64_t commit)
{
    uint8_t sum[sizeof(uint64_t)];
    struct piece seal = {.number = last_number,
                         .index = SEAL_INDEX,
                         .word = commit,
                         .chunk = bytes_of(sum, sizeof(sum))};

    /* No MDB_APPEND: a commit that trims replaces the last seal. */
    bytes_write_u64(sum, *self.sum);
    write_piece(self, seal, 0);
}

void records_read(struct records self, uint64_t number, struct buffer *record)
{
    struct piece piece;
    uint32_t index = 0;

    record->size = 0;
    do {
        uint8_t key[KEY_BYTES];

        piece = read_piece(self, MDB_SET_RANGE, key_of(number, index, key));
        if (piece.number != number || piece.index != index) {
            fatal_handler_raise(self.file->fatal, STORE_DAMAGED, self.file->name,
                                "record %" PRIu64 " is missing, in whole or in part", number);
        }
        buffer_append(record, piece.chunk);
        index++;
    } while (record->size < piece.word);
}

void records_append(struct records self, uint64_t number, Bytes record)
{
    struct piece piece = {.number = number, .word = record.len};

    for (;; piece.index++) {
        piece.chunk = bytes_of(record.data, min_u64(record.len, CHUNK_MAX_BYTES));
        *self.sum += write_piece(self, piece, MDB_APPEND);
        if (piece.chunk.len == record.len) {
            return;
        }
        record = bytes_of(record.data + piece.chunk.len, record.len - piece.chunk.len);
    }
}

bool records_trim(struct records self, uint64_t through, uint64_t limit_bytes)
{
    uint64_t commit = mdb_txn_id(mdb_cursor_txn(self.cursor));

    for (uint64_t trimmed_bytes = 0; trimmed_bytes < limit_bytes;) {
        struct piece oldest = read_piece(self, MDB_FIRST, (Bytes){0});

        if (oldest.number > through || (oldest.index == SEAL_INDEX && oldest.word == commit)) {
            return true;
        }
        trimmed_bytes += KEY_BYTES + CHUNK_AT + oldest.chunk.len;
        *self.sum -= share_of_sum(oldest);
        environment_delete(self.file, self.cursor);
    }
    return false;
}

bool records_audit_row(void *context, struct stored row)
{
    struct records_audit *self = context;
    struct piece piece;

    if (!parse_piece(self->file, row, &piece)) {
        return false;
    }

    bool is_seal = piece.index == SEAL_INDEX;
    self->sum += share_of_sum(piece);
    self->sealed_commit = is_seal ? piece.word : 0;
    self->seal_has_sum = is_seal && has_sum(piece);
    self->sealed_sum = self->seal_has_sum ? bytes_read_u64(piece.chunk.data) : 0;
    return true;
}

bool records_audit_passes(const struct records_audit *self, uint64_t commit)
{
    return commit > 0 && self->sealed_commit == commit &&
           (!self->seal_has_sum || self->sealed_sum == self->sum);
}
