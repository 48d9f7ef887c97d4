/* The journal file: numbered records, cut into rows of a page at most. */
#include "store/records.h"

#include <inttypes.h>

#define SEAL_INDEX UINT32_MAX

/* A key is a record's number and a chunk's index. A value is a checksum, a word and the chunk.
 * The word is the size of the whole record or, in a seal, the commit. */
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
};

static Bytes key_of(uint64_t number, uint32_t index, uint8_t key[KEY_BYTES])
{
    bytes_write_u64(key, number);
    bytes_write_u32(key + INDEX_AT, index);
    return bytes_of(key, KEY_BYTES);
}

static uint32_t checksum_of_row(struct records self, struct stored row)
{
    return environment_checksum(self.file, row.key,
                                bytes_of(row.value.data + WORD_AT, row.value.len - WORD_AT));
}

static void write_piece(struct records self, struct piece piece, unsigned flags)
{
    uint8_t key[KEY_BYTES];
    uint8_t value[STORED_VALUE_MAX_BYTES];
    struct stored row = {key_of(piece.number, piece.index, key),
                         bytes_of(value, CHUNK_AT + piece.chunk.len)};

    bytes_write_u64(value + WORD_AT, piece.word);
    bytes_write(value + CHUNK_AT, piece.chunk);
    bytes_write_u32(value, checksum_of_row(self, row));
    environment_put(self.file, self.cursor, row, flags);
}

static struct piece read_piece(struct records self, MDB_cursor_op operation, Bytes key)
{
    struct stored row;

    if (!environment_move(self.file, self.cursor, operation, key, &row)) {
        environment_damaged(self.file, "its last row is missing");
    }
    if (row.key.len != KEY_BYTES || row.value.len < CHUNK_AT ||
        bytes_read_u32(row.value.data) != checksum_of_row(self, row)) {
        environment_damaged(self.file, "a record's checksum is wrong");
    }
    return (struct piece){
        .number = bytes_read_u64(row.key.data),
        .index = bytes_read_u32(row.key.data + INDEX_AT),
        .word = bytes_read_u64(row.value.data + WORD_AT),
        .chunk = bytes_of(row.value.data + CHUNK_AT, row.value.len - CHUNK_AT),
    };
}

uint64_t records_read_seal(struct records self, uint64_t expected_commit)
{
    struct piece seal = read_piece(self, MDB_LAST, (Bytes){0});

    if (seal.index != SEAL_INDEX || seal.word != expected_commit) {
        environment_damaged(self.file, "its records are not those of its last commit");
    }
    return seal.number;
}

void records_seal(struct records self, uint64_t last_number, uint64_t commit)
{
    /* No MDB_APPEND: a commit that only trims replaces the last seal. */
    write_piece(self, (struct piece){.number = last_number, .index = SEAL_INDEX, .word = commit},
                0);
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
        write_piece(self, piece, MDB_APPEND);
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
        environment_delete(self.file, self.cursor);
    }
    return false;
}
