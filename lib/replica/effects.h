/* The data of a log entry. The leader has worked everything out, and a replica only writes it down.
 */
#ifndef REPLICA_EFFECTS_H
#define REPLICA_EFFECTS_H

#include "engine/tree.h"

/* What a leader puts into one entry. Any part may be left zeroed. */
struct proposal {
    const Changes *changes;
    const Row *rows; /* written after the changes */
    size_t row_count;

    /* To commit a vote: the key of its PREPARED row, which has these very changes. The entry only
     * names it. Each replica applies the changes, saves the replies, and deletes that row. */
    Bytes vote;

    /* A byte for each of the vote's first replies: those with a 1 are not saved from it. */
    Bytes skipped_replies;

    const OpNotes *notes; /* not stored: see shard/change_listener.h */
};

/* Into an empty buffer. The numbers are those of Applied after the entry. */
void effects_write(const struct proposal *proposal, uint64_t key_count, uint64_t uptime_ms,
                   struct buffer *flat);

/* These take entries of format 1 too, and stop the daemon at what they do not understand. The
 * group's number is for that message. */
void effects_apply(Bytes data, uint32_t group, struct overlay *overlay, Applied *applied);

/* For an entry that is not committed yet. The layer is the first of the view. */
void effects_apply_to_layer(Bytes data, uint32_t group, struct view *view, struct layer *layer,
                            uint64_t mark);

#endif
