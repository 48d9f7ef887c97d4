/* The data tree, with an overlay in memory before each table, and the checkpoints that empty the
 * overlays into it. */
#ifndef ENGINE_TREE_H
#define ENGINE_TREE_H

#include "engine/view.h"

/* The daemon's own rows, which are not replicated. */
enum {
    LOCAL_TABLE = 0
};

struct tree;
struct overlay;

struct tree *tree_create(struct disk *disk);
void tree_destroy(struct tree *self);

/* Tables */

/* For recovery: opens a table that the checkpoint or the journal names. Once all are open,
 * tree_drop_unopened() gets rid of the others. */
struct overlay *tree_open_table(struct tree *self, uint32_t table);
void tree_drop_unopened(struct tree *self);

/* An empty table, under a number that no stored row or record has. */
struct overlay *tree_new_table(struct tree *self);

/* Frees the overlay. The rows go after the next checkpoint, which no longer names the table. */
void overlay_drop(struct overlay *self);

uint32_t overlay_table(const struct overlay *self);
void overlay_put(struct overlay *self, const Row *row);
void overlay_delete(struct overlay *self, struct deletions deletions);

/* The changes since the last checkpoint began. */
const struct layer *overlay_layer(const struct overlay *self);

/* What the next checkpoint would write of this table. */
size_t overlay_size_bytes(const struct overlay *self);

/* `pending` is a further layer on top, or NULL. The view is good until the turn ends. Its seeks
 * may change how the overlay holds its deletions. */
struct view overlay_view(struct overlay *self, const struct layer *pending);

/* Pins */

/* A table as it is now, for as long as it takes to read. Keep that short: it holds a reader. */
struct pin;

struct pin *overlay_pin(const struct overlay *self);
struct view *pin_view(struct pin *self);

/* The pin's own copy of what was in memory. A change to it changes the pin alone. */
struct layer *pin_layer(struct pin *self);
void pin_release(struct pin *self);

/* Checkpoints */

/* What the next checkpoint would write in all. */
size_t tree_size_bytes(const struct tree *self);
size_t tree_row_count(const struct tree *self);

/* Asks for a checkpoint soon. All that was put so far is durable once tree_checkpoints() has
 * reached the number returned. */
uint64_t tree_request_checkpoint(struct tree *self);
bool tree_checkpoint_is_requested(const struct tree *self);

/* Starts to write every overlay; none may be running. Afterwards the journal is trimmed. */
void tree_start_checkpoint(struct tree *self, uint64_t trim_through);
bool tree_checkpoint_is_running(const struct tree *self);

/* The running checkpoint is durable. */
void tree_finish_checkpoint(struct tree *self);

/* Lets go of the pages that the disk has freed. Views must not be in use. */
void tree_renew_reader(struct tree *self);

/* How many have finished since the start. */
uint64_t tree_checkpoints(const struct tree *self);

#endif
