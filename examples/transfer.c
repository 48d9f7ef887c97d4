/* Moves money between two accounts, counts with many requests in flight, and fills a list.
 *
 *     cc transfer.c $(pkg-config --cflags --libs ringvote) -o transfer && ./transfer [SERVERS]
 */
#include <inttypes.h>
#include <ringvote.h>
#include <stdio.h>

static bool transfer(struct rv_client *client, const char *from, const char *to, int64_t amount)
{
    struct rv_txn *txn = rv_txn_create();
    size_t debit = rv_txn_add(txn, rv_text(from), -amount, 0, INT64_MAX);
    rv_txn_add(txn, rv_text(to), amount, INT64_MIN, INT64_MAX);

    enum rv_status status = rv_run(client, txn);
    if (status == RV_OK) {
        printf("%s has %" PRId64 " left\n", from, rv_txn_result(txn, debit)->number);
    } else {
        printf("%s: %s\n", status == RV_UNKNOWN ? "in doubt" : "not moved", rv_txn_message(txn));
    }
    rv_txn_destroy(txn);
    return status == RV_OK || status == RV_FAILED;
}

static void on_counted(void *context, struct rv_txn *txn)
{
    *(int *)context += rv_txn_status(txn) == RV_OK;
    rv_txn_destroy(txn);
}

static void count_visits(struct rv_client *client, int visits)
{
    int counted = 0;

    for (int i = 0; i < visits; i++) {
        struct rv_txn *txn = rv_txn_create();
        rv_txn_add(txn, rv_text("visits"), 1, INT64_MIN, INT64_MAX);
        while (rv_submit(client, txn, on_counted, &counted) == RV_BUSY) {
            rv_poll(client, -1);
        }
    }
    rv_drain(client);
    printf("counted %d visits\n", counted);
}

static bool copy_balance(void *context, const struct rv_result *const *values, struct rv_txn *txn)
{
    rv_txn_put(txn, rv_text(context), values[0]->value, 0);
    return values[0]->found;
}

/* Any Redis command on keys can be called. */
static void note_and_list(struct rv_client *client, const char *note)
{
    const struct rv_bytes push[] = {rv_text("RPUSH"), rv_text("notes"), rv_text(note)};
    const struct rv_bytes range[] = {rv_text("LRANGE"), rv_text("notes"), rv_text("0"),
                                     rv_text("-1")};
    const struct rv_reply *reply = NULL;

    if (rv_call(client, push, 3, &reply) != RV_OK || rv_call(client, range, 4, &reply) != RV_OK) {
        printf("no notes: %s\n", rv_txn_message(rv_last(client)));
        return;
    }
    for (size_t i = 0; i < reply->count; i++) {
        struct rv_bytes text = reply->items[i]->text;
        printf("note %zu: %.*s\n", i + 1, (int)text.size, (const char *)text.data);
    }
}

int main(int argc, char **argv)
{
    struct rv_options options = RV_OPTIONS_INIT;
    char error[256];

    options.servers = argc > 1 ? argv[1] : NULL;
    struct rv_client *client = rv_open(&options, error, sizeof(error));
    if (client == NULL) {
        fprintf(stderr, "%s\n", error);
        return 1;
    }

    const struct rv_bytes alice = rv_text("alice");
    bool good = rv_put(client, alice, rv_text("100")) == RV_OK &&
                transfer(client, "alice", "bob", 70) && transfer(client, "alice", "bob", 80) &&
                rv_update(client, &alice, 1, copy_balance, "audit") == RV_OK;
    if (good) {
        count_visits(client, 2000);
        note_and_list(client, "alice paid bob");
    } else {
        fprintf(stderr, "%s\n", rv_txn_message(rv_last(client)));
    }
    rv_close(client);
    return good ? 0 : 1;
}
