/* Optimistic read-modify-write: read, let the user decide, and commit if nothing has changed. */
#include "base/backoff.h"
#include "base/memory.h"
#include "client/client.h"
#include "client/txn.h"

#define FIRST_BACKOFF_US MILLISECOND_US
#define BACKOFF_MAX_US (64 * MILLISECOND_US)

struct update {
    const struct rv_bytes *keys;
    size_t key_count;
    rv_update_function *function;
    void *context;
};

/* Returns the user's transaction, run or cancelled. Stamps and not versions are checked, since an
 * absent key has version 0 again after it is written and deleted. */
static struct rv_txn *modify(struct rv_client *client, const struct update *update,
                             const struct rv_txn *read)
{
    struct rv_txn *write = rv_txn_create();
    const struct rv_result **values = memory_zeroed(update->key_count, sizeof(*values));

    for (size_t i = 0; i < update->key_count; i++) {
        Op *check = txn_append(write, OP__KIND__CHECK_UNCHANGED, bytes_from_public(update->keys[i]),
                               bytes_of(NULL, 0));
        check->version = txn_raw_result(read, i)->stamp;
        values[i] = rv_txn_result(read, i);
    }

    if (update->function(update->context, values, write)) {
        rv_run(client, write);
    } else {
        txn_refuse(write, RV_CANCELLED, "the update's function declined");
    }
    free(values);
    return write;
}

/* Returns the transaction that decided how this round ended. */
static struct rv_txn *run_round(struct rv_client *client, const struct update *update)
{
    struct rv_txn *read = rv_txn_create();

    for (size_t i = 0; i < update->key_count; i++) {
        rv_txn_get(read, update->keys[i]);
    }
    if (rv_run(client, read) != RV_OK) {
        return read;
    }

    struct rv_txn *write = modify(client, update, read);
    rv_txn_destroy(read);
    return write;
}

static bool lost_race(const struct rv_txn *txn, size_t key_count)
{
    size_t position = 0;

    return rv_txn_failure(txn, &position) == RV_FAILURE_CONDITION && position < key_count;
}

enum rv_status rv_update(struct rv_client *client, const struct rv_bytes *keys, size_t key_count,
                         rv_update_function *function, void *context)
{
    const struct update update = {keys, key_count, function, context};
    uint64_t deadline_us = driver_now_us() + client_timeout_ms(client) * MILLISECOND_US;
    uint64_t lost_races = 0;
    struct rv_txn *txn = run_round(client, &update);

    while (lost_race(txn, key_count) && driver_now_us() < deadline_us) {
        rv_txn_destroy(txn);
        client_pause(client,
                     driver_random() % backoff_us(FIRST_BACKOFF_US, BACKOFF_MAX_US, lost_races++));
        txn = run_round(client, &update);
    }

    if (lost_race(txn, key_count)) {
        txn_refuse(txn, RV_UNAVAILABLE, "others kept changing the keys until the time ran out");
    }
    client_set_last(client, txn);
    return rv_txn_status(txn);
}
