/* The txn command: reads a transaction, runs it, and shows its results and its commit. */
#include <inttypes.h>
#include <unistd.h>

#include "base/invariant.h"
#include "cli/commands/data/data.h"
#include "cli/commands/data/script.h"
#include "cli/output.h"
#include "cli/verdict.h"
#include "client/txn.h"

static bool read_arguments(const struct invocation *invocation, struct script *script,
                           struct error *error)
{
    if (option_given(invocation, "file")) {
        return error_set(error, "give the operations as arguments or with --file, not both");
    }

    for (size_t i = 0; i < invocation->argument_count; i++) {
        Bytes argument = bytes_of_text(invocation->arguments[i]);
        if (!script_add_line(script, argument, i + 1, error)) {
            return error_wrap(error, "argument %zu, %s", i + 1,
                              output_quote(argument, invocation->arena));
        }
    }
    return true;
}

static bool read_lines(const char *path, struct script *script, struct error *error)
{
    bool is_standard_input = path == NULL || strcmp(path, "-") == 0;
    const char *name = is_standard_input ? "standard input" : path;

    if (is_standard_input && isatty(STDIN_FILENO)) {
        fputs("Type one operation a line, and end with Ctrl-D.\n", stderr);
    }

    struct text_file *file = is_standard_input
                                 ? text_file_of_stream(stdin, name, SCRIPT_LINE_MAX_BYTES)
                                 : text_file_open(path, SCRIPT_LINE_MAX_BYTES, error);
    bool good = file != NULL && script_add_file(script, file, name, error);
    text_file_close(file);
    return good;
}

static bool read_script(const struct invocation *invocation, struct script *script,
                        struct error *error)
{
    bool good = invocation->argument_count > 0
                    ? read_arguments(invocation, script, error)
                    : read_lines(option_text(invocation, "file"), script, error);

    return good &&
           (script->step_count > 0 || error_set(error, "the transaction has no operations"));
}

static bool is_verb(const struct script_step *step, const char *verb)
{
    return strcmp(step->verb, verb) == 0;
}

static void print_results(const struct script *script)
{
    for (size_t i = 0; i < script->step_count; i++) {
        const struct script_step *step = &script->steps[i];
        const struct rv_result *result = rv_txn_result(script->txn, i);
        if (!is_verb(step, "get") && !is_verb(step, "add")) {
            continue;
        }

        output_field(step->key);
        if (is_verb(step, "add")) {
            printf("\t%" PRId64, result->number);
        } else if (result->found) {
            putchar('\t');
            output_field(bytes_from_public(result->value));
        }
        putchar('\n');
    }
}

static void print_trace(const struct rv_txn *txn)
{
    const struct rv_trace_event *event = NULL;

    for (size_t i = 0; (event = rv_txn_trace(txn, i)) != NULL; i++) {
        printf("%9.3f ms  %-13s  shard %-4" PRIu32 " %s -> %s%s%s\n",
               (double)event->elapsed_us / (double)MILLISECOND_US, event->message, event->shard,
               event->from, event->to, event->detail[0] != '\0' ? "  " : "", event->detail);
    }
}

static json_t *describe_result(const struct script_step *step, const struct rv_result *result)
{
    json_t *object = json_pack("{ss}", "op", step->verb);

    output_json_set_bytes(object, "key", step->key);
    if (!is_verb(step, "check")) {
        json_object_set_new(object, "found", json_boolean(result->found));
    }
    if (is_verb(step, "get") && result->found) {
        data_describe_value(object, result);
    }
    if (is_verb(step, "add")) {
        json_object_set_new(object, "number", json_integer(result->number));
    }
    if (is_verb(step, "put") || is_verb(step, "add")) {
        json_object_set_new(object, "version", json_integer((json_int_t)result->version));
    }
    return object;
}

