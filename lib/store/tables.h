/* The tables, spaces, long keys and large values of engine/disk.h, built from small rows. */
#ifndef STORE_TABLES_H
#define STORE_TABLES_H

#include "store/rows.h"

/* See store/tombstones.h. Its keys have a place before a bound. */
#define TOMBSTONE_PLACE ((struct disk_place){.table = 0, .space = UINT8_MAX})
#define TREE_KEY_MAX_BYTES (DISK_BOUND_MAX_BYTES + 8)

/* Where results that lie in several rows are put together. Others point into the file's map. */
struct tree_results {
    struct buffer value;
    bool defers_chunks; /* a seek gives only the length of a value that has them */
    uint8_t key[TREE_KEY_MAX_BYTES];

    /* A seek that goes on from the last one's key is part of the same scan. */
    size_t key_size;
    const void *last_row; /* only compared */
    struct read_ahead scan;
};

void tree_results_init(struct tree_results *self);

bool tree_get(struct rows *rows, struct disk_place place, Bytes key, struct tree_results *results,
              Bytes *value);
bool tree_seek(struct rows *rows, struct disk_place place, Bytes at_or_after,
               struct tree_results *results, Bytes *key, Bytes *value);
bool tree_seek_back(struct rows *rows, struct disk_place place, const Bytes *before,
                    struct tree_results *results, Bytes *key, Bytes *value);
uint32_t tree_next_table(struct rows *rows, uint32_t after);

/* The first place, in any table, that has a row and whose space is `lowest` or above. */
bool tree_find_space_from(struct rows *rows, uint8_t lowest, struct disk_place *place);

void tree_put(struct rows *rows, struct disk_place place, Bytes key, Bytes value);
void tree_erase(struct rows *rows, struct disk_place place, Bytes key);

/* Deletes about `limit_bytes` of the table. True if nothing is left. */
bool tree_drop(struct rows *rows, uint32_t table, uint64_t limit_bytes);

#endif
