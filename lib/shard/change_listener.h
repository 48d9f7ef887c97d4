/* How the shards that a worker leads report their changes, for keyspace events and clients' caches.
 */
#ifndef SHARD_CHANGE_LISTENER_H
#define SHARD_CHANGE_LISTENER_H

#include "replica/replica.h"

struct change_listener {
    /* While these are false and 0, it is not called. */
    bool wants_keys;
    uint32_t event_classes; /* of types/event_classes.h */

    /* Both hold once the replica's last entry is applied, and either may be NULL. They are valid
     * only during the call. */
    void (*on_changes)(struct change_listener *self, struct replica *replica,
                       const Changes *changes, const OpNotes *notes);
};

static inline bool change_listener_is_active(const struct change_listener *self)
{
    return self != NULL && (self->wants_keys || self->event_classes != 0);
}

#endif
