/* A failure is a read: some order of the jobs that were applied must lead to what it found. */
#include "tests/sim/conditions.h"

#include <inttypes.h>

/* What was done to one key: surely before a job, or possibly. */
struct past {
    int64_t lowest_balance;
    int64_t most_puts;
    int64_t least_puts;
    int64_t most_deletes;
    int64_t least_deletes;
};

static void add_op(struct past *past, const Op *op, bool is_sure)
{
    if (op->kind == OP__KIND__ADD && (is_sure || op->number < 0)) {
        past->lowest_balance += op->number;
    } else if (op->kind == OP__KIND__PUT) {
        past->most_puts++;
        past->least_puts += is_sure;
    } else if (op->kind == OP__KIND__DEL) {
        past->most_deletes++;
        past->least_deletes += is_sure;
    }
}

static struct past past_of(const struct job *job, Bytes key, struct job *const *jobs, size_t count)
{
    struct past past = {0};

    for (size_t i = 0; i < count && jobs[i]->invoked_us <= job->completed_us; i++) {
        const struct job *other = jobs[i];
        bool was_applied = other->fate == FATE_DONE || other->fate == FATE_UNKNOWN;
        bool is_sure = other->fate == FATE_DONE && other->completed_us < job->invoked_us;

        for (size_t step = 0; was_applied && step < other->request->n_ops; step++) {
            if (bytes_equal(other->request->ops[step]->key, key)) {
                add_op(&past, other->request->ops[step], is_sure);
            }
        }
    }
    return past;
}

/* The puts and deletes of one place of the baton take turns, unless a RENAME comes between. */
static bool could_fail(const Op *op, struct past past, const struct shape *shape)
{
    if (key_parse(op->key).kind == KEY_ACCOUNT) {
        return past.lowest_balance + op->number < op->min;
    }
    if (key_parse(op->key).kind != KEY_BATON || shape->with_renamer) {
        return true;
    }
    return op->kind == OP__KIND__CHECK_ABSENT ? past.most_puts > past.least_deletes
                                              : past.most_deletes >= past.least_puts;
}

void conditions_check(struct timeline *timeline, const struct shape *shape, struct job *const *jobs,
                      size_t job_count)
{
    for (size_t i = 0; i < job_count; i++) {
        if (jobs[i]->fate != FATE_FAILED) {
            continue;
        }

        uint32_t position = jobs[i]->reply->failure->op;
        const Op *op = jobs[i]->request->ops[position];
        if (!could_fail(op, past_of(jobs[i], op->key, jobs, job_count), shape)) {
            timeline_fail(timeline,
                          "honest errors: job %" PRIu64 " failed at operation %u, which held "
                          "throughout",
                          jobs[i]->number, position);
        }
    }
}
