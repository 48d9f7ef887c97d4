/* A whole Raft group on a simulated network, run from one seed in steps of a millisecond. After
 * every event it checks the properties of the dissertation's figure 3.2, leases and rounds. */
#ifndef TESTS_SUPPORT_RAFT_GROUP_H
#define TESTS_SUPPORT_RAFT_GROUP_H

#include "base/prng.h"
#include "tests/support/raft_safety.h"

struct group_node {
    struct raft_host host;
    uint32_t rank;
    uint64_t clock_per_mille; /* its clock's rate */
    uint64_t flush_us;        /* how long a flush takes */
    uint64_t flush_end_us;
    size_t flushing_count;
};

struct group_weather {
    uint64_t loss_percent;
    uint64_t duplicate_percent;
    uint64_t straggler_percent; /* these take up to two election timeouts */
    uint64_t jitter_us;         /* without any, messages keep their order */
};

struct group {
    struct arena *arena;
    struct prng prng;
    uint64_t now_us;
    struct group_node nodes[GROUP_MEMBERS + 1]; /* by member id */
    struct safety safety;

    struct group_weather weather;
    bool cut[GROUP_MEMBERS + 1][GROUP_MEMBERS + 1]; /* from, to */
    struct packet *in_flight;                       /* soonest first */
    size_t snapshots_installed;
};

/* Members 1 to `voters` found the group, ranked in that order; the rest start blank. */
struct group *group_create(unsigned voters, uint64_t seed);
void group_destroy(struct group *self);

void group_run(struct group *self, uint64_t duration_us);

/* Runs until a leader other than `except` has committed in its term, and returns it. */
uint64_t group_await_leader(struct group *self, uint64_t except);

/* Takes a member's output; needed after calling the replica directly. */
void group_step(struct group *self, uint64_t member);

/* The running leader with the highest term, or 0. */
uint64_t group_leader(const struct group *self);

struct raft *group_raft(const struct group *self, uint64_t member);
const struct raft_status *group_status(const struct group *self, uint64_t member);
uint64_t group_clock_us(const struct group *self, uint64_t member);

uint64_t group_propose(struct group *self, uint64_t leader);

/* The others see the member's links break, and come back. */
void group_crash(struct group *self, uint64_t member);
void group_restart(struct group *self, uint64_t member);

/* Silently, in both directions. */
void group_isolate(struct group *self, uint64_t member);
void group_heal(struct group *self);

/* Whether a leader has committed its whole log, and all its members have applied it. */
bool group_has_converged(const struct group *self);

#endif
