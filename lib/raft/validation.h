/* The checks on a message that need no state. */
#ifndef RAFT_VALIDATION_H
#define RAFT_VALIDATION_H

#include "raft/raft.h"

/* Whether another member could have sent this term to this replica. */
bool raft_sender_is_valid(const struct raft_options *options, uint64_t from, uint64_t term);

/* Whether the message is for this replica, and could have come from an honest one. */
bool raft_message_is_valid(const struct raft_options *options, const RaftMessage *message);

/* Whether a leader of this term could have sent a snapshot that ends here. */
bool raft_base_is_valid(const struct raft_base *base, uint64_t term);

#endif
