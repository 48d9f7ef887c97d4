/* Keeps LMDB's lock file off the store's disk. */
#ifndef STORE_LOCK_FILE_H
#define STORE_LOCK_FILE_H

#include <lmdb.h>

/* mdb_env_open() of a file that exists. The caller must hold the lock on its directory. */
int lock_file_open_lmdb(MDB_env *lmdb, const char *path, unsigned flags);

#endif
