/* The check of a commit's pages takes any changes to an LMDB file, and what it calls sound, LMDB
 * can read and change. */
#include <fcntl.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/commit_check.h"
#include "tests/fuzz/target.h"

enum {
    COMMITS = 6,
    ROWS_PER_COMMIT = 8,
    SMALL_BYTES = 300,
    LARGE_BYTES = 3000,
};

static MDB_env *open_lmdb(const char *path)
{
    MDB_env *lmdb = NULL;

    INVARIANT(mdb_env_create(&lmdb) == 0);
    INVARIANT(mdb_env_open(lmdb, path, MDB_NOSUBDIR | MDB_NOLOCK | MDB_NOSYNC, S_IRWXU) == 0);
    return lmdb;
}

static void add_rows(MDB_env *lmdb, uint32_t commit)
{
    static uint8_t zeros[LARGE_BYTES];
    MDB_txn *transaction = NULL;
    MDB_dbi database = 0;

    INVARIANT(mdb_txn_begin(lmdb, NULL, 0, &transaction) == 0);
    INVARIANT(mdb_dbi_open(transaction, NULL, 0, &database) == 0);
    for (uint32_t i = 0; i < ROWS_PER_COMMIT; i++) {
        uint32_t number = commit * ROWS_PER_COMMIT + i;
        MDB_val key = {sizeof(number), &number};
        MDB_val value = {i == 0 ? LARGE_BYTES : SMALL_BYTES, zeros};

        INVARIANT(mdb_put(transaction, database, &key, &value, 0) == 0);
    }
    INVARIANT(mdb_txn_commit(transaction) == 0);
}

/* An even number of commits leaves the newest meta page first. */
static Bytes sound_file(struct arena *arena)
{
    static struct buffer contents;

    if (contents.size == 0) {
        const char *path = fuzz_write_file("sound", bytes_of(NULL, 0), arena);
        MDB_env *lmdb = open_lmdb(path);

        for (uint32_t commit = 0; commit < COMMITS; commit++) {
            add_rows(lmdb, commit);
        }
        mdb_env_close(lmdb);

        int fd = open(path, O_RDONLY);
        contents.size = (size_t)read(fd, buffer_reserve(&contents, MIB), MIB);
        close(fd);
    }
    return buffer_bytes(&contents);
}

static bool count_row(void *count, struct stored row)
{
    (void)row;
    ++*(size_t *)count;
    return true;
}

void fuzz_one(Bytes input, struct arena *arena)
{
    Bytes sound = sound_file(arena);
    Bytes changed = bytes_of(arena_copy(arena, sound.data, sound.len), sound.len);
    struct meta_page meta;

    memcpy(&meta, sound.data, sizeof(meta));
    size_t page_bytes = meta.databases[FREE_DATABASE].page_bytes;
    while (input.len > 0) {
        size_t page = META_PAGES + fuzz_take_byte(&input) % (sound.len / page_bytes - META_PAGES);
        size_t offset = (size_t)fuzz_take_byte(&input) << CHAR_BIT;

        offset += fuzz_take_byte(&input);
        changed.data[page * page_bytes + offset % page_bytes] ^= fuzz_take_byte(&input);
    }

    const char *path = fuzz_write_file("changed", changed, arena);
    struct environment file = {.fd = open(path, O_RDONLY), .file_bytes = changed.len};
    size_t rows = 0;
    bool is_sound = commit_is_sound(&file, &meta, count_row, &rows);
    close(file.fd);

    INVARIANT(is_sound || !bytes_equal(changed, sound));
    if (is_sound) {
        MDB_env *lmdb = open_lmdb(path);

        INVARIANT(rows == (size_t)COMMITS * ROWS_PER_COMMIT);
        for (uint32_t commit = COMMITS; commit < 2 * COMMITS; commit++) {
            add_rows(lmdb, commit);
        }
        mdb_env_close(lmdb);
    }
}
