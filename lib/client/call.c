/* One request or question of a client: its times, and its outcome when no answer settles it. */
#include "client/call.h"

#include "base/backoff.h"
#include "base/limits.h"

#define DEFAULT_TIMEOUT_US (10 * SECOND_US)

/* kvd gets this much less time than we have, as its error says more than ours could. */
#define MARGIN_MAX_US (250 * MILLISECOND_US)

/* A kvd that is cut off from the others would hold a request for all the time it is given. So it
 * gets this much, doubled at each refusal, and then the next kvd has its turn. */
#define FIRST_SLICE_US (3 * SECOND_US)
#define SLICE_MAX_US (96 * SECOND_US)

#define FIRST_PAUSE_US (10 * MILLISECOND_US)
#define PAUSE_MAX_US (320 * MILLISECOND_US)

enum {
    MARGIN_DIVISOR = 10,
    SLICE_US_PER_BYTE = 1,

    /* Each attempt waits anew, so a call that keeps failing must not get time without end. */
    TIMED_WAITS_MAX = 3,
};

uint64_t *call_number_in(void *message)
{
    const ProtobufCFieldDescriptor *field = protobuf_c_message_descriptor_get_field_by_name(
        ((ProtobufCMessage *)message)->descriptor, "call");

    return field != NULL ? (uint64_t *)((uint8_t *)message + field->offset) : NULL;
}

struct call *call_create(const struct call *start, uint32_t timeout_ms, uint64_t now_us)
{
    struct call *self = arena_copy(arena_retain(start->arena), start, sizeof(*start));
    uint64_t timeout_us =
        timeout_ms > 0 ? min_u64(timeout_ms, TIMEOUT_MAX_MS) * MILLISECOND_US : DEFAULT_TIMEOUT_US;

    self->started_us = now_us;
    self->deadline_us = self->is_invalid ? 0 : now_us + timeout_us;
    self->timeout_us = timeout_us;
    self->margin_us = min_u64(timeout_us / MARGIN_DIVISOR, MARGIN_MAX_US);
    return self;
}

/* An attempt with no time for its answer could only turn "not applied" into "unknown". */
bool call_is_due(const struct call *self, uint64_t now_us)
{
    return now_us >= self->not_before_us && now_us + self->margin_us < self->deadline_us;
}

static uint32_t attempt_timeout_ms(const struct call *self, uint64_t now_us)
{
    uint64_t slice_us = backoff_us(FIRST_SLICE_US, SLICE_MAX_US, self->refusals) +
                        self->size_bytes * SLICE_US_PER_BYTE;
    uint64_t left_us = self->deadline_us - self->margin_us - now_us;

    return (uint32_t)max_u64(min_u64(slice_us, left_us) / MILLISECOND_US, 1);
}

void call_begin_attempt(struct call *self, uint64_t number, uint64_t now_us)
{
    self->number = number;
    self->is_denied = false;
    if (self->request != NULL) {
        self->request->call = number;
        self->request->timeout_ms = attempt_timeout_ms(self, now_us);
    } else {
        *call_number_in(self->message) = number;
    }
}

void call_note_waiting(struct call *self, uint64_t wait_ms, uint64_t now_us)
{
    if (wait_ms == 0 || wait_ms > INT64_MAX / MILLISECOND_US) {
        self->deadline_us = NEVER;
    } else if (self->waits++ < TIMED_WAITS_MAX) {
        self->deadline_us = now_us + wait_ms * MILLISECOND_US + self->timeout_us;
    }
}

void call_stop_waiting(struct call *self, uint64_t now_us)
{
    self->deadline_us = now_us + self->timeout_us;
}

bool call_pause(struct call *self, struct prng *prng, uint64_t now_us)
{
    uint64_t pause_us = backoff_us(FIRST_PAUSE_US, PAUSE_MAX_US, self->refusals++);

    self->not_before_us = now_us + pause_us + prng_below(prng, pause_us);
    return self->not_before_us + 2 * self->margin_us < self->deadline_us;
}

Reply *call_unanswered_reply(const struct call *self)
{
    Reply *reply = message_create(&reply__descriptor, self->arena);

    reply->message = (char *)self->problem;
    if (self->is_invalid) {
        reply->status = REPLY__STATUS__BAD_REQUEST;
    } else if (self->writes && self->in_doubt) {
        reply->status = REPLY__STATUS__UNKNOWN;
    } else {
        reply->status = self->is_denied ? REPLY__STATUS__DENIED : REPLY__STATUS__UNAVAILABLE;
    }
    return reply;
}
