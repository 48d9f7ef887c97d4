/* The commands put, get, del, add and scan. */
#include "cli/commands/data/data.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "cli/number.h"
#include "cli/output.h"
#include "cli/verdict.h"
#include "client/txn.h"
#include "types/key_type.h"

/* A command that fills in and runs one transaction. */
typedef enum exit_code txn_user(const struct invocation *invocation, struct rv_txn *txn);

static enum exit_code with_txn(const struct invocation *invocation, txn_user *user)
{
    struct rv_txn *txn = rv_txn_create();
    enum exit_code code = user(invocation, txn);

    rv_txn_destroy(txn);
    return code;
}

static const char *quoted_key(const struct invocation *invocation)
{
    return output_quote(bytes_of_text(invocation->arguments[0]), invocation->arena);
}

static json_t *object_for(const struct rv_result *result)
{
    json_t *object = json_object();

    output_json_set_bytes(object, "key", bytes_from_public(result->key));
    return object;
}

static void set_version(json_t *object, const struct rv_result *result)
{
    json_object_set_new(object, "version", json_integer((json_int_t)result->version));
    if (result->expiry_ms != 0) {
        json_object_set_new(object, "expiry_ms", json_integer(result->expiry_ms));
    }
}

void data_describe_value(json_t *object, const struct rv_result *result)
{
    if (result->type == RV_TYPE_STRING) {
        output_json_set_bytes(object, "value", bytes_from_public(result->value));
    } else {
        json_object_set_new(object, "type", json_string(key_type_name((KeyType)result->type)));
    }
    set_version(object, result);
}

bool data_read_input(const struct invocation *invocation, struct rv_bytes *value)
{
    if (isatty(STDIN_FILENO)) {
        fputs("Type the value, and end it with Ctrl-D.\n", stderr);
    }

    uint8_t *room = arena_allocate(invocation->arena, VALUE_MAX_BYTES + 1);
    *value = (struct rv_bytes){room, fread(room, 1, VALUE_MAX_BYTES + 1, stdin)};
    if (ferror(stdin)) {
        complain(EXIT_USAGE, "cannot read the value from standard input: %s.", strerror(errno));
        return false;
    }
    if (value->size > VALUE_MAX_BYTES) {
        complain(EXIT_USAGE, "the value is past the limit of %" PRIu64 " MiB. Nothing was changed.",
                 VALUE_MAX_BYTES / MIB);
        return false;
    }
    return true;
}

static bool read_value(const struct invocation *invocation, struct rv_bytes *value)
{
    if (invocation->argument_count == 1) {
        return data_read_input(invocation, value);
    }
    *value = rv_text(invocation->arguments[1]);
    return true;
}

static enum exit_code explain_failed_put(const struct invocation *invocation,
                                         const struct rv_txn *txn)
{
    const char *cause = rv_txn_message(txn);
    const char *version = option_text(invocation, "if-version");

    if (rv_txn_failure(txn, NULL) == RV_FAILURE_CONDITION) {
        cause = version != NULL ? arena_print(invocation->arena, "it is not at version %s", version)
                                : "it already exists";
    }
    return complain(EXIT_NEGATIVE, "cannot put %s: %s. Nothing was changed.",
                    quoted_key(invocation), cause);
}

static enum exit_code put(const struct invocation *invocation, struct rv_txn *txn)
{
    struct rv_bytes key = rv_text(invocation->arguments[0]);
    struct rv_bytes value;
    int64_t ttl_ms = 0;
    int64_t version = 0;

    if (option_given(invocation, "if-absent") && option_given(invocation, "if-version")) {
        return complain(EXIT_USAGE, "give --if-absent or --if-version, not both.");
    }
    if (!option_seconds(invocation, "ttl", &ttl_ms) ||
        !option_number(invocation, "if-version", 0, INT64_MAX, &version) ||
        !read_value(invocation, &value)) {
        return EXIT_USAGE;
    }

    if (option_given(invocation, "if-absent")) {
        rv_txn_check_absent(txn, key);
    } else if (option_given(invocation, "if-version")) {
        rv_txn_check_version(txn, key, (uint64_t)version);
    }
    size_t position = rv_txn_put(txn, key, value, ttl_ms);

    enum exit_code code = verdict_run(invocation, txn);
    if (code != EXIT_DONE) {
        return code == EXIT_NEGATIVE ? explain_failed_put(invocation, txn) : code;
    }

