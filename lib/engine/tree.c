/* The data tree, its overlays and its checkpoints. */
#include "engine/tree.h"

#include <sys/queue.h>

#include "base/invariant.h"
#include "base/memory.h"

struct overlay {
    TAILQ_ENTRY(overlay) link;
    struct tree *tree;
    uint32_t table;
    struct layer active;
    const struct layer *frozen; /* being written; the checkpoint owns it */
};

struct checkpoint {
    struct arena *arena; /* NULL unless one is running */
    struct layer **layers;
    size_t layer_count;
    struct disk_part *parts;
    struct disk_batch batch;
};

struct tree {
    struct disk *disk;
    struct disk_reader *reader;
    TAILQ_HEAD(, overlay) overlays;
    size_t size_bytes;
    size_t row_count;
    uint32_t last_table;
    struct buffer dropped_tables; /* of uint32_t */

    struct checkpoint running;
    bool requested;
    uint64_t finished;
};

struct pin {
    struct layer changes;
    struct view view;
};

struct tree *tree_create(struct disk *disk)
{
    struct tree *self = memory_zeroed(1, sizeof(*self));

    self->disk = disk;
    self->reader = disk->open_reader(disk);
    TAILQ_INIT(&self->overlays);
    return self;
}

static void release_checkpoint(struct checkpoint *checkpoint)
{
    for (size_t i = 0; i < checkpoint->layer_count; i++) {
        layer_release(checkpoint->layers[i]);
    }
    arena_release(checkpoint->arena);
    *checkpoint = (struct checkpoint){0};
}

void tree_destroy(struct tree *self)
{
    for (struct overlay *each = TAILQ_FIRST(&self->overlays), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, link);
        layer_release(&each->active);
        free(each);
    }
    release_checkpoint(&self->running);
    buffer_release(&self->dropped_tables);
    self->disk->close_reader(self->disk, self->reader);
    free(self);
}

struct overlay *tree_open_table(struct tree *self, uint32_t table)
{
    struct overlay *overlay = memory_zeroed(1, sizeof(*overlay));

    overlay->tree = self;
    overlay->table = table;
    TAILQ_INSERT_TAIL(&self->overlays, overlay, link);
    if (table > self->last_table) {
        self->last_table = table;
    }
    return overlay;
}

static bool is_open(const struct tree *self, uint32_t table)
{
    const struct overlay *overlay;

    TAILQ_FOREACH (overlay, &self->overlays, link) {
        if (overlay->table == table) {
            return true;
        }
    }
    return false;
}

static void drop_table(struct tree *self, uint32_t table)
{
    buffer_append(&self->dropped_tables, bytes_of(&table, sizeof(table)));
    self->requested = true;
}

void tree_drop_unopened(struct tree *self)
{
    uint32_t table = LOCAL_TABLE;

    while ((table = self->disk->next_table(self->reader, table)) != 0) {
        if (!is_open(self, table)) {
            drop_table(self, table);
        }
        if (table > self->last_table) {
            self->last_table = table;
        }
    }
}

struct overlay *tree_new_table(struct tree *self)
{
    INVARIANT(self->last_table < UINT32_MAX);
    return tree_open_table(self, self->last_table + 1);
}

void overlay_drop(struct overlay *self)
{
    struct tree *tree = self->tree;

    drop_table(tree, self->table);
    tree->size_bytes -= layer_size_bytes(&self->active);
    tree->row_count -= layer_row_count(&self->active);
    layer_release(&self->active);
    TAILQ_REMOVE(&tree->overlays, self, link);
    free(self);
}

uint32_t overlay_table(const struct overlay *self)
{
    return self->table;
}

/* A transaction's rows are written once and soon deleted. One that is still in the overlay has
 * never reached the tree, and needs no deletion there. */
static bool may_cancel_out(const Row *row)
{
    return row->value.len == 0 &&
           (row->space == ROW__SPACE__PREPARED || row->space == ROW__SPACE__OUTCOMES);
}

void overlay_put(struct overlay *self, const Row *row)
{
    INVARIANT(row_is_valid(row));
    struct rowset *rows = &self->active.spaces[row->space];

    self->tree->size_bytes -= rows->size_bytes;
    self->tree->row_count -= rows->count;
    if (may_cancel_out(row)) {
        rowset_cancel(rows, row->key);
    } else {
        rowset_put(rows, row->key, row->value);
    }
    self->tree->size_bytes += rows->size_bytes;
    self->tree->row_count += rows->count;
}

static void delete_rows(struct overlay *self, struct deletions deletions)
{
    self->tree->size_bytes -= layer_size_bytes(&self->active);
    self->tree->row_count -= layer_row_count(&self->active);
    layer_delete(&self->active, deletions, 0);
    self->tree->size_bytes += layer_size_bytes(&self->active);
    self->tree->row_count += layer_row_count(&self->active);
}

