/* Checks of waiting that need a cluster at rest. */
#include "tests/sim/jobs/calm_checks.h"

#define REPLY_PATIENCE_US (20 * SECOND_US)
#define RETRY_US (500 * MILLISECOND_US)

enum {
    RACES = 3,
    RACE_LATENCIES = 4,
    WAITERS = 4,
    SETTLING_LATENCIES = 10,
    TRIES_MAX = 20,
};

struct one_call {
    const char *command;
    struct job_connection *connection;
    const struct model_reply *reply;
};

unsigned calm_pick_node(const struct calm *self)
{
    unsigned node = timeline_pick(self->timeline, self->world->node_count);

    while (!world_has_place_for(self->world, station_of(node, PEER_KVD))) {
        node = (node + 1) % self->world->node_count;
    }
    return node;
}

static void set_flag(void *context, uint64_t unused)
{
    (void)unused;
    *(bool *)context = true;
}

void calm_let_pass(const struct calm *self, uint64_t duration_us)
{
    bool has_passed = false;

    timeline_after(self->timeline, duration_us, set_flag, &has_passed, 0);
    while (!has_passed && timeline_step(self->timeline)) {
    }
}

void calm_fail(const struct calm *self, const char *command, const struct model_reply *reply)
{
    struct buffer line = {0};

    model_reply_describe(reply, &line);
    timeline_fail(self->timeline, "jobs: %s was answered with %s", command, line.data);
}

static void keep_reply(void *context, const struct model_reply *reply)
{
    ((struct one_call *)context)->reply = reply;
}

static struct one_call *begin_call(const struct calm *self, const char *command)
{
    struct one_call *call = arena_zeroed(self->arena, 1, sizeof(*call));

    call->command = command;
    call->connection =
        job_connection_dial(self->world, calm_pick_node(self), self->arena, keep_reply, call);
    job_connection_send(call->connection, command);
    return call;
}

static const struct model_reply *await_reply(const struct calm *self, struct one_call *call)
{
    uint64_t deadline_us = self->timeline->now_us + REPLY_PATIENCE_US;

    while (call->reply == NULL) {
        if (!timeline_step(self->timeline) || self->timeline->now_us > deadline_us) {
            timeline_fail(self->timeline, "jobs: %s gets no reply in the calm", call->command);
        }
    }
    job_connection_hang_up(call->connection);
    return call->reply;
}

/* News of disks that have room again may still be on its way. */
const struct model_reply *calm_call(const struct calm *self, const char *command)
{
    for (unsigned tries = 1;; tries++) {
        const struct model_reply *reply = await_reply(self, begin_call(self, command));

        if (reply->type != MODEL_ERROR) {
            return reply;
        }
        if (!model_reply_says(reply, "nothing was written") || tries == TRIES_MAX) {
            calm_fail(self, command, reply);
        }
        calm_let_pass(self, RETRY_US);
    }
}

static void expect_element(const struct calm *self, struct one_call *call, const char *element)
{
    const struct model_reply *reply = await_reply(self, call);

    if (reply->count != 2 || !bytes_equal(reply->items[1].text, bytes_of_text(element))) {
        calm_fail(self, arena_print(self->arena, "%s, due %s,", call->command, element), reply);
    }
}

void calm_check_races(const struct calm *self)
{
    uint64_t latency_us = self->world->around.shape->latency_us;

    for (unsigned i = 0; i < RACES; i++) {
        struct one_call *waiter = begin_call(self, "BLPOP {2}raced 0");

        calm_let_pass(self, timeline_between(self->timeline, 0, RACE_LATENCIES * latency_us / 2));
        calm_call(self, "RPUSH {2}raced x");
        expect_element(self, waiter, "x");
    }
}

void calm_check_order(const struct calm *self)
{
    const struct shape *shape = self->world->around.shape;
    struct one_call *waiters[WAITERS];

    for (unsigned i = 0; i < WAITERS; i++) {
        waiters[i] = begin_call(self, "BLPOP {1}ordered {0}unused 0");
        calm_let_pass(self, SETTLING_LATENCIES * (shape->latency_us + shape->flush_us));
    }
    calm_call(self, "RPUSH {1}ordered 0 1 2 3");
    for (unsigned i = 0; i < WAITERS; i++) {
        expect_element(self, waiters[i], arena_print(self->arena, "%u", i));
    }
}
