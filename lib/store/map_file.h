/* kvd's directory: a lock, and one file that names the cluster and the node and holds the last map.
 */
#ifndef STORE_MAP_FILE_H
#define STORE_MAP_FILE_H

#include "base/arena.h"
#include "base/error.h"

struct map_file;

/* Makes the directory if it is missing, and locks it. Returns NULL, having changed no file, if it
 * is locked, someone else's or of a newer format. A damaged file counts as no file. */
struct map_file *map_file_open(const char *directory, const char *cluster_name,
                               const char *node_name, struct error *error);

/* The latest map; empty if there is none. */
Bytes map_file_load(struct map_file *self, struct arena *arena);

/* Returns at once: a thread writes the file, so that a disk that hangs does not stop kvd. */
void map_file_save(struct map_file *self, Bytes map);

/* Waits until the latest map is written. NULL is allowed. */
void map_file_close(struct map_file *self);

#endif
