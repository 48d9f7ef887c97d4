/* Checks that each job was applied as often as its user was told: once, or not at all. */
#include "tests/sim/history_recorder.h"

#include <inttypes.h>

#include "base/memory.h"
#include "command/op.h"
#include "tests/sim/conditions.h"
#include "tests/sim/read_checks.h"

struct history_recorder {
    struct timeline *timeline;
    const struct shape *shape;
    struct arena *arena;
    struct job **jobs;
    size_t job_count;
};

struct history_recorder *history_recorder_create(struct timeline *timeline,
                                                 const struct shape *shape)
{
    struct history_recorder *self = memory_allocate(sizeof(*self));

    *self =
        (struct history_recorder){.timeline = timeline, .shape = shape, .arena = arena_create()};
    return self;
}

void history_recorder_destroy(struct history_recorder *self)
{
    arena_release(self->arena);
    free(self);
}

void history_recorder_on_call(struct history_recorder *self, struct job *job)
{
    if (job->number > self->job_count) {
        ARENA_APPEND(self->arena, self->jobs, self->job_count, job);
    }
}

static bool say_the_same(const Reply *a, const Reply *b, struct arena *arena)
{
    if (a->status != b->status || a->n_results != b->n_results) {
        return false;
    }
    if (a->status == REPLY__STATUS__FAILED &&
        (a->failure->reason != b->failure->reason || a->failure->op != b->failure->op)) {
        return false;
    }
    for (size_t i = 0; i < a->n_results; i++) {
        if (!bytes_equal(message_pack(a->results[i], arena), message_pack(b->results[i], arena))) {
            return false;
        }
    }
    return true;
}

static void on_outcome(struct history_recorder *self, struct job *job, const Reply *reply,
                       struct arena *arena)
{
    if (job->reply == NULL) {
        arena_depend_on(self->arena, arena);
        job->reply = reply;
        job->completed_us = self->timeline->now_us;
        job->fate = reply->status == REPLY__STATUS__DONE ? FATE_DONE : FATE_FAILED;
    } else if (!say_the_same(job->reply, reply, self->arena)) {
        timeline_fail(self->timeline, "once: a repeat of job %" PRIu64 " got another reply",
                      job->number);
    }
}

/* Only a condition or a bound that the user set may fail a job: contention never does. */
static void check_failure(const struct history_recorder *self, const struct job *job,
                          const Failure *failure)
{
    const Op *op = failure->op < job->request->n_ops ? job->request->ops[failure->op] : NULL;
    bool is_condition =
        op != NULL && op->kind >= OP__KIND__CHECK_VALUE && op->kind <= OP__KIND__CHECK_UNCHANGED;
    bool is_bounded = op != NULL && (op->flags & OP__FLAG__HAS_MIN) != 0;

    if (!(failure->reason == FAILURE__REASON__CONDITION && is_condition) &&
        !(failure->reason == FAILURE__REASON__BELOW_MIN && is_bounded)) {
        timeline_fail(self->timeline, "honest errors: job %" PRIu64 " failed at operation %u: %s",
                      job->number, failure->op, failure_text(failure->reason));
    }
}

void history_recorder_on_reply(struct history_recorder *self, struct job *job,
                               const Request *request, const Reply *reply, struct arena *arena)
{
    switch (reply->status) {
    case REPLY__STATUS__DONE:
        on_outcome(self, job, reply, arena);
        break;
    case REPLY__STATUS__FAILED:
        if (reply->failure->reason != FAILURE__REASON__DISK_FULL) {
            check_failure(self, job, reply->failure);
            on_outcome(self, job, reply, arena);
        }
        break;
    case REPLY__STATUS__UNKNOWN:
        if (reply->applied &&
            self->shape->settings.large_replies_max_bytes == LARGE_REPLIES_MAX_BYTES) {
            timeline_fail(self->timeline,
                          "once: the reply to job %" PRIu64
                          " was dropped while its user could ask for it",
                          job->number);
        }
        job->was_told_applied |= reply->applied;
        job->request->id = message_copy(request->id, self->arena);
        job->fate = job->reply == NULL ? FATE_UNKNOWN : job->fate;
        break;
    case REPLY__STATUS__UNAVAILABLE:
        break;
    default:
        timeline_fail(self->timeline, "job %" PRIu64 " was refused: %s", job->number,
                      reply->message);
    }
}