    if (option_given(invocation, "json")) {
        json_t *object = object_for(rv_txn_result(txn, position));
        set_version(object, rv_txn_result(txn, position));
        output_json(object);
    }
    return verdict_after_write();
}

/* `verb` is what could not be done to the first key. */
static enum exit_code run_on_key(const struct invocation *invocation, struct rv_txn *txn,
                                 const char *verb)
{
    enum exit_code code = verdict_run(invocation, txn);
    size_t position = 0;

    if (code == EXIT_NEGATIVE) {
        rv_txn_failure(txn, &position);
        complain(code, "cannot %s %s: %s. Nothing was changed.", verb,
                 output_quote(bytes_of_text(invocation->arguments[position]), invocation->arena),
                 rv_txn_message(txn));
    }
    return code;
}

static enum exit_code get(const struct invocation *invocation, struct rv_txn *txn)
{
    rv_txn_get(txn, rv_text(invocation->arguments[0]));

    enum exit_code code = run_on_key(invocation, txn, "get");
    if (code != EXIT_DONE) {
        return code;
    }

    const struct rv_result *result = rv_txn_result(txn, 0);
    if (!result->found) {
        return complain(EXIT_NEGATIVE, "key %s not found.", quoted_key(invocation));
    }
    if (option_given(invocation, "json")) {
        json_t *object = object_for(result);
        data_describe_value(object, result);
        output_json(object);
    } else {
        output_bytes(bytes_from_public(result->value));
        fputs(isatty(STDOUT_FILENO) ? "\n" : "", stdout);
    }
    return EXIT_DONE;
}

static enum exit_code del(const struct invocation *invocation, struct rv_txn *txn)
{
    for (size_t i = 0; i < invocation->argument_count; i++) {
        rv_txn_del(txn, rv_text(invocation->arguments[i]));
    }

    enum exit_code code = run_on_key(invocation, txn, "delete");
    if (code != EXIT_DONE) {
        return code;
    }

    json_int_t deleted = 0;
    for (size_t i = 0; i < invocation->argument_count; i++) {
        deleted += rv_txn_result(txn, i)->found;
    }
    if (option_given(invocation, "json")) {
        output_json(json_pack("{sI}", "deleted", deleted));
    }

    if (deleted > 0) {
        return verdict_after_write();
    }
    return complain(EXIT_NEGATIVE, "key %s not found%s.", quoted_key(invocation),
                    invocation->argument_count > 1 ? ", nor any of the others" : "");
}

static enum exit_code add(const struct invocation *invocation, struct rv_txn *txn)
{
    Bytes delta_text = bytes_of_text(invocation->arguments[1]);
    int64_t delta = 0;
    int64_t min = INT64_MIN;
    int64_t max = INT64_MAX;

    if (!parse_integer(delta_text, &delta)) {
        return complain(EXIT_USAGE, "DELTA must be a whole number that fits in 64 bits, not %s.",
                        output_quote(delta_text, invocation->arena));
    }
    if (!option_number(invocation, "min", INT64_MIN, INT64_MAX, &min) ||
        !option_number(invocation, "max", min, INT64_MAX, &max)) {
        return EXIT_USAGE;
    }
    rv_txn_add(txn, rv_text(invocation->arguments[0]), delta, min, max);

    enum exit_code code = run_on_key(invocation, txn, "add to");
    if (code != EXIT_DONE) {
        return code;
    }

    const struct rv_result *result = rv_txn_result(txn, 0);
    if (option_given(invocation, "json")) {
        json_t *object = object_for(result);
        json_object_set_new(object, "number", json_integer(result->number));
        set_version(object, result);
        output_json(object);
    } else {
        printf("%" PRId64 "\n", result->number);
    }
    return verdict_after_write();
}

static void print_item(const struct rv_result *item, bool with_value, bool as_json)
{
    if (as_json) {
        json_t *object = object_for(item);
        if (with_value) {
            data_describe_value(object, item);
        } else {
            set_version(object, item);
        }
        output_json(object);
        return;
    }

    output_field(bytes_from_public(item->key));
    if (with_value && item->type != RV_TYPE_STRING) {
        printf("\t\t%s", key_type_name((KeyType)item->type));
    } else if (with_value) {
        putchar('\t');
        output_field(bytes_from_public(item->value));
    }
    putchar('\n');
}

