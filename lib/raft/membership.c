/* Who belongs to a group, and who did at each place in the log. */
#include "raft/membership.h"

bool raft_is_voter(const Membership *membership, uint64_t member)
{
    for (size_t i = 0; i < membership->n_voters; i++) {
        if (membership->voters[i] == member) {
            return true;
        }
    }
    return false;
}

size_t raft_member_count(const Membership *membership)
{
    return membership->n_voters + membership->n_learners;
}

uint64_t raft_member_at(const Membership *membership, size_t position)
{
    return position < membership->n_voters ? membership->voters[position]
                                           : membership->learners[position - membership->n_voters];
}

bool raft_membership_is_valid(const Membership *membership)
{
    size_t count = raft_member_count(membership);

    if (membership->n_voters == 0 || count > RAFT_MEMBERS_MAX) {
        return false;
    }

    for (size_t i = 0; i < count; i++) {
        uint64_t member = raft_member_at(membership, i);

        if (member == 0) {
            return false;
        }
        for (size_t j = 0; j < i; j++) {
            if (raft_member_at(membership, j) == member) {
                return false;
            }
        }
    }
    return true;
}

static size_t voters_lost(const Membership *from, const Membership *to)
{
    size_t lost = 0;

    for (size_t i = 0; i < from->n_voters; i++) {
        lost += raft_is_voter(to, from->voters[i]) ? 0 : 1;
    }
    return lost;
}

bool raft_membership_is_one_step(const Membership *from, const Membership *to)
{
    return voters_lost(from, to) + voters_lost(to, from) <= 1;
}

struct raft_membership *raft_membership_push(struct raft_membership *latest, uint64_t index,
                                             const Membership *members)
{
    struct arena *arena = arena_create();
    struct raft_membership *pushed = arena_allocate(arena, sizeof(*pushed));

    *pushed = (struct raft_membership){
        .members = members != NULL ? message_copy(members, arena)
                                   : message_create(&membership__descriptor, arena),
        .index = index,
        .previous = latest,
        .arena = arena,
    };
    return pushed;
}

static struct raft_membership *pop(struct raft_membership *latest)
{
    struct raft_membership *previous = latest->previous;

    arena_release(latest->arena);
    return previous;
}

struct raft_membership *raft_membership_roll_back(struct raft_membership *latest,
                                                  uint64_t last_index)
{
    while (latest->index > last_index && latest->previous != NULL) {
        latest = pop(latest);
    }
    return latest;
}

void raft_membership_compact(struct raft_membership *latest, uint64_t base_index)
{
    struct raft_membership *oldest_kept = latest;

    while (oldest_kept->index > base_index && oldest_kept->previous != NULL) {
        oldest_kept = oldest_kept->previous;
    }
    raft_membership_destroy(oldest_kept->previous);
    oldest_kept->previous = NULL;
}

void raft_membership_destroy(struct raft_membership *latest)
{
    while (latest != NULL) {
        latest = pop(latest);
    }
}
