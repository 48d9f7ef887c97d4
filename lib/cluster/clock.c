/* The cluster's time. */
#include "cluster/clock.h"

#include "base/memory.h"
#include "base/units.h"

/* A silent worker's clock still counts for this long. */
#define SAMPLE_KEPT_US (60 * SECOND_US)

/* Clocks this close agree. */
#define AGREEMENT_US (2 * SECOND_US)

/* The only clock of a one-node cluster is believed once a jump has lasted this long. */
#define LONE_JUMP_US (600 * SECOND_US)

struct sample {
    int64_t offset_us;
    uint64_t heard_us;
};

void cluster_clock_hear(struct cluster_clock *self, uint32_t node, uint64_t wall_us,
                        uint64_t cluster_us, uint64_t now_us)
{
    struct sample *sample = table_get(&self->samples, node);

    if (sample == NULL) {
        sample = memory_allocate(sizeof(*sample));
        table_put(&self->samples, node, sample);
    }
    *sample = (struct sample){.offset_us = (int64_t)(wall_us - now_us), .heard_us = now_us};
    cluster_clock_inherit(self, cluster_us, now_us);
}

void cluster_clock_inherit(struct cluster_clock *self, uint64_t cluster_us, uint64_t now_us)
{
    if (!self->settled && cluster_us != 0) {
        self->offset_us = (int64_t)(cluster_us - now_us);
        self->settled = true;
    }
}

void cluster_clock_forget(struct cluster_clock *self, uint32_t node)
{
    free(table_remove(&self->samples, node));
}

static int compare_offsets(const void *a, const void *b)
{
    int64_t left = *(const int64_t *)a;
    int64_t right = *(const int64_t *)b;

    return (left > right) - (left < right);
}

/* Unsigned, because a peer's clock may say anything. */
static uint64_t distance(int64_t a, int64_t b)
{
    return a > b ? (uint64_t)a - (uint64_t)b : (uint64_t)b - (uint64_t)a;
}

static void follow_lone_clock(struct cluster_clock *self, int64_t offset_us, uint64_t now_us)
{
    if (self->settled && distance(offset_us, self->offset_us) > AGREEMENT_US) {
        if (self->jumped_at_us == 0) {
            self->jumped_at_us = now_us;
        }
        if (now_us - self->jumped_at_us < LONE_JUMP_US) {
            return;
        }
    }
    self->offset_us = offset_us;
    self->settled = true;
    self->jumped_at_us = 0;
}

/* An even number of clocks has two medians. The estimate so far breaks the tie; without one, the
 * earlier wins, because a key that expires late can still expire. */
static void follow_median(struct cluster_clock *self, const int64_t *sorted, size_t count,
                          bool is_majority)
{
    int64_t early = sorted[(count - 1) / 2];
    int64_t late = sorted[count / 2];

    if (!self->settled) {
        self->offset_us = early;
        self->settled = is_majority && distance(early, late) <= AGREEMENT_US;
    } else if (is_majority) {
        bool late_is_closer = distance(late, self->offset_us) < distance(early, self->offset_us);
        self->offset_us = late_is_closer ? late : early;
    }
}

void cluster_clock_update(struct cluster_clock *self, size_t node_count, uint64_t now_us)
{
    int64_t *offsets = memory_zeroed(self->samples.count, sizeof(*offsets));
    size_t count = 0;
    size_t position = 0;

    for (const struct sample *sample; (sample = table_next(&self->samples, &position)) != NULL;) {
        if (now_us - sample->heard_us < SAMPLE_KEPT_US) {
            offsets[count++] = sample->offset_us;
        }
    }
    qsort(offsets, count, sizeof(*offsets), compare_offsets);

    if (count == 1 && node_count == 1) {
        follow_lone_clock(self, offsets[0], now_us);
    } else if (count > 0) {
        follow_median(self, offsets, count, 2 * count > node_count);
    }
    free(offsets);
}

uint64_t cluster_clock_read(const struct cluster_clock *self, uint64_t now_us, uint64_t own_wall_us)
{
    return self->settled || self->samples.count > 0 ? now_us + (uint64_t)self->offset_us
                                                    : own_wall_us;
}

void cluster_clock_release(struct cluster_clock *self)
{
    size_t position = 0;

    for (struct sample *sample; (sample = table_next(&self->samples, &position)) != NULL;) {
        free(sample);
    }
    table_release(&self->samples);
}
