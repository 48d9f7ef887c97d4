/* Counts of a stream's entries. */
#include "types/stream.h"

enum {
    SCALED_BLOCKS_IN_VALUE = 16
};

static Bytes level_prefix(int level)
{
    static const char *const prefixes[BLOCK_LEVELS] = {"b0", "b1", "b2"};

    return bytes_of_text(prefixes[level]);
}

static bool has_closed_blocks(const struct stream_head *stream, int level)
{
    return stream->blocks.open[level] < stream->length + stream->blocks.trimmed;
}

static void write_block(const struct stream_head *stream, int level, struct block block)
{
    struct kv_txn *txn = stream->txn;
    struct element row = {.name = stream_row_name(txn, level_prefix(level), block.last)};

    if (block.count > 0) {
        row.value = stream_row_encode(txn, (uint64_t *[]){&block.count}, 1, (Bytes){0});
        element_put(txn, stream->key, &row);
    } else {
        element_delete(txn, stream->key, row.name);
    }
}

static struct stream_cursor blocks_from(const struct stream_head *stream, int level,
                                        struct stream_id id)
{
    return stream_cursor_begin(stream->txn, stream->key, level_prefix(level), stream_range_from(id),
                               FORWARD);
}

static bool next_block(const struct stream_head *stream, struct stream_cursor *cursor,
                       struct block *out)
{
    if (!stream_cursor_next(cursor)) {
        return false;
    }
    out->last = cursor->id;
    return stream_row_decode(stream->txn, cursor->value, (uint64_t *[]){&out->count}, 1, NULL);
}

/* The first closed block that ends at this id or after it. */
static bool find_block(const struct stream_head *stream, int level, struct stream_id id,
                       struct block *out)
{
    if (!has_closed_blocks(stream, level)) {
        return false;
    }

    struct stream_cursor cursor = blocks_from(stream, level, id);
    bool found = next_block(stream, &cursor, out);
    stream_cursor_release(&cursor);
    return found;
}

static void shrink_open_block(struct stream_blocks *self, int level, uint64_t count)
{
    self->open[level] = count_less(self->open[level], count);
    if (self->open[0] == 0) {
        self->added = 0;
        self->added_bytes = 0;
    }
}

static void close_blocks(struct stream_head *stream)
{
    struct stream_blocks *self = &stream->blocks;
    uint64_t period = 1;

    self->closed_count++;
    for (int level = 0; level < BLOCK_LEVELS && self->closed_count % period == 0; level++) {
        write_block(stream, level, (struct block){stream->last_id, self->open[level]});
        shrink_open_block(self, level, self->open[level]);
        period *= BLOCK_FANOUT;
    }
}

/* Where the limits are scaled down, as in the simulator, so are the blocks. */
static size_t block_bytes(const struct stream_head *stream)
{
    return min_u64(BLOCK_BYTES, stream->txn->source.value_max_bytes / SCALED_BLOCKS_IN_VALUE);
}

void blocks_add(struct stream_head *stream, size_t size_bytes)
{
    struct stream_blocks *self = &stream->blocks;

    if (self->added >= BLOCK_ENTRIES ||
        (self->added > 0 && self->added_bytes + size_bytes >= block_bytes(stream))) {
        close_blocks(stream);
    }
    self->added++;
    self->added_bytes += size_bytes;
    for (int level = 0; level < BLOCK_LEVELS; level++) {
        self->open[level]++;
    }
}

void blocks_remove(struct stream_head *stream, struct stream_id id)
{
    for (int level = 0; level < BLOCK_LEVELS; level++) {
        struct block block;

        if (find_block(stream, level, id, &block)) {
            block.count = count_less(block.count, 1);
            write_block(stream, level, block);
        } else {
            shrink_open_block(&stream->blocks, level, 1);
        }
    }
}

void blocks_clear(struct stream_head *stream)
{
    if (stream->blocks.closed_count > 0) {
        elements_delete_range(stream->txn, stream->key,
                              stream_rows_under(stream->txn, bytes_of_text("b")));
    }
    stream->blocks = (struct stream_blocks){0};
}

/* Empty blocks have no rows, so at most one of each level reaches past the last entry. */
void blocks_end_at(struct stream_head *stream, struct stream_id id)
{
    for (int level = 0; level < BLOCK_LEVELS; level++) {
        struct block block;

        if (find_block(stream, level, id, &block)) {
            write_block(stream, level, (struct block){block.last, 0});
            write_block(stream, level, (struct block){id, block.count});
        }
    }
}

bool trim_takes(const struct stream_head *stream, const struct stream_trim *trim, uint64_t passed,
                struct stream_id last)
{
    uint64_t taken = count_less(passed, stream->blocks.trimmed);

    if (taken == 0) {
        return true;
    }
    if (trim->limit > 0 && taken > trim->limit) {
        return false;
    }
    return trim->is_by_id ? stream_id_is_before(last, trim->min_id)
                          : taken <= count_less(stream->length, trim->max_length);
}

bool blocks_first_goes(const struct stream_head *stream, const struct stream_trim *trim)
{
    struct block block;

    return find_block(stream, 0, STREAM_ID_MIN, &block) &&
           trim_takes(stream, trim, block.count, block.last);
}

static struct block_step pass_level(const struct stream_head *stream,
                                    const struct stream_trim *trim, int level,
                                    struct stream_cut *cut)
{
    struct stream_cursor cursor = blocks_from(stream, level, cut->next);
    struct block_step step = {0};

    while (!step.is_closed && has_closed_blocks(stream, level) &&
           next_block(stream, &cursor, &step.block)) {
        step.is_closed = !trim_takes(stream, trim, cut->passed + step.block.count, step.block.last);
        if (!step.is_closed) {
            cut->passed += step.block.count;
            cut->next = step.block.last;
            stream_id_increment(&cut->next);
        }
    }
    stream_cursor_release(&cursor);
    step.passed = cut->passed;
    return step;
}

struct block_path blocks_pass(const struct stream_head *stream, const struct stream_trim *trim,
                              struct stream_cut *cut)
{
    struct block_path path;

    *cut = (struct stream_cut){0};
    for (int level = BLOCK_LEVELS - 1; level >= 0; level--) {
        path.at[level] = pass_level(stream, trim, level, cut);
    }
    cut->passed = max_u64(cut->passed, stream->blocks.trimmed);
    return path;
}

void blocks_cut(struct stream_head *stream, const struct block_path *path, uint64_t passed)
{
    for (int level = 0; level < BLOCK_LEVELS; level++) {
        const struct block_step *step = &path->at[level];
        struct key_range before = stream_rows_under(stream->txn, level_prefix(level));
        uint64_t taken = count_less(passed, step->passed);

        if (step->is_closed) {
            before.to = stream_row_name(stream->txn, level_prefix(level), step->block.last);
        }
        if (step->passed > 0) {
            elements_delete_range(stream->txn, stream->key, before);
        }

        if (!step->is_closed) {
            shrink_open_block(&stream->blocks, level, taken);
        } else if (taken > 0) {
            write_block(stream, level,
                        (struct block){step->block.last, count_less(step->block.count, taken)});
        }
    }
    stream->blocks.trimmed = 0;
}
