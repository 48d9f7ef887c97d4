/* The kinds of job, a function for each. */
#include "tests/sim/workload.h"

#include <inttypes.h>

#include "base/checksum.h"
#include "base/memory.h"
#include "command/op.h"
#include "ring/map.h"

enum {
    STEPS_MAX = 4,
    TRANSFER_MAX = 15,
    SHORT_TTL_MAX_MS = 1500,
    RECENT_JOBS = 8,
    KIND_COUNT = 10,
};

struct workload {
    struct timeline *timeline;
    const struct shape *shape;
    struct arena *arena;
    unsigned weights[KIND_COUNT];

    struct job **jobs;
    size_t job_count;

    /* What users believe, rightly or not. */
    Bytes lists[SHAPE_FAMILIES_MAX];
    bool baton_exists;
    unsigned baton_family;
    Bytes *expiring_keys;
    size_t expiring_key_count;
};

static unsigned any_family(struct workload *self)
{
    return timeline_pick(self->timeline, self->shape->families);
}

static unsigned other_family(struct workload *self, unsigned family)
{
    unsigned families = self->shape->families;

    return (family + 1 + timeline_pick(self->timeline, families - 1)) % families;
}

static Op *add_op_on(struct workload *self, struct job *job, Op__Kind kind, Bytes key)
{
    Op *op = message_create(&op__descriptor, self->arena);

    op->kind = kind;
    op->key = key;
    ARENA_APPEND(self->arena, job->request->ops, job->request->n_ops, op);
    return op;
}

static Op *add_op(struct workload *self, struct job *job, Op__Kind kind, enum key_kind key_kind,
                  unsigned family)
{
    return add_op_on(self, job, kind, key_format((struct key){key_kind, family, 0}, self->arena));
}

static void set_value(Op *op, Bytes value)
{
    op->value = value;
    op->checksum = checksum_of(value);
}

static void add_append(struct workload *self, struct job *job, unsigned family)
{
    uint64_t element = job->number * ELEMENTS_PER_JOB + job->request->n_ops;

    set_value(add_op(self, job, OP__KIND__APPEND, KEY_LIST, family),
              bytes_of_text(arena_print(self->arena, "%" PRIu64 ",", element)));
}

static void add_scan(struct workload *self, struct job *job, unsigned family)
{
    Op *op = add_op(self, job, OP__KIND__SCAN, KEY_MARKER, family);

    op->shard = ring_shard_of(op->key, self->shape->settings.shards);
}

static void add_to_all(struct workload *self, struct job *job, Op__Kind kind,
                       enum key_kind key_kind)
{
    for (unsigned family = 0; family < self->shape->families; family++) {
        add_op(self, job, kind, key_kind, family);
    }
}

static void change_lists(struct workload *self, struct job *job)
{
    for (unsigned steps = 1 + timeline_pick(self->timeline, STEPS_MAX); steps > 0; steps--) {
        if (timeline_one_in(self->timeline, 3)) {
            add_op(self, job, OP__KIND__GET, KEY_LIST, any_family(self));
        } else {
            add_append(self, job, any_family(self));
        }
    }
}

static void check_list(struct workload *self, struct job *job, unsigned family)
{
    if (self->lists[family].len > 0) {
        set_value(add_op(self, job, OP__KIND__CHECK_VALUE, KEY_LIST, family), self->lists[family]);
    } else {
        add_op(self, job, OP__KIND__CHECK_ABSENT, KEY_LIST, family);
    }
}

/* The shard that only checks must hold its lock too, or two of these make a write skew. With two
 * conditions that both fail in the end, a repeat must still name the one that failed at first. */
static void append_if_unchanged(struct workload *self, struct job *job)
{
    unsigned checked = any_family(self);

    check_list(self, job, checked);
    if (timeline_one_in(self->timeline, 4)) {
        check_list(self, job, other_family(self, checked));
    }
    add_append(self, job, other_family(self, checked));
}

static void transfer(struct workload *self, struct job *job)
{
    unsigned from = any_family(self);
    int64_t amount = 1 + timeline_pick(self->timeline, TRANSFER_MAX);
    Op *debit = add_op(self, job, OP__KIND__ADD, KEY_ACCOUNT, from);

    debit->number = -amount;
    debit->min = ACCOUNT_MIN;
    debit->flags = OP__FLAG__HAS_MIN;
    add_op(self, job, OP__KIND__ADD, KEY_ACCOUNT, other_family(self, from))->number = amount;
}

