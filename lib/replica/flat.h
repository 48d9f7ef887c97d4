/* The flat form of a log entry and of a PREPARED row, which is read where it lies.
 *
 * It is a zero byte, with which no protobuf message begins, and then items. Each item is a byte for
 * its kind, a number, a key and a value. The number and the two lengths are varints. */
#ifndef REPLICA_FLAT_H
#define REPLICA_FLAT_H

#include "engine/layer.h"

/* Most entries and rows fit in this, so it is the room to take on the stack for one. */
#define FLAT_USUAL_BYTES 4096

/* These numbers are stored. */
enum flat_kind {
    FLAT_ROW = 0,     /* in the space `number`; an empty value deletes it */
    FLAT_RANGE = 1,   /* deletes the rows of the space `number` from `key` up to `value` */
    FLAT_CLEAR = 2,   /* as Changes.clear */
    FLAT_RESTORE = 3, /* Changes.restore is `number`, and `value` is not empty while restoring */

    /* Only in entries */
    FLAT_UPTIME = 4,    /* Applied.uptime_ms is `number` */
    FLAT_KEY_COUNT = 5, /* Applied.key_count is `number` */
    FLAT_COMMIT = 6,    /* applies and deletes the PREPARED row `key`; `value`: skipped replies */

    /* Only in PREPARED rows */
    FLAT_VOTE =
        7, /* `value` is a Prepared without rows, ranges and replies; `number` is key_delta */
    FLAT_REPLY = 8, /* `value` is a SavedReply for the session `key` */

    FLAT_SWAPPED = 9, /* only in entries: sets Applied.has_swapped */

    FLAT_KIND_COUNT
};

struct flat_item {
    enum flat_kind kind;
    uint64_t number;
    Bytes key;
    Bytes value;
};

/* Otherwise it is a protobuf message of format 1. */
static inline bool flat_is_form_of(Bytes data)
{
    return data.len > 0 && data.data[0] == 0;
}

/* Writing, into an empty buffer */

void flat_begin(struct buffer *flat);
void flat_add(struct buffer *flat, struct flat_item item);
void flat_add_row(struct buffer *flat, const Row *row);

/* All but the counts and `swaps`, in the order in which they apply. */
void flat_add_changes(struct buffer *flat, const Changes *changes);

/* Reading */

struct flat_reader {
    Bytes rest;

    /* Why it stopped before the end, as in "a row with the unknown space"; otherwise NULL. */
    const char *unknown;
    uint64_t unknown_number;
};

/* The data is flat, and outlives the items. */
struct flat_reader flat_read(Bytes data);

/* False at the end, and at an item that this version does not understand. */
bool flat_next(struct flat_reader *self, struct flat_item *item);

/* Stops the daemon, as base/unsupported.h describes, unless the reader has reached the end. */
void flat_require_end(const struct flat_reader *self, const char *place, uint32_t group);

/* These point into the same data as the item. */
Row flat_row_of(const struct flat_item *item);
RowRange flat_range_of(const struct flat_item *item);

#endif
