/* Brings the rows that the next few entries replace into the cache. */
#include "replica/prefetch.h"

#include "replica/flat.h"

enum {
    ENTRIES_MAX = 16
};

static void add_item(struct row_prefetch *prefetch, const struct layer *layer,
                     const struct flat_item *item)
{
    if (item->kind == FLAT_ROW || item->kind == FLAT_REPLY) {
        uint64_t space = item->kind == FLAT_ROW ? item->number : ROW__SPACE__REPLIES;

        row_prefetch_add(prefetch, &layer->spaces[space].index, item->key);
    }
}

static void add_vote(struct row_prefetch *prefetch, const struct layer *layer, Bytes key)
{
    const struct rowset_row *vote = rowset_get(&layer->spaces[ROW__SPACE__PREPARED], key);
    struct flat_item item;

    if (vote == NULL || !flat_is_form_of(vote->value)) {
        return;
    }
    for (struct flat_reader reader = flat_read(vote->value); flat_next(&reader, &item);) {
        add_item(prefetch, layer, &item);
    }
}

static void add_entry(struct row_prefetch *prefetch, const struct layer *layer,
                      const RaftEntry *entry)
{
    struct flat_item item;

    /* The last piece of a fragmented entry may look flat. Reading it is harmless. */
    if (entry->kind != RAFT_ENTRY__KIND__EFFECTS || !flat_is_form_of(entry->data)) {
        return;
    }
    for (struct flat_reader reader = flat_read(entry->data); flat_next(&reader, &item);) {
        if (item.kind == FLAT_COMMIT) {
            add_vote(prefetch, layer, item.key);
        } else {
            add_item(prefetch, layer, &item);
        }
    }
}

uint64_t prefetch_rows(const struct raft *raft, uint64_t first_index, const struct overlay *overlay)
{
    uint64_t last_index = min_u64(first_index + ENTRIES_MAX - 1, raft_status(raft)->commit_index);
    struct row_prefetch prefetch;

    prefetch.count = 0;
    for (uint64_t index = first_index; index <= last_index; index++) {
        add_entry(&prefetch, overlay_layer(overlay), raft_entry(raft, index));
    }
    row_prefetch_finish(&prefetch);
    return last_index;
}
