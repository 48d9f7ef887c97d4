/* The arithmetic of majorities. */
#include "raft/quorum.h"

#include "base/invariant.h"

void raft_quorum_add(struct raft_quorum *self, uint64_t value)
{
    INVARIANT(self->count < RAFT_MEMBERS_MAX);

    size_t place = self->count++;
    for (; place > 0 && self->values[place - 1] < value; place--) {
        self->values[place] = self->values[place - 1];
    }
    self->values[place] = value;
}

uint64_t raft_quorum_reached_by(const struct raft_quorum *self, size_t voters)
{
    size_t needed = min_u64(max_u64(voters, 1), self->count);

    return needed > 0 ? self->values[needed - 1] : 0;
}

uint64_t raft_quorum_majority(const struct raft_quorum *self)
{
    return raft_quorum_reached_by(self, self->count / 2 + 1);
}
