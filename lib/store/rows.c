/* The data file as one ordered set of small rows, in which damage cannot pass for an answer. */
#include "store/rows.h"

#include "base/invariant.h"

enum {
    GAP_CHECKSUM_AT = 0,
    BODY_CHECKSUM_AT = 4,

    SEAL_SUM_AT = 8,
    SEAL_LAST_ID_AT = 16,
    SEAL_BYTES = 24,
};

static Bytes first_key(void)
{
    return bytes_of("\0", 1);
}

static Bytes seal_key(void)
{
    return bytes_of("\xff\xff\xff\xff\xff\xff", ROW_KEY_MIN_BYTES);
}

bool rows_is_seal(struct stored row)
{
    return bytes_equal(row.key, seal_key());
}

static struct stored move(struct rows *self, MDB_cursor_op operation, Bytes key)
{
    struct stored row;

    if (!environment_move(self->file, self->cursor, operation, key, &row) ||
        row.value.len < ROW_HEADER_BYTES) {
        environment_damaged(self->file, "a row is missing or cut short");
    }
    if (self->scan != NULL) {
        read_ahead_follow(self->scan, row);
    }
    return row;
}

static struct stored step(struct rows *self, MDB_cursor_op direction)
{
    return move(self, direction, (Bytes){0});
}

static uint32_t gap_checksum(struct stored row)
{
    return bytes_read_u32(row.value.data + GAP_CHECKSUM_AT);
}

static uint32_t body_checksum(struct stored row)
{
    return bytes_read_u32(row.value.data + BODY_CHECKSUM_AT);
}

static void verify_gap(const struct rows *self, struct stored before, struct stored after)
{
    if (gap_checksum(before) != environment_checksum(self->file, before.key, after.key)) {
        environment_damaged(self->file, "a key is changed, missing or out of order");
    }
}

Bytes rows_body(const struct rows *self, struct stored row)
{
    Bytes body = bytes_of(row.value.data + ROW_HEADER_BYTES, row.value.len - ROW_HEADER_BYTES);

    if (body_checksum(row) != environment_checksum(self->file, row.key, body)) {
        environment_damaged(self->file, "a row's checksum is wrong");
    }
    return body;
}

/* Leaves the cursor on the row with this key, or else on the one before, which it also returns. */
static struct stored locate(struct rows *self, Bytes key, struct stored *before)
{
    struct stored row = move(self, MDB_SET_RANGE, key);
    int order = bytes_compare(key, row.key);

    *before = (struct stored){0};
    if (order == 0) {
        return row;
    }

    *before = step(self, MDB_PREV);
    verify_gap(self, *before, row);
    if (order > 0 || bytes_compare(before->key, key) >= 0) {
        environment_damaged(self->file, "a search ended in the wrong place");
    }
    return row;
}

struct stored rows_seek(struct rows *self, Bytes key)
{
    struct stored before;

    return locate(self, key, &before);
}

struct stored rows_seek_back(struct rows *self, Bytes key)
{
    struct stored before;
    struct stored row = locate(self, key, &before);

    if (before.value.data == NULL) {
        before = step(self, MDB_PREV);
        verify_gap(self, before, row);
    }
    return before;
}

bool rows_get(struct rows *self, Bytes key, Bytes *body)
{
    struct stored row = rows_seek(self, key);

    if (!bytes_equal(row.key, key)) {
        return false;
    }
    *body = rows_body(self, row);
    return true;
}

/* Returns the body's checksum. */
static uint32_t write_row(struct rows *self, Bytes key, uint32_t gap, Bytes body)
{
    uint8_t value[STORED_VALUE_MAX_BYTES];
    uint32_t checksum = environment_checksum(self->file, key, body);

    INVARIANT(body.len <= ROW_BODY_MAX_BYTES);
    bytes_write_u32(value + GAP_CHECKSUM_AT, gap);
    bytes_write_u32(value + BODY_CHECKSUM_AT, checksum);
    bytes_write(value + ROW_HEADER_BYTES, body);
    environment_put(self->file, self->cursor,
                    (struct stored){key, bytes_of(value, ROW_HEADER_BYTES + body.len)}, 0);
    return checksum;
}

/* Rewrites the row under the cursor. Its body keeps its checksum, so damage there stays visible. */
static void give_new_successor(struct rows *self, struct stored row, Bytes successor)
{
    uint8_t key[STORED_KEY_MAX_BYTES];
    uint8_t value[STORED_VALUE_MAX_BYTES];

    bytes_write(key, row.key);
    bytes_write(value, row.value);
    bytes_write_u32(value + GAP_CHECKSUM_AT, environment_checksum(self->file, row.key, successor));
    environment_put(self->file, self->cursor,
                    (struct stored){bytes_of(key, row.key.len), bytes_of(value, row.value.len)},
                    MDB_CURRENT);
}

