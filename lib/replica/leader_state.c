/* What a leader knows of the entries that it has appended in its term and not yet applied. */
#include "replica/leader_state.h"

#include "base/memory.h"

struct leader_state *leader_state_create(uint64_t term, const Applied *applied, uint64_t now_us)
{
    struct leader_state *self = memory_allocate(sizeof(*self));

    *self = (struct leader_state){
        .term = term,
        .key_count = applied->key_count,
        .first_uptime_ms = applied->uptime_ms,
        .started_us = now_us,
    };
    return self;
}

void leader_state_destroy(struct leader_state *self)
{
    if (self != NULL) {
        layer_release(&self->pending);
        free(self);
    }
}

uint64_t leader_state_uptime_ms(const struct leader_state *self, uint64_t now_us)
{
    return self->first_uptime_ms + (now_us - self->started_us) / MILLISECOND_US;
}

Effects leader_state_effects_of(const struct leader_state *self, const Changes *changes,
                                uint64_t now_us)
{
    Effects effects = EFFECTS__INIT;

    effects.clear = changes->clear;
    effects.ranges = changes->ranges;
    effects.n_ranges = changes->n_ranges;
    effects.restore = changes->restore;
    effects.restoring = changes->restoring;
    effects.rows = changes->rows;
    effects.n_rows = changes->n_rows;
    effects.key_count = (changes->clear ? 0 : self->key_count) + (uint64_t)changes->key_delta;
    effects.uptime_ms = leader_state_uptime_ms(self, now_us);
    return effects;
}

void leader_state_note_proposed(struct leader_state *self, const Effects *effects, uint64_t index,
                                enum step step)
{
    self->key_count = effects->key_count;
    layer_delete(&self->pending, DELETIONS_OF(effects), index);
    for (size_t i = 0; i < effects->n_rows; i++) {
        layer_put(&self->pending, effects->rows[i], index);
    }

    /* The client has its answer before these. Whoever needs them after all hurries them. */
    bool can_wait = step == STEP_JOURNAL_OUTCOME || step == STEP_JOURNAL_FORGET;
    self->priority = can_wait && self->priority != FLUSH_PRIORITY_NOW ? FLUSH_PRIORITY_LATER
                                                                      : FLUSH_PRIORITY_NOW;
    self->has_step[step] = true;
}

void leader_state_note_journaled(struct leader_state *self, struct journal *journal)
{
    for (enum step step = 0; self->priority != FLUSH_PRIORITY_NONE && step < STEP_COUNT; step++) {
        if (self->has_step[step]) {
            journal_note_step(journal, step);
        }
        self->has_step[step] = false;
    }
    self->priority = FLUSH_PRIORITY_NONE;
}

/* What a later entry has not overwritten is in the overlay now. */
void leader_state_note_applied(struct leader_state *self, const Effects *effects, uint64_t index)
{
    struct layer *pending = &self->pending;

    layer_forget(pending, DELETIONS_OF(effects), index);
    for (size_t i = 0; i < effects->n_rows; i++) {
        struct rowset *rows = &pending->spaces[effects->rows[i]->space];
        const struct rowset_row *row = rowset_get(rows, effects->rows[i]->key);
        if (row != NULL && row->mark == index) {
            rowset_remove(rows, effects->rows[i]->key);
        }
    }
}