static json_t *describe_trace(const struct rv_txn *txn)
{
    json_t *events = json_array();
    const struct rv_trace_event *event = NULL;

    for (size_t i = 0; (event = rv_txn_trace(txn, i)) != NULL; i++) {
        json_array_append_new(events,
                              json_pack("{ss sI ss ss sI ss}", "message", event->message, "shard",
                                        (json_int_t)event->shard, "from", event->from, "to",
                                        event->to, "elapsed_us", (json_int_t)event->elapsed_us,
                                        "detail", event->detail));
    }
    return events;
}

/* `failed` is NULL if it committed. */
static void print_json(const struct script *script, const struct script_step *failed, bool traced)
{
    json_t *object = json_pack("{sb}", "committed", failed == NULL);

    if (failed == NULL) {
        json_t *results = json_array();
        for (size_t i = 0; i < script->step_count; i++) {
            json_array_append_new(
                results, describe_result(&script->steps[i], rv_txn_result(script->txn, i)));
        }
        json_object_set_new(object, "results", results);
    } else {
        json_t *failure = json_pack("{sI ss ss}", "line", (json_int_t)failed->line, "op",
                                    failed->verb, "reason", rv_txn_message(script->txn));
        output_json_set_bytes(failure, "key", failed->key);
        json_object_set_new(object, "failed", failure);
    }

    if (traced) {
        json_object_set_new(object, "trace", describe_trace(script->txn));
    }
    output_json(object);
}

static enum exit_code report(const struct invocation *invocation, const struct script *script)
{
    size_t position = 0;
    const struct script_step *failed = NULL;

    INVARIANT(script->steps != NULL);
    if (rv_txn_failure(script->txn, &position) != RV_FAILURE_NONE) {
        failed = &script->steps[position];
    }

    if (option_given(invocation, "json")) {
        print_json(script, failed, option_given(invocation, "trace"));
    } else {
        print_trace(script->txn);
        if (failed == NULL) {
            print_results(script);
        }
    }

    if (failed == NULL) {
        return verdict_after_write();
    }
    return complain(EXIT_NEGATIVE, "%s %zu (%s %s) failed: %s. Nothing was changed.",
                    invocation->argument_count > 0 ? "operation" : "line", failed->line,
                    failed->verb, output_quote(failed->key, invocation->arena),
                    rv_txn_message(script->txn));
}

static enum exit_code run_txn(const struct invocation *invocation)
{
    struct script script = {.txn = rv_txn_create(), .arena = invocation->arena};
    enum exit_code code = EXIT_USAGE;
    struct error error;

    if (read_script(invocation, &script, &error)) {
        rv_txn_set_trace(script.txn, option_given(invocation, "trace"));
        code = verdict_run(invocation, script.txn);
    } else {
        complain(code, "%s. Nothing was changed.\nSee `ringvote txn --help`.", error.text);
    }

    if (code == EXIT_DONE || code == EXIT_NEGATIVE) {
        code = report(invocation, &script);
    }
    rv_txn_destroy(script.txn);
    return code;
}

const struct command txn_command = {
    .name = "txn",
    .arguments = "[OP...]",
    .summary = "Run operations on any keys, all or none",
    .details = "Each argument is one operation. Without any, each line of the file or of standard\n"
               "input is one. Quotes and # comments work as in a shell. Later operations see\n"
               "earlier ones. Each get and add prints its key, a tab and the value.\n"
               "\n"
               "  get KEY                          check KEY = VALUE\n"
               "  put KEY VALUE [ttl SECONDS]      check KEY version N\n"
               "  del KEY                          check KEY exists\n"
               "  add KEY DELTA [min N] [max N]    check KEY absent\n"
               "  expire KEY SECONDS|never\n"
               "\n"
               "Example: ringvote txn 'add alice -50 min 0' 'add bob 50'",
    .max_arguments = ANY_NUMBER,
    .options =
        (const struct command_option[]){
            {"file", "F", "read the operations from this file"},
            {"token", "T", TOKEN_HELP},
            {"trace", NULL, "show each message of the commit"},
            {"read", "MODE", "if nothing is written: " READ_HELP},
            {"db", "N", DB_HELP},
            {0},
        },
    .uses_cluster = true,
    .run = run_txn,
};
