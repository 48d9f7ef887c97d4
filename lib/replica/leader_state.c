/* What a leader knows of the entries that it has appended in its term and not yet applied. */
#include "replica/leader_state.h"

#include "base/memory.h"

struct leader_state *leader_state_create(uint64_t term, const Applied *applied, uint64_t now_us)
{
    struct leader_state *self = memory_allocate(sizeof(*self));

    *self = (struct leader_state){
        .term = term,
        .forgotten_index = applied->index,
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

uint64_t leader_state_key_count_after(const struct leader_state *self,
                                      const struct proposal *proposal)
{
    const Changes *changes = proposal->changes;

    if (changes == NULL) {
        return self->key_count;
    }
    return (changes->clear ? 0 : self->key_count) + (uint64_t)changes->key_delta;
}

void leader_state_note_proposed(struct leader_state *self, uint64_t key_count, enum step step)
{
    self->key_count = key_count;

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

/* A pending row that was applied says the same as the overlay, and does no harm. So they go in one
 * pass, once they are those of half of the entries, and none is looked up. */
void leader_state_note_applied(struct leader_state *self, uint64_t index, uint64_t last_index)
{
    if (index > self->forgotten_index && index - self->forgotten_index >= last_index - index) {
        layer_forget(&self->pending, index);
        self->forgotten_index = index;
    }
}
