/* A program written for release 1.0.0, and compiled with its header. It logs in over TLS, repeats
 * a transfer with a token, and lists the accounts.
 *
 *     release_client SERVERS AUTHORITY USER PASSWORD TOKEN
 */
#include <inttypes.h>
#include <ringvote.h>
#include <stdio.h>

enum {
    SERVERS = 1,
    AUTHORITY,
    USER,
    PASSWORD,
    TOKEN,
    ARGUMENT_COUNT,

    ERROR_BYTES = 256,
};

static bool transfer(struct rv_client *client, const char *token)
{
    struct rv_txn *txn = rv_txn_create();

    rv_txn_add(txn, rv_text("shop:payer"), -1, INT64_MIN, INT64_MAX);
    size_t credit = rv_txn_add(txn, rv_text("shop:payee"), 1, INT64_MIN, INT64_MAX);
    rv_txn_set_token(txn, token);

    bool done = rv_run(client, txn) == RV_OK;
    if (done) {
        printf("transfer %" PRId64 "\n", rv_txn_result(txn, credit)->number);
    } else {
        fprintf(stderr, "%s\n", rv_txn_message(txn));
    }
    rv_txn_destroy(txn);
    return done;
}

static bool list_accounts(struct rv_client *client)
{
    struct rv_scan *scan = rv_scan_open(client, rv_text("shop:pay"), true, RV_READ_STRONG);
    const struct rv_result *item;
    enum rv_status status;

    while ((status = rv_scan_next(scan, &item)) == RV_OK) {
        printf("%.*s %.*s\n", (int)item->key.size, (const char *)item->key.data,
               (int)item->value.size, (const char *)item->value.data);
    }
    rv_scan_close(scan);
    return status == RV_NOT_FOUND;
}

int main(int argc, char **argv)
{
    struct rv_options options = RV_OPTIONS_INIT;
    char error[ERROR_BYTES];

    if (argc != ARGUMENT_COUNT) {
        return 2;
    }
    options.servers = argv[SERVERS];
    options.authority = argv[AUTHORITY];
    options.user = argv[USER];
    options.password = argv[PASSWORD];

    struct rv_client *client = rv_open(&options, error, sizeof(error));
    if (client == NULL) {
        fprintf(stderr, "%s\n", error);
        return 1;
    }

    printf("library %s\n", rv_version());
    bool good = transfer(client, argv[TOKEN]) && list_accounts(client) &&
                rv_put(client, rv_text("elsewhere"), rv_text("x")) == RV_DENIED;
    rv_close(client);
    return good ? 0 : 1;
}
