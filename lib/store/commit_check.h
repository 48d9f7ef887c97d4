/* Whether the pages of one commit form a sound LMDB database. It reads the file itself, since LMDB
 * trusts every page, and takes any bytes. */
#ifndef STORE_COMMIT_CHECK_H
#define STORE_COMMIT_CHECK_H

#include "store/environment.h"
#include "store/lmdb_format.h"

/* Gets the rows of the main database in order, and returns false for a bad one. */
typedef bool commit_row_check(void *context, struct stored row);

/* True if both trees are well formed and in order, their counts are those of the meta page, and
 * every page is used or listed as free exactly once. The meta page must have passed
 * pages_read_metas(). A failed read is fatal. */
bool commit_is_sound(const struct environment *file, const struct meta_page *meta,
                     commit_row_check *check_row, void *context);

#endif
