/* Which of a daemon's replicas may take part in their groups, after a disk was rolled back.
 *
 * A replica on the store that went back has forgotten votes and entries, so it falls silent. If the
 * sound voters are a majority, they replace it. Otherwise it waits until every voter has told where
 * its log ends, and then follows again, but helps elect no log that is behind the best of those.
 *
 * If no peer could tell in time, a group may have gone on from the old image. A replica that comes
 * back with entries from the lost part has then diverged: it is silent until it is set aside. */
#ifndef REPLICA_STANDING_H
#define REPLICA_STANDING_H

#include "replica/lineages.h"

struct standing_table;

/* `replicas` is by group, with NULL for one that is not here. */
struct standing_table *standing_create(const struct replica_services *services,
                                       struct storage *storage, uint64_t store_id,
                                       struct replica *const *replicas);
void standing_destroy(struct standing_table *self);

struct lineages *standing_lineages(const struct standing_table *self);

ReplicaReport__Standing standing_of_replica(const struct standing_table *self,
                                            const struct replica *replica);

bool standing_may_campaign(const struct standing_table *self, const struct replica *replica);

/* Whether the replica may act on this message; with NULL, on a snapshot. */
bool standing_admits(const struct standing_table *self, const struct replica *replica,
                     const RaftMessage *message);

/* Call the first for each new replica, and the second whenever one puts output in the journal. */
void standing_note_opened(struct standing_table *self, const struct replica *replica);
void standing_note_stored(struct standing_table *self, const struct replica *replica);

/* Both are durable with the next record. */
void standing_trust(struct standing_table *self, const struct replica *replica);
void standing_mark_diverged(struct standing_table *self, struct replica *replica);

/* Takes the answers to the questions that standing_beat() asks, and ignores other reports. */
void standing_on_report(struct standing_table *self, const struct envelope *envelope);
void standing_beat(struct standing_table *self, uint64_t now_us);

void standing_report(const struct standing_table *self, DaemonReport *report, struct arena *arena);

#endif
