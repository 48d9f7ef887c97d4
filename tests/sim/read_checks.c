/* Checks all that users read. The history checker judges the lists. */
#include "tests/sim/read_checks.h"

#include <inttypes.h>

#include "base/invariant.h"
#include "history/history.h"
#include "types/number.h"

/* How far the cluster's time may be off while its clocks drift and its gossip is late. */
#define EXPIRY_SLACK_US (2 * SECOND_US)

struct read_checks {
    struct timeline *timeline;
    bool time_was_right;
    struct arena *arena;
    struct job *const *jobs;
    size_t job_count;

    uint64_t baton_since_us;
    uint64_t *seen_expired_us; /* by the job that wrote the key, from 0 */
};

static void expect(const struct read_checks *self, bool holds, const struct job *job,
                   const char *saw)
{
    if (!holds) {
        timeline_fail(self->timeline, "job %" PRIu64 " saw %s", job->number, saw);
    }
}

static int64_t number_in(Bytes text)
{
    int64_t number = 0;

    INVARIANT(number_parse_integer(text, &number));
    return number;
}

int64_t result_number(const Result *result)
{
    return result->found ? number_in(result->value) : 0;
}

static struct history_op list_read(Bytes text, uint64_t key, struct arena *arena)
{
    uint64_t *list = arena_allocate(arena, text.len * sizeof(*list) / 2);
    size_t count = 0;

    for (size_t start = 0, end = 0; end < text.len; end++) {
        if (text.data[end] == ',') {
            list[count++] = (uint64_t)number_in(bytes_of(text.data + start, end - start));
            start = end + 1;
        }
    }
    return (struct history_op){HISTORY_READ, key, 0, list, count};
}

/* A condition that held is a read too. */
static size_t list_steps(const struct job *job, struct history_op *steps, struct arena *arena)
{
    size_t count = 0;

    for (size_t i = 0; i < job->request->n_ops; i++) {
        const Op *op = job->request->ops[i];
        struct key key = key_parse(op->key);

        if (key.kind == KEY_LIST && op->kind == OP__KIND__APPEND) {
            uint64_t element = (uint64_t)number_in(bytes_of(op->value.data, op->value.len - 1));
            steps[count++] = (struct history_op){HISTORY_APPEND, key.family, element, NULL, 0};
        } else if (key.kind == KEY_LIST && job->fate == FATE_DONE) {
            Bytes seen = op->kind == OP__KIND__GET ? job->reply->results[i]->value : op->value;
            steps[count++] = list_read(seen, key.family, arena);
        }
    }
    return count;
}

static void add_to_history(struct history *history, const struct job *job, struct arena *arena)
{
    static const enum history_outcome outcomes[] = {[FATE_NOT_APPLIED] = HISTORY_FAILED,
                                                    [FATE_UNKNOWN] = HISTORY_UNKNOWN,
                                                    [FATE_DONE] = HISTORY_OK,
                                                    [FATE_FAILED] = HISTORY_FAILED};
    struct history_op *steps = arena_allocate(arena, job->request->n_ops * sizeof(*steps));
    size_t count = list_steps(job, steps, arena);
    struct history_transaction transaction = {
        job->number, outcomes[job->fate], job->invoked_us, job->completed_us, steps, count};

    if (job->request->read != REQUEST__READ__STALE) {
        history_add(history, &transaction);
        return;
    }

    /* Each part of a stale read shows its key as it was at some time since the beginning. */
    transaction.invoked_us = 0;
    transaction.op_count = 1;
    for (size_t i = 0; i < count; i++) {
        transaction.ops = &steps[i];
        history_add(history, &transaction);
    }
}

/* Its user had read the list as the condition names it, and lists only grow. So the condition has
 * seen the appends of at least one more job, which were there by the time of the reply. */
static void add_failed_condition(const struct read_checks *self, struct history *history,
                                 const struct job *job)
{
    const Op *op = job->request->ops[job->reply->failure->op];
    const struct job *last = self->jobs[self->job_count - 1];
    size_t position = 0;

    if (key_parse(op->key).kind != KEY_LIST) {
        return;
    }
    while (!bytes_equal(last->request->ops[position]->key, op->key)) {
        position++;
    }

    uint64_t family = key_parse(op->key).family;
    struct history_op read = list_read(last->reply->results[position]->value, family, self->arena);
    size_t named_count = list_read(op->value, family, self->arena).list_count;

    expect(self, read.list_count > named_count, job, "a condition fail that always held");

    size_t seen_count = named_count + 1;
    while (seen_count < read.list_count &&
           read.list[seen_count] / ELEMENTS_PER_JOB == read.list[named_count] / ELEMENTS_PER_JOB) {
        seen_count++;
    }
    read.list_count = seen_count;
    history_add(history, &(struct history_transaction){job->number, HISTORY_OK, 0,
                                                       job->completed_us, &read, 1});
}

static void check_lists(const struct read_checks *self)
{
    struct history *history = history_create();
    struct history_verdict verdict;

    for (size_t i = 0; i < self->job_count; i++) {
        add_to_history(history, self->jobs[i], self->arena);
        if (self->jobs[i]->fate == FATE_FAILED) {
            add_failed_condition(self, history, self->jobs[i]);
        }
    }
    if (!history_check(history, &verdict)) {
        timeline_fail(self->timeline, "strict serializability: %s: %s",
                      history_anomaly_name(verdict.anomaly), verdict.explanation);
    }
    history_destroy(history);
}

