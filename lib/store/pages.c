/* An LMDB file seen as pages: which are in use, and whether its own records of that are sound. */
#include "store/pages.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#define WRITE_AHEAD_BYTES (256 * KIB)
#define READ_AHEAD_STEP_BYTES (128 * KIB) /* the kernel may ignore the rest of a longer request */

enum {
    PAGE_MIN_BYTES = 4096,
    PAGE_MAX_BYTES = 32768,

    /* LMDB does not write last pages that were freed by the commit that took them. */
    UNWRITTEN_PAGES_MAX = 1 << 20,

    WITNESS_FILE_BYTES_AT = 8,
    WITNESS_CHECKSUM_AT = 16,
    WITNESS_BYTES = 20,
};

static uint64_t size_of_file(const struct environment *file)
{
    off_t size = lseek(file->fd, 0, SEEK_END);

    environment_require(file, size < 0 ? errno : 0, "measure");
    return (uint64_t)size;
}

static struct meta_page read_meta(const struct environment *file, off_t offset)
{
    struct meta_page meta;
    ssize_t size = pread(file->fd, &meta, sizeof(meta), offset);

    environment_require(file, size < 0 ? errno : 0, "read");
    if (size != sizeof(meta)) {
        environment_damaged(file, "it is empty or cut short");
    }

    uint32_t page_bytes = meta.databases[FREE_DATABASE].page_bytes;
    if (page_bytes < PAGE_MIN_BYTES || page_bytes > PAGE_MAX_BYTES ||
        (page_bytes & (page_bytes - 1)) != 0 || meta.databases[MAIN_DATABASE].flags != 0 ||
        meta.last_page > file->file_bytes / page_bytes + UNWRITTEN_PAGES_MAX) {
        environment_damaged(file, "a meta page is malformed");
    }
    return meta;
}

static uint32_t witness_checksum(const struct environment *file, const uint8_t *witness)
{
    return environment_checksum(file, bytes_of_text(file->name),
                                bytes_of(witness, WITNESS_CHECKSUM_AT));
}

/* Returns whether the witness knows this commit as flushed. */
static bool check_against_witness(const struct environment *file, uint64_t commit)
{
    uint8_t witness[WITNESS_BYTES];

    /* It is not flushed after a commit, so a bad one proves nothing. */
    if (pread(file->witness_fd, witness, sizeof(witness), 0) != sizeof(witness) ||
        bytes_read_u32(witness + WITNESS_CHECKSUM_AT) != witness_checksum(file, witness)) {
        return false;
    }
    if (commit < bytes_read_u64(witness)) {
        environment_damaged(file, "it has gone back to an earlier commit");
    }
    if (file->file_bytes < bytes_read_u64(witness + WITNESS_FILE_BYTES_AT)) {
        environment_damaged(file, "it is cut short");
    }
    return commit == bytes_read_u64(witness);
}

struct metas pages_read_metas(struct environment *file)
{
    file->file_bytes = size_of_file(file);

    struct meta_page even = read_meta(file, 0);
    struct meta_page odd = read_meta(file, even.databases[FREE_DATABASE].page_bytes);
    uint64_t commit = max_u64(even.commit, odd.commit);

    if (even.commit % 2 != 0 || commit - min_u64(even.commit, odd.commit) != 1 ||
        even.databases[FREE_DATABASE].page_bytes != odd.databases[FREE_DATABASE].page_bytes ||
        even.databases[FREE_DATABASE].flags != odd.databases[FREE_DATABASE].flags) {
        environment_damaged(file, "its meta pages disagree");
    }
    return (struct metas){
        .newest = commit == even.commit ? even : odd,
        .previous = commit == even.commit ? odd : even,
        .newest_is_witnessed = check_against_witness(file, commit),
    };
}

static void write_meta(const struct environment *file, struct meta_page meta, size_t commit)
{
    meta.commit = commit;
    meta.header.number = commit % META_PAGES;
    off_t offset = (off_t)(meta.header.number * meta.databases[FREE_DATABASE].page_bytes);

    errno = EIO;
    bool written = pwrite(file->fd, &meta, sizeof(meta), offset) == sizeof(meta);
    environment_require(file, written ? 0 : errno, "undo its last commit");
}

/* LMDB takes the meta page with the higher commit, and writes the next commit over the other. */
void pages_go_back_to(const struct environment *file, const struct meta_page *meta)
{
    write_meta(file, *meta, meta->commit);
    write_meta(file, *meta, meta->commit - 1);
    environment_flush(file);
}

static uint64_t count_pages(const MDB_stat *database)
{
    return database->ms_branch_pages + database->ms_leaf_pages + database->ms_overflow_pages;
}

static size_t word_at(MDB_val words, size_t index)
{
    size_t word = 0;

    memcpy(&word, (const uint8_t *)words.mv_data + index * sizeof(word), sizeof(word));
    return word;
}

/* A list is a count and then that many page numbers. */
static bool list_is_sound(MDB_val list, size_t last_page)
{
    if (list.mv_size < sizeof(size_t) || word_at(list, 0) >= list.mv_size / sizeof(size_t)) {
        return false;
    }
    for (size_t i = word_at(list, 0); i > 0; i--) {
        if (word_at(list, i) < META_PAGES || word_at(list, i) > last_page) {
            return false;
        }
    }
    return true;
}

