/* Who belongs to a group (chapter 4). A membership counts from the moment it is in the log. */
#ifndef RAFT_MEMBERSHIP_H
#define RAFT_MEMBERSHIP_H

#include "raft/raft.h"

bool raft_is_voter(const Membership *membership, uint64_t member);

/* Voters first, then learners. */
size_t raft_member_count(const Membership *membership);
uint64_t raft_member_at(const Membership *membership, size_t position);

/* It has a voter, at most RAFT_MEMBERS_MAX members, and no id that is 0 or there twice. */
bool raft_membership_is_valid(const Membership *membership);

/* Whether at most one voter comes or goes, so that any two majorities overlap (§4.1). */
bool raft_membership_is_one_step(const Membership *from, const Membership *to);

/* One membership of the log, and through `previous` all before it, back to that of the base. */
struct raft_membership {
    const Membership *members;
    uint64_t index;
    struct raft_membership *previous;
    struct arena *arena;
};

/* Each returns the latest membership afterwards. `latest` may be NULL; `members` is copied. */
struct raft_membership *raft_membership_push(struct raft_membership *latest, uint64_t index,
                                             const Membership *members);
struct raft_membership *raft_membership_roll_back(struct raft_membership *latest,
                                                  uint64_t last_index);

/* Frees those that were replaced at or before `base_index`. */
void raft_membership_compact(struct raft_membership *latest, uint64_t base_index);

/* Frees them all. */
void raft_membership_destroy(struct raft_membership *latest);

#endif
