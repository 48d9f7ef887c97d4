/* The directory's leader: the only one that makes new maps.
 *
 * Changes gather in the map of the next epoch. One epoch at a time goes into the directory's log,
 * and nobody sees it before it is committed. The one exception is the map that rescues the
 * directory itself (ring/forced_recovery.h). */
#ifndef COORDINATORD_DIRECTORY_H
#define COORDINATORD_DIRECTORY_H

#include "replica/replica.h"

struct directory;

struct directory *directory_create(const struct settings *settings, struct host *host,
                                   struct cluster_view *cluster);
void directory_destroy(struct directory *self);

/* The three replica hooks. All else does nothing unless this daemon leads. */
void directory_start_leading(struct directory *self, struct replica *replica);
void directory_stop_leading(struct directory *self);
void directory_advance(struct directory *self);

/* Takes JOIN, MEMBERSHIPS, REPLICA-LOST and ADMIN-REQ. Their senders repeat what is dropped. */
void directory_receive(struct directory *self, const struct envelope *envelope);

/* Once a heartbeat. */
void directory_beat(struct directory *self);

/* At each turn: answers the changes to users that have reached every kvd since the last. */
void directory_answer_waiters(struct directory *self);

#endif