struct free_pages {
    uint64_t listed;
    MDB_stat lists;
};

static struct free_pages count_free_pages(struct environment *file, size_t first, size_t end)
{
    struct free_pages pages = {0};
    struct view *view = &file->own_view;
    MDB_envinfo info;
    MDB_val commit;
    MDB_val list;

    mdb_env_info(file->lmdb, &info);
    environment_open_view(file, view);
    MDB_txn *transaction = mdb_cursor_txn(view->cursor);
    mdb_stat(transaction, FREE_DATABASE, &pages.lists);

    MDB_cursor *cursor = NULL;
    int status = mdb_cursor_open(transaction, FREE_DATABASE, &cursor);
    environment_require(file, status, "read the free pages");
    mdb_cursor_close(view->cursor);
    view->cursor = cursor;

    fatal_handler_arm(file->fatal, file->name);
    while (status == 0 && (status = mdb_cursor_get(cursor, &commit, &list, MDB_NEXT)) == 0) {
        if (word_at(commit, 0) < first || word_at(commit, 0) >= end) {
            continue;
        }
        if (list_is_sound(list, info.me_last_pgno)) {
            pages.listed += word_at(list, 0);
        } else {
            status = MDB_CORRUPTED;
        }
    }
    fatal_handler_disarm();

    environment_close_view(file, view);
    environment_require(file, status == MDB_NOTFOUND ? 0 : status, "read the free pages");
    return pages;
}

void pages_check_accounts(struct environment *file)
{
    struct free_pages pages = count_free_pages(file, 0, SIZE_MAX);
    MDB_envinfo info;
    MDB_stat rows;

    mdb_env_info(file->lmdb, &info);
    mdb_env_stat(file->lmdb, &rows);
    if (META_PAGES + count_pages(&rows) + count_pages(&pages.lists) + pages.listed !=
        info.me_last_pgno + 1) {
        environment_damaged(file, "its used and free pages do not add up");
    }
}

void pages_witness(struct environment *file)
{
    MDB_envinfo info;
    MDB_stat rows;
    uint8_t witness[WITNESS_BYTES];

    mdb_env_info(file->lmdb, &info);
    mdb_env_stat(file->lmdb, &rows);
    file->used_bytes = (info.me_last_pgno + 1) * rows.ms_psize;
    if (file->used_bytes > file->file_bytes) {
        file->file_bytes = size_of_file(file);
    }

    bytes_write_u64(witness, info.me_last_txnid);
    bytes_write_u64(witness + WITNESS_FILE_BYTES_AT, min_u64(file->used_bytes, file->file_bytes));
    bytes_write_u32(witness + WITNESS_CHECKSUM_AT, witness_checksum(file, witness));
    if (pwrite(file->witness_fd, witness, sizeof(witness), 0) < 0 && errno == EIO) {
        environment_require(file, errno, "write the witness");
    }
}

void pages_flush_witness(const struct environment *file)
{
    if (file->witness_fd >= 0) {
        fdatasync(file->witness_fd);
    }
}

void pages_write_ahead(struct environment *file)
{
    static const uint8_t zeros[PAGE_MIN_BYTES];

    if (file->file_bytes >= file->used_bytes + WRITE_AHEAD_BYTES / 4) {
        return;
    }

    /* A page at a time, or the kernel caches them as one large unit that every flush must walk. */
    while (file->file_bytes < file->used_bytes + WRITE_AHEAD_BYTES) {
        ssize_t size = pwrite(file->fd, zeros, sizeof(zeros), (off_t)file->file_bytes);
        if (size <= 0) {
            environment_require(file, errno == EIO ? EIO : 0, "write");
            return;
        }
        file->file_bytes += (uint64_t)size;
    }
}

void pages_cache_ahead(struct environment *file, uint64_t ahead_bytes)
{
    MDB_envinfo info;

    mdb_env_info(file->lmdb, &info);
    uint64_t used_bytes = (info.me_last_pgno + 1) * pages_size_bytes(file);
    uint64_t wanted_bytes = min_u64(used_bytes + ahead_bytes, file->map_bytes);
    uint64_t from = size_of_file(file);

    if (from >= wanted_bytes || ftruncate(file->fd, (off_t)wanted_bytes) != 0) {
        return;
    }
    for (; from < wanted_bytes; from += READ_AHEAD_STEP_BYTES) {
        posix_fadvise(file->fd, (off_t)from, READ_AHEAD_STEP_BYTES, POSIX_FADV_WILLNEED);
    }
}

uint32_t pages_size_bytes(const struct environment *file)
{
    MDB_stat rows;

    mdb_env_stat(file->lmdb, &rows);
    return rows.ms_psize;
}

uint64_t pages_live_bytes(const struct environment *file)
{
    MDB_stat rows;

    mdb_env_stat(file->lmdb, &rows);
    return (META_PAGES + count_pages(&rows)) * rows.ms_psize;
}

uint64_t pages_freed_bytes(struct environment *file, uint64_t first, uint64_t end)
{
    if (first >= end) {
        return 0;
    }

    struct free_pages pages = count_free_pages(file, first, end);
    return pages.listed * pages.lists.ms_psize;
}
