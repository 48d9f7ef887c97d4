/* The journal file: numbered records, cut into rows of a page at most.
 *
 * Each commit ends with a seal, a row that holds the commit's own number. So the last row shows
 * both that the file is as it was last written, and where the journal ends. */
#ifndef STORE_RECORDS_H
#define STORE_RECORDS_H

#include "store/environment.h"

/* One transaction's access. */
struct records {
    struct environment *file;
    MDB_cursor *cursor;
};

/* The number of the last record ever appended, or 0. */
uint64_t records_read_seal(struct records self, uint64_t expected_commit);
void records_seal(struct records self, uint64_t last_number, uint64_t commit);

/* Replaces the contents of `record`. A missing one is damage. */
void records_read(struct records self, uint64_t number, struct buffer *record);
void records_append(struct records self, uint64_t number, Bytes record);

/* After the seal: deletes about `limit_bytes` of the records up to `through`, oldest first.
 * True if none of them is left. */
bool records_trim(struct records self, uint64_t through, uint64_t limit_bytes);

#endif
