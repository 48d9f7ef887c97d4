/* Get, put, del, add and call, each as a transaction of one operation. */
#include "client/client.h"

/* The arguments may point into the previous transaction, so that is dropped only now. */
static enum rv_status run_as_last(struct rv_client *client, struct rv_txn *txn)
{
    client_set_last(client, txn);
    return rv_run(client, txn);
}

static enum rv_status unless_absent(enum rv_status status, const struct rv_txn *txn)
{
    return status == RV_OK && !rv_txn_result(txn, 0)->found ? RV_NOT_FOUND : status;
}

enum rv_status rv_get(struct rv_client *client, struct rv_bytes key, struct rv_bytes *value)
{
    struct rv_txn *txn = rv_txn_create();
    rv_txn_get(txn, key);

    enum rv_status status = run_as_last(client, txn);
    *value = status == RV_OK ? rv_txn_result(txn, 0)->value : rv_text("");
    return unless_absent(status, txn);
}

enum rv_status rv_put(struct rv_client *client, struct rv_bytes key, struct rv_bytes value)
{
    struct rv_txn *txn = rv_txn_create();

    rv_txn_put(txn, key, value, 0);
    return run_as_last(client, txn);
}

enum rv_status rv_del(struct rv_client *client, struct rv_bytes key)
{
    struct rv_txn *txn = rv_txn_create();

    rv_txn_del(txn, key);
    return unless_absent(run_as_last(client, txn), txn);
}

enum rv_status rv_add(struct rv_client *client, struct rv_bytes key, int64_t delta, int64_t *sum)
{
    struct rv_txn *txn = rv_txn_create();
    rv_txn_add(txn, key, delta, INT64_MIN, INT64_MAX);

    enum rv_status status = run_as_last(client, txn);
    if (status == RV_OK && sum != NULL) {
        *sum = rv_txn_result(txn, 0)->number;
    }
    return status;
}

enum rv_status rv_call(struct rv_client *client, const struct rv_bytes *words, size_t count,
                       const struct rv_reply **reply)
{
    struct rv_txn *txn = rv_txn_create();
    rv_txn_call(txn, words, count);

    enum rv_status status = run_as_last(client, txn);
    *reply = status == RV_OK ? rv_txn_result(txn, 0)->reply : NULL;
    return status;
}
