/* The data file as one ordered set of small rows, in which damage cannot pass for an answer.
 *
 * A row has two checksums: one of its key and body, and one of its key and the next row's, which
 * proves that nothing lies between them. A first and a last row enclose all others. The last is the
 * seal: it holds the number of the commit that wrote it, and the sum of all rows' checksums. */
#ifndef STORE_ROWS_H
#define STORE_ROWS_H

#include "store/read_ahead.h"

enum {
    ROW_HEADER_BYTES = 8,
    ROW_BODY_MAX_BYTES = STORED_VALUE_MAX_BYTES - ROW_HEADER_BYTES,

    /* Keys are at least this long, and start with something below this many bytes of 0xff. */
    ROW_KEY_MIN_BYTES = 6,
};

struct row_key {
    size_t size;
    uint8_t bytes[STORED_KEY_MAX_BYTES];
};

/* A walk over all rows that may span many commits. A zeroed struct is at the start. */
struct scrub {
    struct row_key next;
    uint64_t sum; /* of the checksums of the rows before `next` */
    struct read_ahead scan;
};

/* One transaction's access. A reader sets only the first two fields. */
struct rows {
    struct environment *file;
    MDB_cursor *cursor;

    struct scrub *scrub; /* kept in step with the changes */
    uint64_t commit;
    uint64_t sum;
    uint64_t last_id;

    struct read_ahead *scan; /* NULL unless one is under way */
};

static inline Bytes row_key_bytes(const struct row_key *key)
{
    return bytes_of(key->bytes, key->size);
}

static inline void row_key_append(struct row_key *key, Bytes bytes)
{
    bytes_write(key->bytes + key->size, bytes);
    key->size += bytes.len;
}

/* What these return is verified, and valid until the next change. */
bool rows_get(struct rows *self, Bytes key, Bytes *body);
Bytes rows_body(const struct rows *self, struct stored row);

/* The first row at or after the key, which may be the seal. Its key is sound unless it equals
 * `key`; rows_body() settles that. */
struct stored rows_seek(struct rows *self, Bytes key);
bool rows_is_seal(struct stored row);

/* The last row before the key, which may be the first of all. Its key is sound. */
struct stored rows_seek_back(struct rows *self, Bytes key);

/* Changes go between one of the first two and rows_seal(). */
void rows_create(struct rows *self);
void rows_read_seal(struct rows *self, uint64_t expected_commit);
void rows_seal(struct rows *self);

void rows_put(struct rows *self, Bytes key, Bytes body);
void rows_delete(struct rows *self, Bytes key);

/* Deletes rows that start with the prefix, lowest first, until about `limit_bytes` are gone.
 * True if none is left. */
bool rows_delete_prefix(struct rows *self, Bytes prefix, uint64_t limit_bytes);

/* Verifies about `limit_bytes` more, and returns how many it was. At the end of a pass, `scrub` is
 * back at the start. The seal must have been read. */
uint64_t rows_scrub(struct rows *self, uint64_t limit_bytes);

#endif
