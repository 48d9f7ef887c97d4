/* The simulated time: a binary heap of events. */
#include "tests/sim/timeline.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/checksum.h"
#include "base/memory.h"

enum {
    FIRST_CAPACITY = 256
};

struct event {
    uint64_t at_us;
    uint64_t order;
    event_handler *handler;
    void *context;
    uint64_t argument;
};

struct timeline timeline_begin(uint64_t seed, bool tracing)
{
    struct prng mixer = {seed};

    return (struct timeline){.seed = seed, .prng = {prng_next(&mixer)}, .tracing = tracing};
}

void timeline_release(struct timeline *self)
{
    free(self->heap);
}

static bool precedes(const struct event *a, const struct event *b)
{
    return a->at_us != b->at_us ? a->at_us < b->at_us : a->order < b->order;
}

void timeline_after(struct timeline *self, uint64_t delay_us, event_handler *handler, void *context,
                    uint64_t argument)
{
    if (self->event_count == self->capacity) {
        self->capacity = max_u64(FIRST_CAPACITY, 2 * self->capacity);
        self->heap = memory_resize(self->heap, self->capacity, sizeof(*self->heap));
    }

    struct event event = {self->now_us + delay_us, self->events_scheduled++, handler, context,
                          argument};
    size_t hole = self->event_count++;
    while (hole > 0 && precedes(&event, &self->heap[(hole - 1) / 2])) {
        self->heap[hole] = self->heap[(hole - 1) / 2];
        hole = (hole - 1) / 2;
    }
    self->heap[hole] = event;
}

static struct event take_first(struct timeline *self)
{
    struct event first = self->heap[0];
    struct event last = self->heap[--self->event_count];
    size_t hole = 0;

    for (size_t child = 1; child < self->event_count; child = 2 * hole + 1) {
        if (child + 1 < self->event_count && precedes(&self->heap[child + 1], &self->heap[child])) {
            child++;
        }
        if (!precedes(&self->heap[child], &last)) {
            break;
        }
        self->heap[hole] = self->heap[child];
        hole = child;
    }
    self->heap[hole] = last;
    return first;
}

bool timeline_step(struct timeline *self)
{
    if (self->event_count == 0) {
        return false;
    }

    struct event event = take_first(self);
    self->now_us = event.at_us;
    event.handler(event.context, event.argument);
    return true;
}

uint64_t timeline_between(struct timeline *self, uint64_t low, uint64_t high)
{
    return low + prng_below(&self->prng, high - low + 1);
}

uint64_t timeline_spread(struct timeline *self, uint64_t low, uint64_t high)
{
    unsigned doublings = 1;

    while (low << doublings < high) {
        doublings++;
    }

    uint64_t floor = low << timeline_pick(self, doublings);
    return timeline_between(self, floor, min_u64(2 * floor, high));
}

unsigned timeline_pick(struct timeline *self, size_t count)
{
    return (unsigned)prng_below(&self->prng, count);
}

size_t timeline_pick_weighted(struct timeline *self, const unsigned *weights, size_t count)
{
    size_t chosen = count;
    unsigned total = 0;

    for (size_t i = 0; i < count; i++) {
        total += weights[i];
        if (weights[i] > 0 && timeline_pick(self, total) < weights[i]) {
            chosen = i;
        }
    }
    return chosen;
}

bool timeline_one_in(struct timeline *self, uint64_t odds)
{
    return odds != 0 && prng_below(&self->prng, odds) == 0;
}

void timeline_witness(struct timeline *self, uint64_t tag, Bytes bytes)
{
    struct prng mixer = {self->trace_hash ^ hash_bytes(bytes, 0)};

    self->trace_hash = prng_next(&mixer) + self->now_us + tag;
}

static void print_line(const struct timeline *self, FILE *to, const char *format, va_list arguments)
{
    fprintf(to, "%3" PRIu64 ".%06" PRIu64 " ", self->now_us / SECOND_US, self->now_us % SECOND_US);
    vfprintf(to, format, arguments);
    fputc('\n', to);
}

void timeline_note(const struct timeline *self, const char *format, ...)
{
    if (self->tracing) {
        va_list arguments;

        va_start(arguments, format);
        print_line(self, stdout, format, arguments);
        va_end(arguments);
    }
}

static void print_warning(const struct timeline *self, const char *format, va_list arguments)
{
    fflush(stdout);
    fprintf(stderr, "seed %" PRIu64 " at ", self->seed);
    print_line(self, stderr, format, arguments);
}

void timeline_warn(const struct timeline *self, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_warning(self, format, arguments);
    va_end(arguments);
}

void timeline_fail(const struct timeline *self, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_warning(self, format, arguments);
    va_end(arguments);

    /* Not exit(): a leak checker would bury the message under all that is still allocated. */
    _exit(EXIT_FAILURE);
}
