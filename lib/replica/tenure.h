/* What a leader knows of the entries that it has appended in its term and not yet applied. */
#ifndef REPLICA_TENURE_H
#define REPLICA_TENURE_H

#include "replica/journal.h"
#include "replica/view.h"

/* How soon the latest entries should be stored and sent. */
enum haste {
    HASTE_NONE,  /* there are none */
    HASTE_LATER, /* nobody waits for them, so they can share a flush that others cause */
    HASTE_NOW,
};

struct tenure {
    uint64_t term;
    struct layer pending; /* marked with the indexes of their entries */
    uint64_t key_count;
    uint64_t first_uptime_ms;
    uint64_t started_us;
    uint64_t log_limit; /* see replica_limit_log() */

    /* Of the entries that are not in the journal yet. */
    enum haste haste;
    bool has_step[STEP_COUNT];
};

struct tenure *tenure_create(uint64_t term, const Applied *applied, uint64_t now_us);

/* NULL is allowed. */
void tenure_destroy(struct tenure *self);

uint64_t tenure_uptime_ms(const struct tenure *self, uint64_t now_us);

/* The data of the next entry. It points into the changes. */
Effects tenure_effects_of(const struct tenure *self, const Changes *changes, uint64_t now_us);

/* An entry's way: into the log, with all before it into the journal, and into the overlay. */
void tenure_note_proposed(struct tenure *self, const Effects *effects, uint64_t index,
                          enum step step);
void tenure_note_journaled(struct tenure *self, struct journal *journal);
void tenure_note_applied(struct tenure *self, const Effects *effects, uint64_t index);

#endif
