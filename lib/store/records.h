/* The journal file: numbered records, cut into rows of a page at most.
 *
 * Each commit ends with a seal, a row that holds the commit's own number. So the last row shows
 * both that the file is as it was last written, and where the journal ends. A seal also
 * holds the sum of the checksums of all rows but the seals, which shows an old copy of a page.
 * Format 1 has no sums. */
#ifndef STORE_RECORDS_H
#define STORE_RECORDS_H

#include "store/environment.h"

/* One transaction's access. */
struct records {
    struct environment *file;
    MDB_cursor *cursor;
    uint64_t *sum; /* kept in step with the changes */
};

/* Sets the sum, and returns the number of the last record ever appended, or 0. */
uint64_t records_read_seal(struct records self, uint64_t expected_commit);
void records_seal(struct records self, uint64_t last_number, uint64_t commit);

/* Replaces the contents of `record`. A missing one is damage. */
void records_read(struct records self, uint64_t number, struct buffer *record);
void records_append(struct records self, uint64_t number, Bytes record);

/* Between two seals: deletes about `limit_bytes` of the records up to `through`, oldest first.
 * True if none of them is left. */
bool records_trim(struct records self, uint64_t through, uint64_t limit_bytes);

/* Checks a commit's rows without raising any failure. It starts zeroed, but for `file`. */
struct records_audit {
    const struct environment *file;
    uint64_t sum;

    /* Of the last row, if that was a seal. */
    uint64_t sealed_commit;
    bool seal_has_sum;
    uint64_t sealed_sum;
};

/* Takes each row in order. False for a bad one. */
bool records_audit_row(void *context, struct stored row);

/* After the last: whether they were exactly the rows that this commit left. */
bool records_audit_passes(const struct records_audit *self, uint64_t commit);

#endif