void overlay_delete(struct overlay *self, struct deletions deletions)
{
    if (deletions_are_empty(deletions)) {
        return;
    }
    delete_rows(self, deletions);

    /* Whoever clears a shard or a database expects the room back. */
    self->tree->requested |= deletions.clear;
    for (size_t i = 0; i < deletions.range_count; i++) {
        self->tree->requested |= deletions.ranges[i]->space == ROW__SPACE__EXPIRIES;
    }
}

static void close_gap(void *context, Row__Space space, struct key_range gap)
{
    RowRange range = ROW_RANGE__INIT;
    RowRange *ranges[] = {&range};

    range.space = space;
    range.from = gap.from;
    range.to = gap.to;
    delete_rows(context, (struct deletions){.ranges = ranges, .range_count = 1});
}

const struct layer *overlay_layer(const struct overlay *self)
{
    return &self->active;
}

size_t overlay_size_bytes(const struct overlay *self)
{
    return layer_size_bytes(&self->active);
}

struct view overlay_view(struct overlay *self, const struct layer *pending)
{
    return (struct view){
        .layers = {pending, &self->active, self->frozen},
        .disk = self->tree->disk,
        .reader = self->tree->reader,
        .table = self->table,
        .close_gap = close_gap,
        .context = self,
    };
}

/* The new reader may or may not see the running checkpoint; the copy covers both. */
struct pin *overlay_pin(const struct overlay *self)
{
    struct disk *disk = self->tree->disk;
    struct pin *pin = memory_zeroed(1, sizeof(*pin));

    if (self->frozen != NULL) {
        layer_add(&pin->changes, self->frozen);
    }
    layer_add(&pin->changes, &self->active);
    pin->view = (struct view){
        .layers = {&pin->changes},
        .disk = disk,
        .reader = disk->open_reader(disk),
        .table = self->table,
    };
    return pin;
}

struct view *pin_view(struct pin *self)
{
    return &self->view;
}

struct layer *pin_layer(struct pin *self)
{
    return &self->changes;
}

void pin_release(struct pin *self)
{
    self->view.disk->close_reader(self->view.disk, self->view.reader);
    layer_release(&self->changes);
    free(self);
}

size_t tree_size_bytes(const struct tree *self)
{
    return self->size_bytes;
}

size_t tree_row_count(const struct tree *self)
{
    return self->row_count;
}

uint64_t tree_request_checkpoint(struct tree *self)
{
    self->requested = true;
    return self->finished + tree_checkpoint_is_running(self) + 1;
}

bool tree_checkpoint_is_requested(const struct tree *self)
{
    return self->requested;
}

static void freeze(struct checkpoint *checkpoint, struct overlay *overlay)
{
    struct arena *arena = checkpoint->arena;
    struct layer *frozen = arena_copy(arena, &overlay->active, sizeof(overlay->active));

    overlay->active = (struct layer){0};
    overlay->frozen = frozen;
    ARENA_APPEND(arena, checkpoint->layers, checkpoint->layer_count, frozen);

    for (int space = 0; space < SPACE_COUNT; space++) {
        const struct rowset *rows = &frozen->spaces[space];
        if (rows->count > 0 || rowset_range_count(rows) > 0) {
            struct disk_part part = {{overlay->table, (uint8_t)space}, rows};
            ARENA_APPEND(arena, checkpoint->parts, checkpoint->batch.part_count, part);
        }
    }
}

void tree_start_checkpoint(struct tree *self, uint64_t trim_through)
{
    struct checkpoint *checkpoint = &self->running;
    struct buffer *dropped = &self->dropped_tables;
    struct overlay *overlay;

    INVARIANT(!tree_checkpoint_is_running(self));
    checkpoint->arena = arena_create();
    TAILQ_FOREACH (overlay, &self->overlays, link) {
        freeze(checkpoint, overlay);
    }
    self->size_bytes = 0;
    self->row_count = 0;
    self->requested = false;

    checkpoint->batch.parts = checkpoint->parts;
    checkpoint->batch.dropped_tables = arena_copy(checkpoint->arena, dropped->data, dropped->size);
    checkpoint->batch.dropped_table_count = dropped->size / sizeof(uint32_t);
    checkpoint->batch.trim_through = trim_through;
    buffer_release(dropped);
    self->disk->write(self->disk, &checkpoint->batch);
}

bool tree_checkpoint_is_running(const struct tree *self)
{
    return self->running.arena != NULL;
}

/* The new reader may or may not see a running checkpoint; the frozen layers cover both. */
void tree_renew_reader(struct tree *self)
{
    self->disk->close_reader(self->disk, self->reader);
    self->reader = self->disk->open_reader(self->disk);
}

void tree_finish_checkpoint(struct tree *self)
{
    struct overlay *overlay;

    tree_renew_reader(self);
    TAILQ_FOREACH (overlay, &self->overlays, link) {
        overlay->frozen = NULL;
    }
    release_checkpoint(&self->running);
    self->finished++;
}

uint64_t tree_checkpoints(const struct tree *self)
{
    return self->finished;
}
