/* Scripts and libraries as the cluster keeps them: in keys of DATABASE_SYSTEM, all in one shard. So
 * they are replicated, moved and backed up as any key is. */
#ifndef COMMAND_SCRIPTS_STORE_H
#define COMMAND_SCRIPTS_STORE_H

#include "command/args.h"
#include "types/kv_txn.h"

/* Hashes from SHA-1 to source, for SCRIPT LOAD and for EVAL. Scripts that were only sent with EVAL
 * are often made for one use, and must not push the others out. */
#define LOADED_SCRIPTS_KEY "{scripts}loaded"
#define SENT_SCRIPTS_KEY "{scripts}sent"

/* A string that each SCRIPT FLUSH writes. */
#define SCRIPT_FLUSH_KEY "{scripts}flushed"

/* A hash from a library's name to what library_unpack() takes. */
#define LIBRARIES_KEY "{scripts}libraries"

#define ERROR_NO_FUNCTION "ERR Function not found"

enum {
    LOADED_SCRIPTS_MAX = 10000,
    SENT_SCRIPTS_MAX = 1000,
};

struct function {
    Bytes name;
    unsigned flags; /* see shebang.h */
    bool has_description;
    Bytes description;
};

struct library {
    Bytes name;
    Bytes source;
    struct function *functions;
    size_t function_count;
};

struct libraries {
    struct library *at;
    size_t count;
};

/* The source lives in the transaction's arena. */
bool script_store_get(struct kv_txn *txn, Bytes sha, Bytes *source);

/* Makes room by dropping others. The source is within the limit on values. */
void script_store_put(struct kv_txn *txn, const char *key_name, Bytes sha, Bytes source);

void script_store_flush(struct kv_txn *txn);

/* They live in the transaction's arena. */
struct libraries library_store_read(struct kv_txn *txn);

/* Returns false, having done nothing, if all of them together would be too large. */
bool library_store_write(struct kv_txn *txn, struct libraries libraries);

/* It points into `packed`. False if that is malformed. */
bool library_unpack(Bytes packed, struct arena *arena, struct library *out);

/* Functions' names are the same in any case. These return NULL if there is none. */
bool function_is_named(const struct function *self, Bytes name);
const struct function *library_find(const struct library *self, Bytes function_name);
const struct library *libraries_find(struct libraries self, Bytes function_name);

#endif
