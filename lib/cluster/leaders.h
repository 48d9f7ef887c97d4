/* Who leads each of a set of groups, going by what the leaders themselves announce. */
#ifndef CLUSTER_LEADERS_H
#define CLUSTER_LEADERS_H

#include "proto/message.h"

struct leader {
    uint32_t node; /* 0 if the leader of `term` has given up */
    uint64_t term;
    bool is_own;           /* this daemon said so itself */
    unsigned older_claims; /* heard since the leader last spoke */
};

/* A zeroed struct knows of none. */
struct leaders {
    struct leader *by_group;
    size_t count;
};

struct leader leaders_get(const struct leaders *self, uint32_t group);

/* A claim for an older term than the one known is ignored. Returns whether anything changed. */
bool leaders_claim(struct leaders *self, uint32_t group, uint32_t node, uint64_t term);
bool leaders_resign(struct leaders *self, uint32_t group, uint32_t node);

/* This daemon's own claim, which holds whatever the term. */
void leaders_claim_own(struct leaders *self, uint32_t group, uint32_t node, uint64_t term);

/* The node leads the groups in its gossip message, which ascend, and no others. A claim for an
 * older term is believed once it has lasted with no word from the newer: a group whose stores went
 * back to an earlier image has gone back in its terms too. */
bool leaders_hear(struct leaders *self, uint32_t node, const Gossip *gossip);

/* Lists the node's groups in a gossip message. */
void leaders_describe(const struct leaders *self, uint32_t node, Gossip *gossip,
                      struct arena *arena);

void leaders_release(struct leaders *self);

#endif
