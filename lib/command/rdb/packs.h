/* The strings into which Redis packs small collections: listpacks, the ziplists of versions before
 * 7.0, and intsets. Each is a header, and items that are strings or integers. */
#ifndef COMMAND_RDB_PACKS_H
#define COMMAND_RDB_PACKS_H

#include "command/rdb/encoding.h"

/* Integers are text here. They live in the transaction's arena, or point into the payload. */
struct rdb_items {
    Bytes *at;
    size_t count;
};

/* Each of these reads one string. The first adds it to `out`, and the others add its items. */
void rdb_read_item(struct rdb_reader *self, struct rdb_items *out);
void rdb_read_listpack(struct rdb_reader *self, struct rdb_items *out);
void rdb_read_ziplist(struct rdb_reader *self, struct rdb_items *out);
void rdb_read_intset(struct rdb_reader *self, struct rdb_items *out);

/* A listpack that is being made. A zeroed struct is empty. */
struct listpack {
    struct buffer items;
    size_t count;
};

void listpack_add_string(struct listpack *self, Bytes string);
void listpack_add_integer(struct listpack *self, int64_t number);

/* Writes it as a string, and leaves it zeroed. */
void listpack_finish(struct listpack *self, struct buffer *out);

#endif