static void count(struct workload *self, struct job *job)
{
    for (unsigned steps = 1 + timeline_pick(self->timeline, 2); steps > 0; steps--) {
        add_op(self, job, OP__KIND__ADD, KEY_COUNTER, any_family(self))->number = 1;
    }
    if (timeline_one_in(self->timeline, 8)) {
        add_scan(self, job, any_family(self));
    }
}

static void pass_baton(struct workload *self, struct job *job)
{
    if (self->baton_exists) {
        add_op(self, job, OP__KIND__CHECK_EXISTS, KEY_BATON, self->baton_family);
        add_op(self, job, OP__KIND__DEL, KEY_BATON, self->baton_family);
    } else {
        add_to_all(self, job, OP__KIND__CHECK_ABSENT, KEY_BATON);
    }
    set_value(add_op(self, job, OP__KIND__PUT, KEY_BATON, other_family(self, self->baton_family)),
              bytes_of_text("baton"));
}

static void put_expiring(struct workload *self, struct job *job)
{
    Bytes key = key_format((struct key){KEY_EXPIRING, any_family(self), job->number}, self->arena);
    Op *op = add_op_on(self, job, OP__KIND__PUT, key);

    set_value(op, bytes_of_text("soon gone"));
    op->expiry_ms = timeline_one_in(self->timeline, 4)
                        ? LONG_TTL_MS
                        : 1 + timeline_pick(self->timeline, SHORT_TTL_MAX_MS);
    ARENA_APPEND(self->arena, self->expiring_keys, self->expiring_key_count, key);
}

/* Often just one, since a follower serves only reads within one shard. */
static void read_lists(struct workload *self, struct job *job)
{
    unsigned steps_max = timeline_one_in(self->timeline, 2) ? 1 : STEPS_MAX;

    for (unsigned steps = 1 + timeline_pick(self->timeline, steps_max); steps > 0; steps--) {
        add_op(self, job, OP__KIND__GET, KEY_LIST, any_family(self));
    }
    if (timeline_one_in(self->timeline, 8)) {
        job->request->read = REQUEST__READ__STALE;
    }
}

static void read_invariants(struct workload *self, struct job *job)
{
    add_to_all(self, job, OP__KIND__GET,
               timeline_one_in(self->timeline, 2) ? KEY_ACCOUNT : KEY_BATON);
}

static void read_expiring(struct workload *self, struct job *job)
{
    size_t keys = self->expiring_key_count;

    for (size_t i = keys - min_u64(keys, STEPS_MAX); i < keys; i++) {
        add_op_on(self, job, OP__KIND__GET, self->expiring_keys[i]);
    }
    add_op(self, job, OP__KIND__GET, KEY_LIST, any_family(self));
}

static void scan(struct workload *self, struct job *job)
{
    add_scan(self, job, any_family(self));
}

static const struct {
    void (*make)(struct workload *self, struct job *job);
    unsigned usual_weight;
} kinds[KIND_COUNT] = {
    {change_lists, 10}, {append_if_unchanged, 5}, {transfer, 4},
    {count, 4},         {pass_baton, 4},          {put_expiring, 2},
    {read_lists, 10},   {read_invariants, 5},     {read_expiring, 2},
    {scan, 1},
};

struct workload *workload_create(struct timeline *timeline, const struct shape *shape)
{
    struct workload *self = memory_allocate(sizeof(*self));

    *self = (struct workload){.timeline = timeline, .shape = shape, .arena = arena_create()};
    for (size_t kind = 0; kind < KIND_COUNT; kind++) {
        self->weights[kind] = kinds[kind].usual_weight * (timeline_one_in(timeline, 3) ? 8 : 1);
    }
    return self;
}

void workload_destroy(struct workload *self)
{
    arena_release(self->arena);
    free(self);
}

static struct job *new_job(struct workload *self)
{
    struct job *job = arena_zeroed(self->arena, 1, sizeof(*job));

    job->number = self->job_count + 1;
    job->request = message_create(&request__descriptor, self->arena);
    job->invoked_us = self->timeline->now_us;
    return job;
}