static void account(struct rows *self, Bytes key, uint64_t added, uint64_t removed)
{
    self->sum += added - removed;
    if (bytes_compare(key, row_key_bytes(&self->scrub->next)) < 0) {
        self->scrub->sum += added - removed;
    }
}

void rows_put(struct rows *self, Bytes key, Bytes body)
{
    struct stored before;
    struct stored row = locate(self, key, &before);

    if (before.value.data == NULL) {
        uint32_t replaced = body_checksum(row);
        rows_body(self, row);
        account(self, key, write_row(self, key, gap_checksum(row), body), replaced);
        return;
    }

    uint32_t gap = environment_checksum(self->file, key, row.key);
    give_new_successor(self, before, key);
    account(self, key, write_row(self, key, gap, body), 0);
}

void rows_delete(struct rows *self, Bytes key)
{
    struct stored row = rows_seek(self, key);
    if (!bytes_equal(row.key, key)) {
        return;
    }

    struct stored after = step(self, MDB_NEXT);
    step(self, MDB_PREV);
    struct stored before = step(self, MDB_PREV);
    verify_gap(self, before, row);
    verify_gap(self, row, after);

    account(self, key, 0, body_checksum(row));
    give_new_successor(self, before, after.key);
    step(self, MDB_NEXT);
    environment_delete(self->file, self->cursor);
}

static bool delete_prefix(struct rows *self, Bytes prefix, uint64_t limit_bytes)
{
    for (uint64_t deleted_bytes = 0; deleted_bytes < limit_bytes;) {
        struct stored row = rows_seek(self, prefix);
        if (!bytes_start_with(row.key, prefix) || rows_is_seal(row)) {
            return true;
        }

        struct row_key key;
        key.size = 0;
        row_key_append(&key, row.key);
        deleted_bytes += row.key.len + row.value.len;
        rows_delete(self, row_key_bytes(&key));
    }
    return false;
}

bool rows_delete_prefix(struct rows *self, Bytes prefix, uint64_t limit_bytes)
{
    struct read_ahead scan = {0};

    self->scan = &scan;
    bool is_done = delete_prefix(self, prefix, limit_bytes);
    self->scan = NULL;
    return is_done;
}

void rows_create(struct rows *self)
{
    uint32_t gap = environment_checksum(self->file, first_key(), seal_key());

    self->sum = write_row(self, first_key(), gap, (Bytes){0});
    self->last_id = 0;
}

void rows_read_seal(struct rows *self, uint64_t expected_commit)
{
    struct stored row = step(self, MDB_LAST);
    Bytes seal = rows_body(self, row);

    if (!rows_is_seal(row) || seal.len != SEAL_BYTES ||
        bytes_read_u64(seal.data) != expected_commit) {
        environment_damaged(self->file, "its rows are not those of its last commit");
    }
    self->sum = bytes_read_u64(seal.data + SEAL_SUM_AT);
    self->last_id = bytes_read_u64(seal.data + SEAL_LAST_ID_AT);
}

void rows_seal(struct rows *self)
{
    uint8_t seal[SEAL_BYTES];

    bytes_write_u64(seal, self->commit);
    bytes_write_u64(seal + SEAL_SUM_AT, self->sum);
    bytes_write_u64(seal + SEAL_LAST_ID_AT, self->last_id);
    write_row(self, seal_key(), 0, bytes_of(seal, sizeof(seal)));
}

uint64_t rows_scrub(struct rows *self, uint64_t limit_bytes)
{
    struct scrub *scrub = self->scrub;
    Bytes start = scrub->next.size > 0 ? row_key_bytes(&scrub->next) : first_key();
    struct stored row = move(self, MDB_SET_RANGE, start);
    uint64_t verified_bytes = 0;

    self->scan = &scrub->scan;
    while (!rows_is_seal(row) && verified_bytes < limit_bytes) {
        struct stored next = step(self, MDB_NEXT);

        rows_body(self, row);
        verify_gap(self, row, next);
        scrub->sum += body_checksum(row);
        verified_bytes += row.key.len + row.value.len;
        row = next;
    }

    self->scan = NULL;
    scrub->next.size = 0;
    if (!rows_is_seal(row)) {
        row_key_append(&scrub->next, row.key);
        return verified_bytes;
    }

    /* Only the sum shows a page that is sound in itself, but an old copy. */
    if (scrub->sum != self->sum) {
        environment_damaged(self->file, "some of its rows are out of date");
    }
    scrub->sum = 0;
    return verified_bytes;
}
