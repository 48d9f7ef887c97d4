/* The worst duration of each second in which something was slow. */
#include "kvd/latency_history.h"

#include <string.h>

#include "base/units.h"

void latency_history_add(struct latency_history *self, struct latency_sample sample)
{
    self->worst_ms = max_u64(self->worst_ms, sample.duration_ms);

    if (self->count > 0 && self->samples[self->count - 1].time_s == sample.time_s) {
        struct latency_sample *latest = &self->samples[self->count - 1];

        latest->duration_ms = max_u64(latest->duration_ms, sample.duration_ms);
        return;
    }
    if (self->count == LATENCY_SAMPLES_MAX) {
        memmove(self->samples, self->samples + 1, --self->count * sizeof(sample));
    }
    self->samples[self->count++] = sample;
}