/* The markers show afterwards whether, where and how often the job was applied. */
static void add_markers(struct workload *self, struct job *job)
{
    unsigned named = 0;
    unsigned written = 0;

    for (size_t i = 0; i < job->request->n_ops; i++) {
        unsigned bit = 1U << key_parse(job->request->ops[i]->key).family;
        named |= bit;
        written |= op_writes(job->request->ops[i]) ? bit : 0;
    }
    job->needs_coordinator = written != 0 && (named & (named - 1)) != 0;

    for (unsigned family = 0; family < self->shape->families; family++) {
        if ((written & 1U << family) != 0) {
            Bytes key = key_format((struct key){KEY_MARKER, family, job->number}, self->arena);
            add_op_on(self, job, OP__KIND__ADD, key)->number = 1;
        }
    }
}

static void give_token(struct workload *self, struct job *job)
{
    RequestId *id = message_create(&request_id__descriptor, self->arena);

    id->session =
        bytes_of(arena_print(self->arena, "token-%010" PRIu64, job->number), SESSION_BYTES);
    id->sequence = 1;
    job->request->id = id;
}

static struct job *make_job(struct workload *self)
{
    struct job *job = new_job(self);

    if (timeline_one_in(self->timeline, 2)) {
        job->request->read = REQUEST__READ__QUORUM;
    }
    kinds[timeline_pick_weighted(self->timeline, self->weights, KIND_COUNT)].make(self, job);
    add_markers(self, job);

    if (ops_write(job->request->ops, job->request->n_ops)) {
        job->request->read = REQUEST__READ__STRONG;
        job->request->trace = timeline_one_in(self->timeline, 20);
        if (timeline_one_in(self->timeline, 3)) {
            give_token(self, job);
        }
    }
    return job;
}

/* NULL if the one picked has no id by which to repeat it. */
static struct job *pick_repeat(struct workload *self)
{
    size_t reach = timeline_one_in(self->timeline, 2) ? RECENT_JOBS : self->job_count;
    size_t back = timeline_pick(self->timeline, min_u64(reach, self->job_count));
    struct job *job = self->jobs[self->job_count - 1 - back];

    return job->request->id != NULL ? job : NULL;
}

struct job *workload_next(struct workload *self, bool with_coordinators)
{
    for (;;) {
        bool repeat = self->job_count > 0 && timeline_one_in(self->timeline, 3);
        struct job *job = repeat ? pick_repeat(self) : make_job(self);

        if (job != NULL && (with_coordinators || !job->needs_coordinator)) {
            if (!repeat) {
                ARENA_APPEND(self->arena, self->jobs, self->job_count, job);
            }
            return job;
        }
    }
}

struct job *workload_read_shared(struct workload *self)
{
    static const enum key_kind shared[] = {KEY_LIST, KEY_ACCOUNT, KEY_COUNTER, KEY_BATON};
    struct job *job = new_job(self);

    for (size_t i = 0; i < COUNT_OF(shared); i++) {
        add_to_all(self, job, OP__KIND__GET, shared[i]);
    }
    ARENA_APPEND(self->arena, self->jobs, self->job_count, job);
    return job;
}

struct job *workload_read_everything(struct workload *self)
{
    struct job *job = workload_read_shared(self);

    for (size_t i = 0; i + 1 < self->job_count; i++) {
        const Request *request = self->jobs[i]->request;

        for (size_t step = 0; step < request->n_ops; step++) {
            if (op_writes(request->ops[step]) && key_parse(request->ops[step]->key).job != 0) {
                add_op_on(self, job, OP__KIND__GET, request->ops[step]->key);
            }
        }
    }
    return job;
}

void workload_learn(struct workload *self, const struct job *job)
{
    for (size_t i = 0; job->fate == FATE_DONE && i < job->request->n_ops; i++) {
        const Op *op = job->request->ops[i];
        const Result *result = job->reply->results[i];
        struct key key = key_parse(op->key);

        if (key.kind == KEY_LIST && op->kind == OP__KIND__GET) {
            self->lists[key.family] = result->value;
        } else if (key.kind == KEY_BATON &&
                   (op->kind == OP__KIND__PUT || (op->kind == OP__KIND__GET && result->found))) {
            self->baton_exists = true;
            self->baton_family = key.family;
        }
    }
}
