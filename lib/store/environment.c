/* One LMDB file: opening it, durable transactions, and cursor calls that survive damaged pages. */
#include "store/environment.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/checksum.h"
#include "store/copy_on_write.h"
#include "store/directory.h"
#include "store/lock_file.h"
#include "store/pages.h"

/* MDB_WRITEMAP is left out: it would let a stray pointer change the file, and turn a full disk into
 * SIGBUS. */
#define OPEN_FLAGS (MDB_NOSUBDIR | MDB_NOTLS)

#define NO_ROOM_BYTES MIB

enum {
    FILE_MODE = S_IRUSR | S_IWUSR,
    VIEWS_MAX = 4 * SHARDS_MAX,
};

void environment_damaged(const struct environment *self, const char *cause)
{
    fatal_handler_raise(self->fatal, STORE_DAMAGED, self->name, "%s", cause);
}

void environment_require(const struct environment *self, int status, const char *action)
{
    enum store_failure failure = STORE_IO;

    switch (status) {
    case MDB_SUCCESS:
        return;
    case MDB_KEYEXIST:
    case MDB_NOTFOUND:
    case MDB_PAGE_NOTFOUND:
    case MDB_CORRUPTED:
    case MDB_VERSION_MISMATCH:
    case MDB_INVALID:
    case MDB_CURSOR_FULL:
    case MDB_PAGE_FULL:
    case MDB_INCOMPATIBLE:
    case MDB_BAD_TXN:
        failure = STORE_DAMAGED;
        break;
    case EACCES:
        failure = STORE_MISUSED;
        break;
    default:
        break;
    }
    fatal_handler_raise(self->fatal, failure, self->name, "cannot %s: %s", action,
                        mdb_strerror(status));
}

static void on_assertion(MDB_env *lmdb, const char *message)
{
    environment_damaged(mdb_env_get_userctx(lmdb), message);
}

static struct statvfs file_system_of(const struct environment *self)
{
    struct statvfs file_system;

    environment_require(self, fstatvfs(self->fd, &file_system) == 0 ? 0 : errno, "measure");
    return file_system;
}

static void open_lmdb(struct environment *self)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%s", self->fatal->directory, self->name);
    environment_require(self, mdb_env_create(&self->lmdb), "open");
    mdb_env_set_userctx(self->lmdb, self);
    mdb_env_set_assert(self->lmdb, on_assertion);
    mdb_env_set_maxreaders(self->lmdb, VIEWS_MAX);
    mdb_env_set_mapsize(self->lmdb, self->map_bytes);

    unsigned flags = OPEN_FLAGS | (self->is_read_at_random ? MDB_NORDAHEAD : 0);
    int opened = lock_file_open_lmdb(self->lmdb, path, flags);
    environment_require(self, opened, opened == ENOMEM ? "map it (see `ulimit -v`)" : "open");
    environment_require(self, mdb_reader_check(self->lmdb, NULL), "open");

    /* The main database's number is fixed, but only opening it sets its order of keys. */
    MDB_txn *transaction = NULL;
    MDB_dbi database = 0;
    environment_require(self, mdb_txn_begin(self->lmdb, NULL, MDB_RDONLY, &transaction), "open");
    int status = mdb_dbi_open(transaction, NULL, 0, &database);
    mdb_txn_abort(transaction);
    environment_require(self, status, "open");
}

static int open_file(const struct environment *self, const char *suffix, int flags)
{
    char name[NAME_MAX];

    snprintf(name, sizeof(name), "%s%s", self->name, suffix);
    int fd = openat(self->fatal->directory_fd, name, O_RDWR | O_CLOEXEC | flags, FILE_MODE);
    if (fd < 0 && errno == ENOENT) {
        environment_damaged(self, "it is missing");
    }
    environment_require(self, fd < 0 ? errno : 0, "open");
    return fd;
}

void environment_init(struct environment *self, const struct fatal_handler *fatal, const char *name)
{
    *self = (struct environment){.fatal = fatal, .name = name, .fd = -1, .witness_fd = -1};
    pthread_mutex_init(&self->views_mutex, NULL);
}

void environment_flush(const struct environment *self)
{
    environment_require(self, fdatasync(self->fd) == 0 ? 0 : errno, "flush");
}

