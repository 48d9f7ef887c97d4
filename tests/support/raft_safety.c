/* Watches a group's replicas from outside. */
#include "tests/support/raft_safety.h"

#include <check.h>

/* Not ck_assert, each of which costs a write even when it passes. */
static void require(const struct safety *self, bool holds, const char *property, uint64_t member)
{
    if (!holds) {
        ck_abort_msg("seed %lu: member %lu broke %s", self->seed, member, property);
    }
}

static void check_completeness(const struct safety *self, uint64_t leader)
{
    const struct raft *raft = self->hosts[leader]->raft;
    const struct raft_status *status = raft_status(raft);

    for (uint64_t index = status->base_index + 1; index <= self->committed_count; index++) {
        const struct committed_entry *entry = &self->committed[index - 1];
        bool holds = index <= status->last_index && raft_entry(raft, index)->term == entry->term;

        require(self, holds || entry->seen_in_term >= status->term, "leader completeness", leader);
    }
}

void safety_check_leader(struct safety *self, uint64_t member)
{
    const struct raft_status *status = raft_status(self->hosts[member]->raft);
    uint64_t term = status->role == RAFT_LEADER ? status->term : 0;

    if (term != 0 && term != self->leading_term[member]) {
        for (size_t i = 0; i < self->election_count; i++) {
            require(self, self->terms_led[i] != term, "election safety", member);
        }
        ARENA_APPEND(self->arena, self->terms_led, self->election_count, term);
        self->highest_term_led = max_u64(self->highest_term_led, term);
        check_completeness(self, member);
    }
    self->leading_term[member] = term;
}

static bool logs_match(const struct raft *one, const struct raft *other)
{
    uint64_t base_index = max_u64(raft_status(one)->base_index, raft_status(other)->base_index);
    uint64_t last_index = min_u64(raft_status(one)->last_index, raft_status(other)->last_index);
    bool have_met = false;

    for (uint64_t index = last_index; index > base_index; index--) {
        const RaftEntry *ours = raft_entry(one, index);
        const RaftEntry *theirs = raft_entry(other, index);

        have_met = have_met || ours->term == theirs->term;
        if (have_met && (ours->term != theirs->term || !bytes_equal(ours->data, theirs->data))) {
            return false;
        }
    }
    return true;
}

void safety_check_logs(const struct safety *self, uint64_t member)
{
    for (uint64_t other = 1; other <= GROUP_MEMBERS; other++) {
        if (other != member && self->hosts[other]->raft != NULL) {
            require(self, logs_match(self->hosts[member]->raft, self->hosts[other]->raft),
                    "log matching", member);
        }
    }
}

void safety_check_applied(struct safety *self, uint64_t member)
{
    const struct raft_host *host = self->hosts[member];
    uint64_t index = host->machine.base.index;

    if (index == self->committed_count + 1) {
        struct committed_entry entry = {host->machine.base.term, host->machine.chain,
                                        raft_status(host->raft)->term};

        ARENA_APPEND(self->arena, self->committed, self->committed_count, entry);
    }
    require(self,
            index <= self->committed_count &&
                self->committed[index - 1].chain == host->machine.chain,
            "state machine safety", member);
}

void safety_start_round(struct safety *self, uint64_t leader)
{
    struct raft *raft = self->hosts[leader]->raft;
    uint64_t term = raft_status(raft)->term;

    self->rounds[leader] =
        (struct started_round){raft_start_round(raft), term, self->highest_term_led > term};
}

void safety_check_reads(struct safety *self, uint64_t member, uint64_t clock_us)
{
    const struct raft *raft = self->hosts[member]->raft;
    struct started_round *started = &self->rounds[member];

    if (raft == NULL || raft_status(raft)->role != RAFT_LEADER) {
        return;
    }

    const struct raft_status *status = raft_status(raft);

    if (raft_lease_holds(raft, clock_us)) {
        require(self, status->term >= self->highest_term_led, "lease exclusivity", member);
        self->leases_seen++;
    }
    if (started->round != 0 && started->term == status->term &&
        status->confirmed_round >= started->round) {
        require(self, !started->was_deposed, "the promise of a round", member);
        started->round = 0;
        self->rounds_confirmed++;
    }
}
