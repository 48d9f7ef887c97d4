/* Checks that what a replica is about to act on holds nothing of a later version. Each stops the
 * daemon if it does (base/unsupported.h): protobuf would skip it in silence. */
#ifndef REPLICA_KNOWN_FIELDS_H
#define REPLICA_KNOWN_FIELDS_H

#include "proto/message.h"

void require_known_record(const JournalRecord *record);
void require_known_checkpoint(const GroupUpdate *group);
void require_known_entries(RaftEntry *const *entries, size_t count, uint32_t group);
void require_known_effects(const Effects *effects, uint32_t group);
void require_known_membership(const Membership *membership, uint32_t group);
void require_known_snapshot(const SnapshotChunk *chunk);

#endif