/* Whoever reads one account, or one place of the baton, reads them all. */
static void check_totals(const struct read_checks *self, const struct job *job)
{
    int64_t total = 0;
    size_t places = 0;
    size_t batons = 0;

    for (size_t i = 0; i < job->request->n_ops; i++) {
        const Result *result = job->reply->results[i];
        enum key_kind kind = key_parse(job->request->ops[i]->key).kind;
        bool reads = job->request->ops[i]->kind == OP__KIND__GET;

        if (reads && kind == KEY_ACCOUNT) {
            expect(self, result_number(result) >= ACCOUNT_MIN, job, "a balance below its bound");
            total += result_number(result);
        } else if (reads && kind == KEY_BATON) {
            places++;
            batons += result->found ? 1 : 0;
        }
    }

    expect(self, total == 0, job, "balances that do not add up");
    expect(self, batons <= 1, job, "more than one baton");
    expect(self, batons == 1 || places == 0 || job->invoked_us <= self->baton_since_us, job,
           "no baton");
}

static void check_expiry(const struct read_checks *self, const struct job *job, struct key key,
                         bool found)
{
    const struct job *writer = self->jobs[key.job - 1];

    if (writer->fate != FATE_DONE || writer->completed_us >= job->invoked_us) {
        return;
    }
    expect(self, !found || job->invoked_us <= self->seen_expired_us[key.job - 1], job,
           "a key that had already been seen to expire");

    if (self->time_was_right) {
        uint64_t ttl_ms = (uint64_t)writer->request->ops[0]->expiry_ms;
        uint64_t expired_us = writer->completed_us + ttl_ms * MILLISECOND_US + EXPIRY_SLACK_US;

        expect(self, found || ttl_ms != LONG_TTL_MS, job, "a key expire far too early");
        expect(self, !found || job->invoked_us < expired_us || !job->in_calm, job,
               "a key long after its expiry");
    }
}

static bool page_has(const Result *page, Bytes key)
{
    for (size_t i = 0; i < page->n_items; i++) {
        if (bytes_equal(page->items[i]->key, key)) {
            return true;
        }
    }
    return page->more && bytes_compare(key, page->value) >= 0;
}

static void check_scan(const struct read_checks *self, const struct job *job, Bytes prefix,
                       const Result *page)
{
    for (size_t i = 1; i < page->n_items; i++) {
        expect(self, bytes_compare(page->items[i - 1]->key, page->items[i]->key) < 0, job,
               "a scan out of order");
    }

    for (size_t i = 0; i < job->number; i++) {
        const struct job *earlier = self->jobs[i];
        bool precedes = earlier->fate == FATE_DONE && earlier->completed_us < job->invoked_us;

        for (size_t step = 0; precedes && step < earlier->request->n_ops; step++) {
            const Op *op = earlier->request->ops[step];
            if (op->kind == OP__KIND__ADD && bytes_start_with(op->key, prefix)) {
                expect(self, page_has(page, op->key), job, "a scan that misses a key");
            }
        }
    }
}

static void check_job(const struct read_checks *self, const struct job *job)
{
    check_totals(self, job);
    for (size_t i = 0; i < job->request->n_ops; i++) {
        const Op *op = job->request->ops[i];

        if (op->kind == OP__KIND__SCAN) {
            check_scan(self, job, op->key, job->reply->results[i]);
        } else if (op->kind == OP__KIND__GET && key_parse(op->key).kind == KEY_EXPIRING) {
            check_expiry(self, job, key_parse(op->key), job->reply->results[i]->found);
        }
    }
}

/* Notes from when on the baton is known to exist, and each expiring key to be gone. */
static void note_milestones(struct read_checks *self, const struct job *job)
{
    for (size_t i = 0; i < job->request->n_ops; i++) {
        const Op *op = job->request->ops[i];
        struct key key = key_parse(op->key);

        if (key.kind == KEY_BATON && op->kind == OP__KIND__PUT) {
            self->baton_since_us = min_u64(self->baton_since_us, job->completed_us);
        } else if (key.kind == KEY_EXPIRING && op->kind == OP__KIND__GET &&
                   !job->reply->results[i]->found &&
                   self->jobs[key.job - 1]->completed_us < job->invoked_us) {
            uint64_t *seen_us = &self->seen_expired_us[key.job - 1];
            *seen_us = min_u64(*seen_us, job->completed_us);
        }
    }
}

void read_checks_check(struct timeline *timeline, bool time_was_right, struct job *const *jobs,
                       size_t job_count)
{
    struct read_checks self = {timeline, time_was_right, arena_create(), jobs, job_count, NEVER,
                               NULL};

    self.seen_expired_us = arena_allocate(self.arena, job_count * sizeof(uint64_t));
    for (size_t i = 0; i < job_count; i++) {
        self.seen_expired_us[i] = NEVER;
        if (jobs[i]->fate == FATE_DONE) {
            note_milestones(&self, jobs[i]);
        }
    }

    check_lists(&self);
    for (size_t i = 0; i < job_count; i++) {
        if (jobs[i]->fate == FATE_DONE) {
            check_job(&self, jobs[i]);
        }
    }
    arena_release(self.arena);
}
