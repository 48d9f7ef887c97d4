/* An LMDB file seen as pages: which are in use, and whether its own records of that are sound.
 * All of this is for the file's writer. */
#ifndef STORE_PAGES_H
#define STORE_PAGES_H

#include "store/environment.h"
#include "store/lmdb_format.h"

struct metas {
    struct meta_page newest;
    struct meta_page previous;
    bool newest_is_witnessed; /* so its flush is known to have ended */
};

/* Checks them too, before LMDB opens the file. Given a damaged meta page, LMDB would quietly use
 * the older one. */
struct metas pages_read_metas(struct environment *file);

/* Also before it opens: makes an earlier commit the last, durably. Its pages must be whole. */
void pages_go_back_to(const struct environment *file, const struct meta_page *meta);

/* After it has: every page must be either in use or free. */
void pages_check_accounts(struct environment *file);

/* After a commit: notes it in a file of its own, which shows up a later roll-back or truncation.
 * The note is not flushed. A power cut may leave it behind the truth, but never ahead. */
void pages_witness(struct environment *file);

/* When the file will get no more commits. A failure only leaves the note behind. */
void pages_flush_witness(const struct environment *file);

/* Writes zeros a little ahead of the last page. A flush of blocks that were written before is
 * cheaper, because the file system has nothing of its own to commit. */
void pages_write_ahead(struct environment *file);

/* Lengthens the file to `ahead_bytes` past its last page, and has the kernel cache the new part in
 * single pages, without writing it. Left to LMDB's long writes, it is cached in large units, and
 * every later change of one page must walk all of its unit. */
void pages_cache_ahead(struct environment *file, uint64_t ahead_bytes);

/* That of the machine on which the file was made, and at most 32 KiB. */
uint32_t pages_size_bytes(const struct environment *file);

uint64_t pages_live_bytes(const struct environment *file);

/* The pages freed by the commits from `first` up to, but not including, `end`. */
uint64_t pages_freed_bytes(struct environment *file, uint64_t first, uint64_t end);

#endif
