/* The limits on one run of a script. */
#include "command/scripts/script_run.h"

#include "command/remote_txn.h"
#include "command/scripts/engine.h"

/* What a script gets on an event loop: a millisecond or two. The steps decide, the same way on each
 * daemon. The clock is only for instructions that take far longer than a step. */
#define ALLOWED_STEPS UINT64_C(250000)
#define ALLOWED_BYTES (4 * MIB)
#define ALLOWED_US (25 * MILLISECOND_US)

/* For all the scripts of a turn, far below an election's timeout. A request's work does not show
 * the time of many short ones, nor that of making an interpreter. */
#define TURN_US (150 * MILLISECOND_US)

#define SLICE_US MILLISECOND_US

/* Less time than this is not held against a request's work. */
#define UNCHARGED_US (2 * MILLISECOND_US)

enum {
    WORK_PER_STEP = 8,
    WORK_PER_US = 500,
    STEPS_PER_US = 1000, /* more than a machine does; it ends a run where the clock stands still */
};

static struct script_engine *engine_of(const struct script_run *self)
{
    return self->call->txn->source.scripts;
}

static uint64_t now_us(const struct script_run *self)
{
    return engine_of(self)->now_us(engine_of(self)->host);
}

/* Returns false. */
static bool fail(struct script_run *self, Failure__Reason reason)
{
    if (kv_is_sound(self->call->txn)) {
        self->call->txn->trouble = reason;
    }
    return false;
}

static bool fail_for_memory(struct script_run *self)
{
    return fail(self, self->meter.memory_bytes < engine_of(self)->memory_bytes
                          ? FAILURE__REASON__ELSEWHERE
                          : FAILURE__REASON__SCRIPT_MEMORY);
}

/* The work bounds what all the scripts of a request take together. */
static bool spend_allowance(struct script_run *self)
{
    struct kv_txn *txn = self->call->txn;
    uint64_t slow_us = self->used_us - min_u64(UNCHARGED_US, self->used_us);
    uint64_t work = max_u64(self->steps * WORK_PER_STEP, slow_us * WORK_PER_US);
    uint64_t new_work = work - self->charged_work;

    if (self->steps > ALLOWED_STEPS || self->used_us > ALLOWED_US ||
        txn->cost.of[COST_WORK] + new_work > COST_WORK_MAX / 4) {
        return fail(self, FAILURE__REASON__ELSEWHERE);
    }
    self->charged_work = work;
    return kv_charge(txn, COST_WORK, new_work);
}

static bool spend_slice(struct script_run *self, uint64_t steps, uint64_t took_us)
{
    struct long_run *long_run = self->long_run;

    long_run->used_us += max_u64(took_us, steps / STEPS_PER_US);
    if (long_run->used_us >= long_run->pauses_at_us) {
        fiber_pause(long_run->fiber);
        long_run->pauses_at_us = long_run->used_us + SLICE_US;
        self->checked_us = now_us(self);
    }

    if (long_run->kills != engine_of(self)->kills) {
        return fail(self, FAILURE__REASON__SCRIPT_KILLED);
    }
    if (long_run->used_us > engine_of(self)->time_us) {
        return fail(self, FAILURE__REASON__SCRIPT_TIME);
    }

    /* This run will be thrown away. It goes on only to find out what else it lacks. */
    self->steps_after_miss += remote_txn_has_missed(self->call->txn) ? steps : 0;
    return self->steps_after_miss <= ALLOWED_STEPS * 4 || fail(self, FAILURE__REASON__ELSEWHERE);
}

static bool spend(struct meter *meter, uint64_t steps)
{
    struct script_run *self = (struct script_run *)meter;
    uint64_t checked_us = now_us(self);
    uint64_t took_us = checked_us - self->checked_us;

    self->checked_us = checked_us;
    self->used_us += took_us;
    self->steps += steps;

    /* What its commands have read and written stays in the transaction's arena. */
    if (arena_size(self->call->txn->arena) - self->arena_bytes > meter->memory_bytes) {
        return fail_for_memory(self);
    }
    return self->long_run != NULL ? spend_slice(self, steps, took_us) : spend_allowance(self);
}

void script_run_execute(struct script_run *self, lua_CFunction body)
{
    struct script_engine *engine = engine_of(self);

    self->long_run = remote_txn_long_run(self->call->txn);
    if (engine == NULL || (self->long_run == NULL && engine->turn_used_us > TURN_US)) {
        fail(self, FAILURE__REASON__ELSEWHERE);
    }
    if (engine == NULL || !kv_is_sound(self->call->txn)) {
        return;
    }

    uint64_t began_us = now_us(self);
    struct sandbox *sandbox = script_engine_borrow(engine);
    self->meter = (struct meter){
        .spend = spend,
        .memory_bytes = min_u64(engine->memory_bytes, self->long_run ? SIZE_MAX : ALLOWED_BYTES),
    };
    self->checked_us = began_us;
    self->arena_bytes = arena_size(self->call->txn->arena);

    if (sandbox_run(sandbox, &self->meter, body) == SANDBOX_OUT_OF_MEMORY) {
        fail_for_memory(self);
    }
    script_engine_return(engine, sandbox);
    engine->turn_used_us += self->long_run == NULL ? now_us(self) - began_us : 0;
}
