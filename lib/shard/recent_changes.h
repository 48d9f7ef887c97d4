/* What a leader remembers of keys that are no longer in its rows. About anything earlier than its
 * latest few hundred changes of each kind, or from before its term, it assumes the worst. */
#ifndef SHARD_RECENT_CHANGES_H
#define SHARD_RECENT_CHANGES_H

#include "proto/message.h"

/* Keys, each with a number that never decreases. */
struct key_ring {
    uint64_t forgotten; /* the highest number of a key that is not here */
    struct ring_entry *entries;
    uint64_t count;
};

struct recent_changes {
    struct key_ring deleted; /* by version */
    struct key_ring created; /* by version; it may have keys that were only overwritten */
    struct key_ring expired; /* by `expired_ms` */
    int64_t expired_ms;      /* the latest expiry for which a key was deleted */
};

/* `version` is the latest that earlier leaders have used. */
struct recent_changes recent_changes_after(uint64_t version, int64_t expired_ms);
void recent_changes_release(struct recent_changes *self);

/* Versions never decrease. */
void recent_changes_note(struct recent_changes *self, const Changes *changes, uint64_t version);
void recent_changes_note_expired(struct recent_changes *self, const Changes *changes,
                                 int64_t expired_ms);

/* For a key that is absent: whether it may have been present at any time since that version. */
bool recent_changes_may_have_had(const struct recent_changes *self, Bytes key, uint64_t version,
                                 bool was_absent);

/* Whether the key may have been deleted for an expiry later than this. */
bool recent_changes_may_have_expired(const struct recent_changes *self, Bytes key, int64_t time_ms);

#endif
