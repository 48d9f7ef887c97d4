/* The checks on a message that need no state. */
#include "raft/validation.h"

#include "raft/membership.h"

/* Far beyond any real term or index, and far from overflow. */
#define COUNTER_MAX (UINT64_MAX / 4)

bool raft_sender_is_valid(const struct raft_options *options, uint64_t from, uint64_t term)
{
    return from != 0 && from != options->self && term != 0 && term <= COUNTER_MAX;
}

static bool is_packed_membership(Bytes data)
{
    struct arena *arena = arena_create();
    const Membership *membership = message_unpack(&membership__descriptor, data, arena);
    bool valid = membership != NULL && raft_membership_is_valid(membership);

    arena_release(arena);
    return valid;
}

static bool entry_is_valid(const RaftEntry *entry)
{
    switch (entry->kind) {
    case RAFT_ENTRY__KIND__EFFECTS:
    case RAFT_ENTRY__KIND__FRAGMENT:
    case RAFT_ENTRY__KIND__NO_OP:
        return true;
    case RAFT_ENTRY__KIND__MEMBERSHIP:
        return is_packed_membership(entry->data);
    default:
        return false;
    }
}

static bool entries_are_valid(const RaftMessage *message)
{
    uint64_t lowest_term = max_u64(message->log_term, 1);

    for (size_t i = 0; i < message->n_entries; i++) {
        const RaftEntry *entry = message->entries[i];

        if (entry->term < lowest_term || entry->term > message->term || !entry_is_valid(entry)) {
            return false;
        }
        lowest_term = entry->term;
    }
    return true;
}

bool raft_message_is_valid(const struct raft_options *options, const RaftMessage *message)
{
    bool is_ours = message->group == options->group && message->to == options->self;
    bool is_known = message->kind >= RAFT_MESSAGE__KIND__APPEND &&
                    message->kind <= RAFT_MESSAGE__KIND__STALE_TERM;

    return is_ours && is_known && raft_sender_is_valid(options, message->from, message->term) &&
           message->index <= COUNTER_MAX && message->log_term <= message->term &&
           entries_are_valid(message);
}

bool raft_base_is_valid(const struct raft_base *base, uint64_t term)
{
    const Membership *members = base->membership;
    bool is_empty = members == NULL || raft_member_count(members) == 0;

    return base->index <= COUNTER_MAX && base->term != 0 && base->term <= term &&
           base->membership_index <= base->index && (is_empty || raft_membership_is_valid(members));
}
