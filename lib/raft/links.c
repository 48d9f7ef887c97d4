/* Which links are known to be down. */
#include "raft/links.h"

#include "base/memory.h"

/* Returns `broken_count` for a link that is up. */
static size_t position_of(const struct raft_links *self, uint64_t member)
{
    size_t position = 0;

    while (position < self->broken_count && self->broken[position].member != member) {
        position++;
    }
    return position;
}

static void forget(struct raft_links *self, size_t position)
{
    self->broken_count--;
    memmove(self->broken + position, self->broken + position + 1,
            (self->broken_count - position) * sizeof(*self->broken));
}

void raft_links_set(struct raft_links *self, uint64_t member, bool up, uint64_t now_us)
{
    if (up == raft_links_is_up(self, member)) {
        return;
    }
    if (up) {
        forget(self, position_of(self, member));
        return;
    }

    if (self->broken_count == COUNT_OF(self->broken)) {
        forget(self, 0);
    }
    self->broken[self->broken_count++] = (struct raft_broken_link){member, now_us};
}

bool raft_links_is_up(const struct raft_links *self, uint64_t member)
{
    return position_of(self, member) == self->broken_count;
}

uint64_t raft_links_give_up_us(const struct raft_links *self, const struct raft_options *options,
                               uint64_t member, uint64_t heard_us)
{
    size_t position = position_of(self, member);
    uint64_t latest_us = max_u64(heard_us + options->election_us, self->excused_until_us);

    if (position == self->broken_count) {
        return latest_us;
    }

    /* Not before the break was seen, or followers that see it late would all campaign together. */
    uint64_t seen_us = self->broken[position].since_us;
    return min_u64(latest_us, max_u64(heard_us + options->lease_us, seen_us));
}
