/* Watches a group's replicas from outside, and fails the test when a safety property breaks. */
#ifndef TESTS_SUPPORT_RAFT_SAFETY_H
#define TESTS_SUPPORT_RAFT_SAFETY_H

#include "tests/support/raft_host.h"

enum {
    GROUP_MEMBERS = 5
};

struct committed_entry {
    uint64_t term;
    uint64_t chain;
    uint64_t seen_in_term; /* it was committed in this term or an earlier one */
};

struct started_round {
    uint64_t round; /* 0 if none */
    uint64_t term;
    bool was_deposed; /* a later leader had been elected when it started */
};

struct safety {
    struct arena *arena;
    uint64_t seed;
    const struct raft_host *hosts[GROUP_MEMBERS + 1];

    uint64_t leading_term[GROUP_MEMBERS + 1];
    uint64_t *terms_led;
    size_t election_count;
    uint64_t highest_term_led;

    struct committed_entry *committed; /* the entry at index i is at i - 1 */
    size_t committed_count;

    struct started_round rounds[GROUP_MEMBERS + 1];
    size_t rounds_confirmed;
    size_t leases_seen;
};

/* Election safety and leader completeness. */
void safety_check_leader(struct safety *self, uint64_t member);

/* Log matching, between this member and each other one. */
void safety_check_logs(const struct safety *self, uint64_t member);

/* State machine safety, for the entry that the member has just applied. */
void safety_check_applied(struct safety *self, uint64_t member);

/* No lease holds, and no round is confirmed that started, after a later leader was elected. */
void safety_check_reads(struct safety *self, uint64_t member, uint64_t clock_us);
void safety_start_round(struct safety *self, uint64_t leader);

#endif
