/* Range deletes in the data file, which take the same time however many rows they cover.
 *
 * What a batch has no time to erase is hidden by a tombstone, and erased by later commits. A row
 * that is written under a tombstone splits it, so no row under one is ever live. Readers go through
 * the functions here, and never see such rows. */
#ifndef STORE_TOMBSTONES_H
#define STORE_TOMBSTONES_H

#include "store/tables.h"

/* One reader's or the writer's working memory. */
struct tombstones {
    bool any; /* false only if the file has none */
    struct tree_results tombstone;
    struct tree_results row;
};

void tombstones_init(struct tombstones *self);
void tombstones_release(struct tombstones *self);

/* Sets `any`. The writer need call it only once. */
void tombstones_look(struct tombstones *self, struct rows *rows);

/* As in struct disk. */
bool tombstones_get(struct tombstones *self, struct rows *rows, struct disk_place place, Bytes key,
                    Bytes *value);
bool tombstones_seek(struct tombstones *self, struct rows *rows, struct disk_place place,
                     Bytes at_or_after, Bytes *key, Bytes *value);
bool tombstones_seek_back(struct tombstones *self, struct rows *rows, struct disk_place place,
                          const Bytes *before, Bytes *key, Bytes *value);

/* Of the rows in the range, it erases about `allowance_bytes`, and takes them off that. */
void tombstones_delete_range(struct tombstones *self, struct rows *rows, struct disk_place place,
                             struct key_range range, uint64_t *allowance_bytes);

/* An empty value deletes the row. */
void tombstones_write_row(struct tombstones *self, struct rows *rows, struct disk_place place,
                          Bytes key, Bytes value);

/* Erases about so many bytes of hidden rows. */
void tombstones_reclaim(struct tombstones *self, struct rows *rows, uint64_t allowance_bytes);

#endif
