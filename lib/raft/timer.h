/* The election timer (§3.4), and the promise behind a leader's lease (§4.2.3, §6.4.1). */
#ifndef RAFT_TIMER_H
#define RAFT_TIMER_H

#include "base/prng.h"
#include "raft/links.h"

/* What a replica that does not lead is waiting for. */
enum raft_wait {
    RAFT_WAIT_NEW_GROUP, /* the first election, which is rank 0's */
    RAFT_WAIT_RESTART,   /* a leader that may be out there */
    RAFT_WAIT_MEMBER,    /* its leader, or the candidate that has its vote */
    RAFT_WAIT_RETRY,     /* the outcome of its own campaign */
    RAFT_WAIT_NOTHING,
};

struct raft_timer {
    const struct raft_options *options;
    const struct raft_links *links;
    struct prng prng;
    uint32_t rank;

    enum raft_wait wait;
    uint64_t member;
    uint64_t since_us;
    uint64_t jitter_us;

    uint64_t promised_to;
    uint64_t promise_end_us;
    uint64_t restart_promise_end_us; /* what it may have promised, to anyone, before a restart */
};

void raft_timer_init(struct raft_timer *self, const struct raft_options *options,
                     const struct raft_links *links, bool is_new_group, uint64_t now_us);

/* `member` matters only to RAFT_WAIT_MEMBER. */
void raft_timer_reset(struct raft_timer *self, enum raft_wait wait, uint64_t member,
                      uint64_t now_us);

/* Waits for the leader anew, and promises to help elect no other for `lease_us`. */
void raft_timer_heard_leader(struct raft_timer *self, uint64_t leader, uint64_t now_us);

/* Whether a vote for this candidate could break a lease. */
bool raft_timer_promise_forbids(const struct raft_timer *self, uint64_t candidate, uint64_t now_us);

/* When to campaign. It is never within a promise. */
uint64_t raft_timer_deadline_us(const struct raft_timer *self);

#endif
