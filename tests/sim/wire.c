/* Latency, loss, duplication and reordering. */
#include "tests/sim/wire.h"

#include "base/memory.h"

enum {
    UNLUCKY_ODDS = 5
};

static void arrive_on_time(void *context, uint64_t unused)
{
    struct wire *self = context;

    (void)unused;
    self->receiver(self->context, packet_queue_pop(&self->on_time));
}

static void arrive_late(void *context, uint64_t number)
{
    struct wire *self = context;
    struct packet *packet = table_remove(&self->late, number);

    if (packet != NULL) {
        self->receiver(self->context, packet);
    }
}

static void delay_by(struct wire *self, struct packet *packet, uint64_t delay_us)
{
    table_put(&self->late, ++self->late_count, packet);
    timeline_after(self->timeline, delay_us, arrive_late, self, self->late_count);
}

static void delay(struct wire *self, struct packet *packet)
{
    delay_by(self, packet,
             timeline_spread(self->timeline, self->shape->latency_us, WIRE_LATE_MAX_US));
}

static bool befalls(const struct wire *self, const struct packet *packet, uint64_t odds)
{
    bool unlucky = packet->type == self->shape->unlucky_type;

    return !self->healed && timeline_one_in(self->timeline, unlucky ? UNLUCKY_ODDS : odds);
}

void wire_transmit(struct wire *self, struct packet *packet)
{
    struct timeline *timeline = self->timeline;
    const struct shape *shape = self->shape;

    if (packet->delay_us > 0) {
        delay_by(self, packet, packet->delay_us);
        return;
    }
    if (befalls(self, packet, shape->loss_odds)) {
        free(packet);
        return;
    }
    if (befalls(self, packet, shape->duplicate_odds)) {
        delay(self, packet_copy(packet));
    }
    if (befalls(self, packet, shape->delay_odds)) {
        delay(self, packet);
        return;
    }
    if (shape->barrier_latency_us > 0 &&
        (packet->type == MESSAGE_BARRIER || packet->type == MESSAGE_BARRIER_ACK)) {
        delay_by(self, packet,
                 timeline_between(timeline, shape->barrier_latency_us * 3 / 4,
                                  shape->barrier_latency_us));
        return;
    }

    if (self->last_arrival_us < timeline->now_us + shape->latency_us / 4) {
        self->last_arrival_us =
            timeline->now_us + timeline_between(timeline, shape->latency_us / 4, shape->latency_us);
    }
    packet_queue_push(&self->on_time, packet);
    timeline_after(timeline, self->last_arrival_us - timeline->now_us, arrive_on_time, self, 0);
}

/* Whichever of the two events for a late packet comes first delivers it. */
void wire_heal(struct wire *self)
{
    self->healed = true;
    for (uint64_t number = 1; number <= self->late_count; number++) {
        if (table_get(&self->late, number) != NULL) {
            timeline_after(self->timeline, timeline_between(self->timeline, 0, WIRE_HURRIED_MAX_US),
                           arrive_late, self, number);
        }
    }
}

void wire_release(struct wire *self)
{
    table_release(&self->late);
}