static enum exit_code run_scan(const struct invocation *invocation)
{
    const char *prefix = invocation->argument_count > 0 ? invocation->arguments[0] : "";
    bool with_values = option_given(invocation, "values");
    bool as_json = option_given(invocation, "json");
    enum rv_read read = RV_READ_STRONG;
    int64_t limit = INT64_MAX;

    if (!option_number(invocation, "limit", 0, INT64_MAX, &limit) ||
        !option_read(invocation, &read)) {
        return EXIT_USAGE;
    }

    struct rv_scan *scan = rv_scan_open(invocation->client, rv_text(prefix), with_values, read);
    enum rv_status status = RV_OK;
    for (int64_t count = 0; count < limit && status == RV_OK && !ferror(stdout); count++) {
        const struct rv_result *item = NULL;
        status = rv_scan_next(scan, &item);
        if (status == RV_OK) {
            print_item(item, with_values, as_json);
        }
    }

    enum exit_code code = status == RV_OK || status == RV_NOT_FOUND
                              ? EXIT_DONE
                              : verdict_of_read(status, rv_scan_message(scan));
    rv_scan_close(scan);
    return code;
}

static enum exit_code run_put(const struct invocation *invocation)
{
    return with_txn(invocation, put);
}

static enum exit_code run_get(const struct invocation *invocation)
{
    return with_txn(invocation, get);
}

static enum exit_code run_del(const struct invocation *invocation)
{
    return with_txn(invocation, del);
}

static enum exit_code run_add(const struct invocation *invocation)
{
    return with_txn(invocation, add);
}

static const struct command put_command = {
    .name = "put",
    .arguments = "KEY [VALUE]",
    .summary = "Store a value under a key",
    .details = "Without VALUE, the exact bytes of standard input are stored.",
    .min_arguments = 1,
    .max_arguments = 2,
    .options =
        (const struct command_option[]){
            {"ttl", "SECONDS", "the key expires after this long"},
            {"if-absent", NULL, "only if the key does not exist"},
            {"if-version", "N", "only if the key has this version (see `get --json`)"},
            {"token", "T", TOKEN_HELP},
            {"db", "N", DB_HELP},
            {0},
        },
    .uses_cluster = true,
    .run = run_put,
};

static const struct command get_command = {
    .name = "get",
    .arguments = "KEY",
    .summary = "Print a key's value",
    .details = "It writes the exact bytes, and adds a newline only on a terminal.",
    .min_arguments = 1,
    .max_arguments = 1,
    .options =
        (const struct command_option[]){{"read", "MODE", READ_HELP}, {"db", "N", DB_HELP}, {0}},
    .uses_cluster = true,
    .run = run_get,
};

static const struct command del_command = {
    .name = "del",
    .arguments = "KEY...",
    .summary = "Delete keys, all at once",
    .details = "It exits 1 if none of them existed.",
    .min_arguments = 1,
    .max_arguments = ANY_NUMBER,
    .options =
        (const struct command_option[]){{"token", "T", TOKEN_HELP}, {"db", "N", DB_HELP}, {0}},
    .uses_cluster = true,
    .run = run_del,
};

static const struct command add_command = {
    .name = "add",
    .arguments = "KEY DELTA",
    .summary = "Add to a number, and print the sum",
    .details = "DELTA may be negative. A key that does not exist counts as 0.",
    .min_arguments = 2,
    .max_arguments = 2,
    .options =
        (const struct command_option[]){
            {"min", "N", "fail if the sum would be below this"},
            {"max", "N", "fail if the sum would be above this"},
            {"token", "T", TOKEN_HELP},
            {"db", "N", DB_HELP},
            {0},
        },
    .uses_cluster = true,
    .run = run_add,
};

static const struct command scan_command = {
    .name = "scan",
    .arguments = "[PREFIX]",
    .summary = "List keys in byte order, one a line",
    .details = "A key or value that is not plain text is printed as $'...' with escapes.\n"
               "With --json, each line is one JSON object.",
    .max_arguments = 1,
    .options =
        (const struct command_option[]){
            {"limit", "N", "stop after this many keys"},
            {"values", NULL, "print each value after its key and a tab"},
            {"read", "MODE", READ_HELP},
            {"db", "N", DB_HELP},
            {0},
        },
    .uses_cluster = true,
    .run = run_scan,
};

const struct command *const data_commands[] = {
    &put_command,  &get_command, &del_command,  &add_command,
    &scan_command, &txn_command, &call_command, NULL,
};