static const Result *final_value(const struct job *last, Bytes key)
{
    size_t position = 0;

    while (!bytes_equal(last->request->ops[position]->key, key)) {
        position++;
    }
    return last->reply->results[position];
}

/* From the job's markers. */
static bool was_applied(const struct history_recorder *self, const struct job *job,
                        const struct job *last)
{
    size_t counts[2] = {0};

    for (size_t i = 0; i < job->request->n_ops; i++) {
        const Op *op = job->request->ops[i];
        if (op->kind != OP__KIND__ADD || key_parse(op->key).kind != KEY_MARKER) {
            continue;
        }

        int64_t times = result_number(final_value(last, op->key));
        if (times != 0 && times != 1) {
            timeline_fail(self->timeline, "once: job %" PRIu64 " was applied %" PRId64 " times",
                          job->number, times);
        }
        counts[times]++;
    }

    if (counts[0] > 0 && counts[1] > 0) {
        timeline_fail(self->timeline, "atomicity: job %" PRIu64 " was applied in part",
                      job->number);
    }
    return counts[1] > 0;
}

/* Afterwards, a job whose fate is UNKNOWN is one that was applied. */
static void settle_fate(const struct history_recorder *self, struct job *job,
                        const struct job *last)
{
    bool applied = was_applied(self, job, last);

    if ((job->fate == FATE_DONE || job->was_told_applied) && !applied) {
        timeline_fail(self->timeline, "durability: job %" PRIu64 " was acknowledged and is lost",
                      job->number);
    }
    if (job->fate != FATE_DONE && job->fate != FATE_UNKNOWN && applied) {
        timeline_fail(self->timeline,
                      "honest errors: job %" PRIu64 " was applied, but its user was told not",
                      job->number);
    }
    if (job->fate == FATE_UNKNOWN && !applied) {
        job->fate = FATE_NOT_APPLIED;
    }
}

static void check_sum(const struct history_recorder *self, Bytes key, const struct job *last)
{
    int64_t sum = 0;

    for (size_t i = 0; i < self->job_count; i++) {
        const struct job *job = self->jobs[i];
        bool applied = job->fate == FATE_DONE || job->fate == FATE_UNKNOWN;

        for (size_t step = 0; applied && step < job->request->n_ops; step++) {
            const Op *op = job->request->ops[step];
            sum += op->kind == OP__KIND__ADD && bytes_equal(op->key, key) ? op->number : 0;
        }
    }

    int64_t found = result_number(final_value(last, key));
    if (found != sum) {
        timeline_fail(self->timeline,
                      "%.*s is %" PRId64 ", but what was applied adds up to %" PRId64, (int)key.len,
                      key.data, found, sum);
    }
}

void history_recorder_close(struct history_recorder *self, bool time_was_right)
{
    const struct job *last = self->jobs[self->job_count - 1];

    for (size_t i = 0; i < self->job_count; i++) {
        if (ops_write(self->jobs[i]->request->ops, self->jobs[i]->request->n_ops)) {
            settle_fate(self, self->jobs[i], last);
        }
    }
    for (unsigned family = 0; family < self->shape->families; family++) {
        check_sum(self, key_format((struct key){KEY_ACCOUNT, family, 0}, self->arena), last);
        check_sum(self, key_format((struct key){KEY_COUNTER, family, 0}, self->arena), last);
    }
    conditions_check(self->timeline, self->shape, self->jobs, self->job_count);
    read_checks_check(self->timeline, time_was_right, self->jobs, self->job_count);
}