void environment_open(struct environment *self, uint64_t store_id, bool create)
{
    self->store_id = store_id;
    self->fd = open_file(self, "", create ? O_CREAT : 0);
    self->witness_fd = open_file(self, WITNESS_SUFFIX, O_CREAT);

    if (create) {
        copy_on_write_forbid(self->fd);
        copy_on_write_forbid(self->witness_fd);
        open_lmdb(self);
        return;
    }

    /* What a killed process left in the page cache is about to be taken as durable. */
    environment_flush(self);
    if (self->recover != NULL) {
        self->recover(self);
    }
    pages_read_metas(self);
    open_lmdb(self);
    pages_check_accounts(self);
}

void environment_close(struct environment *self)
{
    while (self->oldest_view != NULL) {
        environment_close_view(self, self->oldest_view);
    }
    mdb_env_close(self->lmdb);

    if (self->fd >= 0) {
        close(self->fd);
    }
    if (self->witness_fd >= 0) {
        close(self->witness_fd);
    }
    pthread_mutex_destroy(&self->views_mutex);
}

static void begin_view(struct environment *self, struct view *view)
{
    MDB_txn *transaction = NULL;

    fatal_handler_arm(self->fatal, self->name);
    environment_require(self, mdb_txn_begin(self->lmdb, NULL, MDB_RDONLY, &transaction), "read");
    environment_require(self, mdb_cursor_open(transaction, MAIN_DATABASE, &view->cursor), "read");
    fatal_handler_disarm();
    view->commit = mdb_txn_id(transaction);
}

static void end_view(struct view *view)
{
    MDB_txn *transaction = mdb_cursor_txn(view->cursor);

    mdb_cursor_close(view->cursor);
    mdb_txn_abort(transaction);
}

bool environment_shed_memory(struct environment *self)
{
    MDB_envinfo info;

    mdb_env_info(self->lmdb, &info);
    if (environment_oldest_view(self) < info.me_last_txnid) {
        return false;
    }

    for (struct view *view = self->oldest_view; view != NULL; view = view->newer) {
        end_view(view);
    }
    mdb_env_close(self->lmdb);
    open_lmdb(self);
    for (struct view *view = self->oldest_view; view != NULL; view = view->newer) {
        begin_view(self, view);
    }
    return true;
}

void environment_open_view(struct environment *self, struct view *view)
{
    begin_view(self, view);

    pthread_mutex_lock(&self->views_mutex);
    view->older = self->newest_view;
    view->newer = NULL;
    *(view->older != NULL ? &view->older->newer : &self->oldest_view) = view;
    self->newest_view = view;
    pthread_mutex_unlock(&self->views_mutex);
}

void environment_close_view(struct environment *self, struct view *view)
{
    if (view->cursor == NULL) {
        return;
    }

    end_view(view);

    pthread_mutex_lock(&self->views_mutex);
    *(view->older != NULL ? &view->older->newer : &self->oldest_view) = view->newer;
    *(view->newer != NULL ? &view->newer->older : &self->newest_view) = view->older;
    *view = (struct view){0};
    pthread_mutex_unlock(&self->views_mutex);
}

uint64_t environment_oldest_view(struct environment *self)
{
    uint64_t commit = UINT64_MAX;

    pthread_mutex_lock(&self->views_mutex);
    for (const struct view *view = self->oldest_view; view != NULL; view = view->newer) {
        commit = min_u64(commit, view->commit);
    }
    pthread_mutex_unlock(&self->views_mutex);
    return commit;
}

/* For the result of a call that may have written pages, made with errno at 0. LMDB reports a short
 * write as EIO, but then no system call has failed. A real EIO is never taken for lack of room. */
static bool ran_out_of_room(const struct environment *self, int status, const char *action)
{
    fatal_handler_disarm();
    if (status == EDQUOT || status == MDB_MAP_FULL) {
        return true;
    }
    if (status == ENOSPC || (status == EIO && errno == 0)) {
        struct statvfs file_system = file_system_of(self);
        if (file_system.f_bavail * file_system.f_frsize < NO_ROOM_BYTES) {
            return true;
        }
    }
    environment_require(self, status, action);
    return false;
}

static void prepare_to_write(const struct environment *self)
{
    errno = 0;
    fatal_handler_arm(self->fatal, self->name);
}

