/* What a leader knows of the entries that it has appended in its term and not yet applied. */
#ifndef REPLICA_LEADER_STATE_H
#define REPLICA_LEADER_STATE_H

#include "replica/effects.h"
#include "replica/journal.h"

/* How soon the latest entries should be stored and sent. */
enum flush_priority {
    FLUSH_PRIORITY_NONE,  /* there are none */
    FLUSH_PRIORITY_LATER, /* nobody waits for them, so they can share a flush that others cause */
    FLUSH_PRIORITY_NOW,
};

struct leader_state {
    uint64_t term;
    struct layer pending;     /* marked with the indexes of their entries */
    uint64_t forgotten_index; /* it has nothing of the entries up to here */
    uint64_t key_count;
    uint64_t first_uptime_ms;
    uint64_t started_us;
    uint64_t log_limit; /* see replica_limit_log() */

    /* Of the entries that are not in the journal yet. */
    enum flush_priority priority;
    bool has_step[STEP_COUNT];
};

struct leader_state *leader_state_create(uint64_t term, const Applied *applied, uint64_t now_us);

/* NULL is allowed. */
void leader_state_destroy(struct leader_state *self);

uint64_t leader_state_uptime_ms(const struct leader_state *self, uint64_t now_us);

/* The number of keys once the proposal, and all before it, are applied. */
uint64_t leader_state_key_count_after(const struct leader_state *self,
                                      const struct proposal *proposal);

/* An entry's way: into the log, with all before it into the journal, and into the overlay. */
void leader_state_note_proposed(struct leader_state *self, uint64_t key_count, enum step step);
void leader_state_note_journaled(struct leader_state *self, struct journal *journal);
void leader_state_note_applied(struct leader_state *self, uint64_t index, uint64_t last_index);

#endif
