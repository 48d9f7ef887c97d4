/* The next step from a group's membership towards its target. */
#include "replica/reconcile.h"

#include "ring/map.h"
#include "ring/moves.h"

static bool is_target(const struct situation *self, uint64_t member)
{
    return members_contain(self->placement->target, self->placement->n_target, member);
}

static bool is_rival(const struct situation *self, uint64_t voter)
{
    return members_on_node(self->placement->target, self->placement->n_target,
                           member_node(voter)) != 0;
}

static size_t responsive_voters(const struct situation *self)
{
    size_t count = 0;

    for (size_t i = 0; i < self->membership->n_voters; i++) {
        count += self->voters[i] != STANDING_SILENT;
    }
    return count;
}

static bool all_targets_vote(const struct situation *self)
{
    size_t count = 0;

    for (size_t i = 0; i < self->membership->n_voters; i++) {
        count += is_target(self, self->membership->voters[i]);
    }
    return count == self->placement->n_target;
}

static bool is_majority(size_t some, size_t all)
{
    return 2 * some > all;
}

/* The learners should be the targets that have no voter on their node. */
static bool change_learners(const struct situation *self, struct arena *arena, Membership *next)
{
    const Membership *now = self->membership;
    bool adds = false;

    for (size_t i = 0; i < self->placement->n_target; i++) {
        uint64_t member = self->placement->target[i];

        if (members_on_node(now->voters, now->n_voters, member_node(member)) == 0 &&
            now->n_voters + next->n_learners < RAFT_MEMBERS_MAX) {
            ARENA_APPEND(arena, next->learners, next->n_learners, member);
            adds |= !members_contain(now->learners, now->n_learners, member);
        }
    }
    return adds || next->n_learners != now->n_learners;
}

static bool may_remove(const struct situation *self, size_t position)
{
    const Membership *now = self->membership;
    size_t wanted = self->placement->n_target;
    bool is_silent = self->voters[position] == STANDING_SILENT;
    size_t responsive_left = responsive_voters(self) - !is_silent;

    if (is_target(self, now->voters[position]) ||
        !is_majority(responsive_left, now->n_voters - 1)) {
        return false;
    }

    /* Working copies make way one at a time, each after the last one's successor has its vote. */
    if (is_rival(self, now->voters[position]) && (is_silent || now->n_learners == 0)) {
        return true;
    }
    return all_targets_vote(self) ||
           (now->n_voters > wanted && (is_silent || responsive_left >= wanted));
}

/* The silent go first and the leader last. Returns 0 if none may go. */
static uint64_t next_to_go(const struct situation *self)
{
    uint64_t chosen = 0;

    for (size_t i = 0; i < self->membership->n_voters; i++) {
        if (may_remove(self, i) &&
            (chosen == 0 || chosen == self->leader || self->voters[i] == STANDING_SILENT)) {
            chosen = self->membership->voters[i];
        }
    }
    return chosen;
}

/* Returns 0 if none is ready. */
static uint64_t next_to_promote(const struct situation *self)
{
    if (!is_majority(responsive_voters(self) + 1, self->membership->n_voters + 1)) {
        return 0;
    }
    for (size_t i = 0; i < self->membership->n_learners; i++) {
        if (self->learners[i] == STANDING_CAUGHT_UP) {
            return self->membership->learners[i];
        }
    }
    return 0;
}

static void leave_out(uint64_t *members, size_t *count, uint64_t member)
{
    size_t kept = 0;

    for (size_t i = 0; i < *count; i++) {
        if (members[i] != member) {
            members[kept++] = members[i];
        }
    }
    *count = kept;
}

enum reconcile_step reconcile(const struct situation *situation, struct arena *arena,
                              Membership *next)
{
    const Membership *now = situation->membership;

    /* Members that only an older plan wants may have been deleted by now. */
    if (situation->placement->target_epoch < now->plan_epoch) {
        return RECONCILE_WAIT;
    }

    *next = (Membership)MEMBERSHIP__INIT;
    next->plan_epoch = situation->placement->target_epoch;
    for (size_t i = 0; i < now->n_voters; i++) {
        ARENA_APPEND(arena, next->voters, next->n_voters, now->voters[i]);
    }

    /* A new plan is committed to even if no member can change yet: nodes wait for that. */
    if (change_learners(situation, arena, next) || next->plan_epoch > now->plan_epoch) {
        return RECONCILE_PROPOSE;
    }

    uint64_t leaver = next_to_go(situation);
    if (leaver != 0 && leaver != situation->leader) {
        leave_out(next->voters, &next->n_voters, leaver);
        return RECONCILE_PROPOSE;
    }

    uint64_t learner = next_to_promote(situation);
    if (learner != 0) {
        leave_out(next->learners, &next->n_learners, learner);
        ARENA_APPEND(arena, next->voters, next->n_voters, learner);
        return RECONCILE_PROPOSE;
    }
    return leaver != 0 ? RECONCILE_STEP_ASIDE : RECONCILE_WAIT;
}