static bool try_change(struct environment *self, MDB_cursor *cursor, environment_change *change,
                       void *context)
{
    if (setjmp(self->out_of_room) != 0) {
        return false;
    }
    change(context, cursor, mdb_txn_id(mdb_cursor_txn(cursor)));
    return true;
}

bool environment_write(struct environment *self, environment_change *change, void *context)
{
    MDB_txn *transaction = NULL;
    MDB_cursor *cursor = NULL;

    fatal_handler_arm(self->fatal, self->name);
    environment_require(self, mdb_txn_begin(self->lmdb, NULL, 0, &transaction), "write");
    environment_require(self, mdb_cursor_open(transaction, MAIN_DATABASE, &cursor), "write");
    fatal_handler_disarm();

    if (!try_change(self, cursor, change, context)) {
        mdb_txn_abort(transaction);
        return false;
    }

    /* Durability rests on these lines. Left to itself, LMDB flushes the pages and then the meta
     * page. With MDB_NOSYNC it flushes neither. */
    mdb_env_set_flags(self->lmdb, MDB_NOSYNC, self->flushing != FLUSH_TWICE);
    prepare_to_write(self);
    if (ran_out_of_room(self, mdb_txn_commit(transaction), "write and flush")) {
        return false;
    }
    if (self->flushing == FLUSH_ONCE) {
        environment_flush(self);
    }
    return true;
}

static void touch_both_ends(MDB_val value)
{
    const volatile uint8_t *bytes = value.mv_data;

    if (value.mv_size > 0) {
        (void)bytes[0];
        (void)bytes[value.mv_size - 1];
    }
}

bool environment_move(struct environment *self, MDB_cursor *cursor, MDB_cursor_op operation,
                      Bytes key, struct stored *found)
{
    MDB_val found_key = {key.len, key.data};
    MDB_val value = {0};

    fatal_handler_arm(self->fatal, self->name);
    int status = mdb_cursor_get(cursor, &found_key, &value, operation);
    if (status != MDB_NOTFOUND) {
        environment_require(self, status, "read");
        if (found_key.mv_size > STORED_KEY_MAX_BYTES || value.mv_size > STORED_VALUE_MAX_BYTES) {
            environment_damaged(self, "a row has an impossible size");
        }
        touch_both_ends(found_key);
        touch_both_ends(value);
    }
    fatal_handler_disarm();

    found->key = bytes_of(found_key.mv_data, found_key.mv_size);
    found->value = bytes_of(value.mv_data, value.mv_size);
    return status == MDB_SUCCESS;
}

void environment_put(struct environment *self, MDB_cursor *cursor, struct stored row,
                     unsigned flags)
{
    MDB_val key = {row.key.len, row.key.data};
    MDB_val value = {row.value.len, row.value.data};

    prepare_to_write(self);
    if (ran_out_of_room(self, mdb_cursor_put(cursor, &key, &value, flags), "write")) {
        longjmp(self->out_of_room, 1);
    }
}

uint8_t *environment_reserve(struct environment *self, MDB_cursor *cursor, Bytes key,
                             size_t value_bytes, unsigned flags)
{
    MDB_val stored_key = {key.len, key.data};
    MDB_val value = {value_bytes, NULL};

    prepare_to_write(self);
    int status = mdb_cursor_put(cursor, &stored_key, &value, flags | MDB_RESERVE);
    if (ran_out_of_room(self, status, "write")) {
        longjmp(self->out_of_room, 1);
    }
    return value.mv_data;
}

void environment_delete(struct environment *self, MDB_cursor *cursor)
{
    prepare_to_write(self);
    if (ran_out_of_room(self, mdb_cursor_del(cursor, 0), "write")) {
        longjmp(self->out_of_room, 1);
    }
}

uint32_t environment_checksum(const struct environment *self, Bytes key, Bytes contents)
{
    /* A seed would make XXH3 derive a new secret for every long row. */
    uint8_t hash_of_contents[sizeof(uint64_t)];

    bytes_write_u64(hash_of_contents, hash_bytes(contents, 0));
    return (uint32_t)hash_bytes(bytes_of(hash_of_contents, sizeof(hash_of_contents)),
                                hash_bytes(key, self->store_id));
}
