/* Turns what the library says of a request into a message and an exit code. */
#include "cli/verdict.h"

#include <strings.h>

#include "base/memory.h"
#include "cli/output.h"

/* The length of a message without its full stop: kvd's may have one. */
static int phrase_length(const char *message)
{
    size_t length = strlen(message);

    return (int)(length > 0 && message[length - 1] == '.' ? length - 1 : length);
}

static enum exit_code explain_refusal(enum rv_status status, const char *message)
{
    if (status != RV_UNAVAILABLE) {
        return complain(EXIT_USAGE, "%.*s. Nothing was changed.", phrase_length(message), message);
    }
    return complain(EXIT_UNAVAILABLE,
                    "%.*s. Nothing was changed.\nSee `ringvote status`, check --servers, or start "
                    "a cluster with `ringvote local up`.",
                    phrase_length(message), message);
}

enum exit_code verdict_of_read(enum rv_status status, const char *message)
{
    if (status == RV_FAILED) {
        return complain(EXIT_NEGATIVE, "%s.", message);
    }
    return explain_refusal(status, message);
}

static enum exit_code explain_failure(const struct rv_txn *txn)
{
    switch (rv_txn_failure(txn, NULL)) {
    case RV_FAILURE_DISK_FULL:
        return complain(EXIT_UNAVAILABLE,
                        "%s. Nothing was changed.\nDelete keys or make room; `ringvote status` "
                        "names the node.",
                        rv_txn_message(txn));
    case RV_FAILURE_TOKEN_REUSED:
        return complain(EXIT_USAGE, "%s. Nothing was changed.\nGive each request its own token.",
                        rv_txn_message(txn));
    case RV_FAILURE_VALUE_TOO_LARGE:
    case RV_FAILURE_TXN_TOO_LARGE:
        return explain_refusal(RV_BAD_REQUEST, rv_txn_message(txn));
    default:
        return EXIT_NEGATIVE;
    }
}

enum exit_code verdict_run(const struct invocation *invocation, struct rv_txn *txn)
{
    enum rv_read read = RV_READ_STRONG;
    if (!option_read(invocation, &read)) {
        return EXIT_USAGE;
    }
    rv_txn_set_read(txn, read);
    rv_txn_set_token(txn, option_text(invocation, "token"));

    enum rv_status status = rv_run(invocation->client, txn);
    const char *message = rv_txn_message(txn);
    switch (status) {
    case RV_OK:
        return EXIT_DONE;
    case RV_FAILED:
        return explain_failure(txn);
    case RV_UNKNOWN:
        if (rv_txn_was_applied(txn)) {
            return complain(EXIT_UNKNOWN, "%s.\nDo not send it again; read the keys instead.",
                            message);
        }
        return complain(
            EXIT_UNKNOWN,
            "the outcome is unknown: %.*s.\nIt is safe to repeat the command within ten "
            "minutes with --token %s",
            phrase_length(message), message, rv_txn_token(txn));
    default:
        return explain_refusal(status, message);
    }
}

enum exit_code verdict_after_write(void)
{
    if (output_finish(EXIT_DONE) == EXIT_DONE) {
        return EXIT_DONE;
    }
    clearerr(stdout);
    return complain(EXIT_UNKNOWN, "the request was applied, but its result is lost.");
}

bool option_read(const struct invocation *invocation, enum rv_read *read)
{
    static const char *const names[] = {
        [RV_READ_STRONG] = "strong",
        [RV_READ_QUORUM] = "quorum",
        [RV_READ_STALE] = "stale",
    };
    const char *text = option_text(invocation, "read");

    if (text == NULL) {
        return true;
    }
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strcasecmp(text, names[i]) == 0) {
            *read = (enum rv_read)i;
            return true;
        }
    }

    complain(EXIT_USAGE, "--read takes strong, quorum or stale, not %s.",
             output_quote(bytes_of_text(text), invocation->arena));
    return false;
}
