/* Turns tasks into libringvote's transactions, and submits the next as each one ends. */
#include "cli/commands/bench/native_load.h"

#include "base/invariant.h"
#include "base/memory.h"

struct caller {
    struct rv_client *client;
    const struct trial_plan *plan;
    struct trial *trial;
    struct task task;
};

static void on_end(void *context, struct rv_txn *txn);

static void add_operations(const struct caller *self, size_t position, struct rv_txn *txn)
{
    const struct task *task = &self->task;
    uint8_t room[KEY_TEXT_BYTES];
    Bytes name = dataset_key(self->plan->dataset, task->family, task->keys[position], room);
    struct rv_bytes key = {name.data, name.len};

    if (task->is_reading) {
        rv_txn_get(txn, key);
    } else if (task->kind == TASK_DEL) {
        rv_txn_del(txn, key);
    } else if (task->kind == TASK_INCR) {
        rv_txn_add(txn, key, 1, INT64_MIN, INT64_MAX);
    } else {
        if (task->kind == TASK_TRANSFER) {
            rv_txn_check_version(txn, key, task->versions[position]);
        }
        Bytes value = dataset_value(self->plan->dataset, task->numbers[position]);
        rv_txn_put(txn, key, (struct rv_bytes){value.data, value.len}, 0);
    }
}

static void submit_step(struct caller *self)
{
    struct rv_txn *txn = rv_txn_create();

    for (size_t i = 0; i < task_key_count(self->task.kind); i++) {
        add_operations(self, i, txn);
    }
    if (self->task.is_reading) {
        rv_txn_set_read(txn, self->plan->read);
    }

    enum rv_status status = rv_submit(self->client, txn, on_end, self);
    INVARIANT(status == RV_OK);
}

static struct step_outcome take_outcome(struct task *task, const struct rv_txn *txn)
{
    if (rv_txn_status(txn) == RV_FAILED && rv_txn_failure(txn, NULL) == RV_FAILURE_CONDITION) {
        return (struct step_outcome){.conflicted = true};
    }
    if (rv_txn_status(txn) != RV_OK) {
        return (struct step_outcome){.error = rv_txn_message(txn)};
    }

    const char *error = NULL;
    for (size_t i = 0; task->is_reading && error == NULL && i < task_key_count(task->kind); i++) {
        const struct rv_result *result = rv_txn_result(txn, i);
        Bytes value = bytes_of(result->value.data, result->value.size);

        task->versions[i] = result->version;
        error = trial_take_value(task, i, result->found, value);
    }
    return (struct step_outcome){.error = error};
}

static void on_end(void *context, struct rv_txn *txn)
{
    struct caller *self = context;
    bool goes_on = trial_end_step(self->trial, &self->task, take_outcome(&self->task, txn));

    rv_txn_destroy(txn);
    if (goes_on || trial_next(self->trial, &self->task)) {
        submit_step(self);
    }
}

void native_load_run(struct rv_client *client, const struct trial_plan *plan, struct trial *trial)
{
    struct caller *callers = memory_zeroed(plan->clients, sizeof(*callers));

    trial_start(trial);
    for (size_t i = 0; i < plan->clients; i++) {
        callers[i] = (struct caller){.client = client, .plan = plan, .trial = trial};
        if (trial_next(trial, &callers[i].task)) {
            submit_step(&callers[i]);
        }
    }

    while (rv_in_flight(client) > 0) {
        rv_poll(client, TRIAL_TICK_MS);
        trial_tick(trial);
    }
    free(callers);
}
