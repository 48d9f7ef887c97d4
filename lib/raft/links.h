/* Which links are known to be down, and so how long to wait for a silent member. This is only a
 * hint that makes failover quicker; safety never rests on it. */
#ifndef RAFT_LINKS_H
#define RAFT_LINKS_H

#include "raft/raft.h"

struct raft_broken_link {
    uint64_t member;
    uint64_t since_us;
};

/* Zeroed, every link is up. When there is no room, the oldest break is forgotten. */
struct raft_links {
    struct raft_broken_link broken[2 * RAFT_MEMBERS_MAX]; /* oldest first */
    size_t broken_count;
    uint64_t excused_until_us; /* until then, silence alone is no reason to give up */
};

void raft_links_set(struct raft_links *self, uint64_t member, bool up, uint64_t now_us);
bool raft_links_is_up(const struct raft_links *self, uint64_t member);

/* When to give up on a member that was last heard at `heard_us`. */
uint64_t raft_links_give_up_us(const struct raft_links *self, const struct raft_options *options,
                               uint64_t member, uint64_t heard_us);

#endif
