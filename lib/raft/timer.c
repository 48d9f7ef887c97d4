/* The election timer, and the promise behind a leader's lease. */
#include "raft/timer.h"

/* Each is so many to a lease. A retry has more jitter, as ranks may be equal and votes split. */
enum {
    RETRIES_PER_LEASE = 2,
    RANKS_PER_LEASE = 8,
    JITTERS_PER_LEASE = 16,
    RETRY_JITTERS_PER_LEASE = 4,
};

void raft_timer_init(struct raft_timer *self, const struct raft_options *options,
                     const struct raft_links *links, bool is_new_group, uint64_t now_us)
{
    *self = (struct raft_timer){
        .options = options,
        .links = links,
        .prng = {options->seed},
        .rank = 1,
        .restart_promise_end_us = is_new_group ? 0 : now_us + options->lease_us,
    };
    raft_timer_reset(self, is_new_group ? RAFT_WAIT_NEW_GROUP : RAFT_WAIT_RESTART, 0, now_us);
}

void raft_timer_reset(struct raft_timer *self, enum raft_wait wait, uint64_t member,
                      uint64_t now_us)
{
    uint64_t parts = wait == RAFT_WAIT_RETRY ? RETRY_JITTERS_PER_LEASE : JITTERS_PER_LEASE;

    self->wait = wait;
    self->member = member;
    self->since_us = now_us;
    self->jitter_us = prng_below(&self->prng, self->options->lease_us / parts + 1);
}

void raft_timer_heard_leader(struct raft_timer *self, uint64_t leader, uint64_t now_us)
{
    raft_timer_reset(self, RAFT_WAIT_MEMBER, leader, now_us);
    self->promised_to = leader;
    self->promise_end_us = now_us + self->options->lease_us;
}

/* A leader that asks for votes has stepped down, and given up its lease. */
bool raft_timer_promise_forbids(const struct raft_timer *self, uint64_t candidate, uint64_t now_us)
{
    return now_us < self->restart_promise_end_us ||
           (now_us < self->promise_end_us && candidate != self->promised_to);
}

static uint64_t wait_end_us(const struct raft_timer *self)
{
    switch (self->wait) {
    case RAFT_WAIT_NEW_GROUP:
        return self->since_us + (self->rank == 0 ? 0 : self->options->election_us);
    case RAFT_WAIT_MEMBER:
        return raft_links_give_up_us(self->links, self->options, self->member, self->since_us);
    case RAFT_WAIT_RETRY:
        return self->since_us + self->options->lease_us / RETRIES_PER_LEASE;
    default:
        return self->since_us;
    }
}

static uint64_t stagger_us(const struct raft_timer *self)
{
    if (self->wait == RAFT_WAIT_NOTHING || (self->wait == RAFT_WAIT_NEW_GROUP && self->rank == 0)) {
        return 0;
    }

    uint64_t steps = min_u64(self->rank, RAFT_MEMBERS_MAX);
    return steps * (self->options->lease_us / RANKS_PER_LEASE) + self->jitter_us;
}

uint64_t raft_timer_deadline_us(const struct raft_timer *self)
{
    uint64_t free_us = max_u64(self->promise_end_us, self->restart_promise_end_us);

    return max_u64(wait_end_us(self), free_us) + stagger_us(self);
}
