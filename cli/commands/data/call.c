/* ringvote call: runs one Redis command, and prints its reply. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/commands/data/data.h"
#include "cli/output.h"
#include "cli/verdict.h"
#include "client/txn.h"

static bool has_items(const struct rv_reply *reply)
{
    return reply->type == RV_REPLY_ARRAY || reply->type == RV_REPLY_SET ||
           reply->type == RV_REPLY_MAP;
}

/* With a tab between all that it holds, however deep. */
static void print_fields(const struct rv_reply *reply)
{
    for (size_t i = 0; i < reply->count; i++) {
        fputs(i > 0 ? "\t" : "", stdout);
        print_fields(reply->items[i]);
    }
    if (reply->type == RV_REPLY_INTEGER) {
        printf("%" PRId64, reply->integer);
    } else if (reply->type == RV_REPLY_NULL) {
        fputs("(nil)", stdout);
    } else if (!has_items(reply)) {
        output_field(bytes_from_public(reply->text));
    }
}

static void print_text(const struct rv_reply *reply)
{
    for (size_t i = 0; i < reply->count; i++) {
        print_fields(reply->items[i]);
        putchar(reply->type == RV_REPLY_MAP && i % 2 == 0 ? '\t' : '\n');
    }
    if (reply->type == RV_REPLY_STRING) {
        output_bytes(bytes_from_public(reply->text));
        fputs(isatty(STDOUT_FILENO) ? "\n" : "", stdout);
    } else if (!has_items(reply)) {
        print_fields(reply);
        putchar('\n');
    }
}

static json_t *json_of_bytes(Bytes bytes)
{
    if (output_is_utf8(bytes)) {
        return json_stringn((const char *)bytes.data, bytes.len);
    }

    json_t *object = json_object();
    output_json_set_bytes(object, "value", bytes);
    return object;
}

static bool suits_object(const struct rv_reply *reply)
{
    bool suits = reply->type == RV_REPLY_MAP;

    for (size_t i = 0; suits && i < reply->count; i += 2) {
        Bytes name = bytes_from_public(reply->items[i]->text);

        suits = reply->items[i]->type == RV_REPLY_STRING && output_is_utf8(name) &&
                memchr(name.data, '\0', name.len) == NULL;
    }
    return suits;
}

static json_t *json_of(const struct rv_reply *reply, struct arena *arena);

static json_t *json_of_items(const struct rv_reply *reply, struct arena *arena)
{
    const struct rv_reply *const *items = reply->items;
    bool is_object = suits_object(reply);
    json_t *all = is_object ? json_object() : json_array();

    for (size_t i = 0; i < reply->count; i += reply->type == RV_REPLY_MAP ? 2 : 1) {
        if (is_object) {
            json_object_setn_new(all, items[i]->text.data, items[i]->text.size,
                                 json_of(items[i + 1], arena));
        } else if (reply->type == RV_REPLY_MAP) {
            json_array_append_new(
                all, json_pack("[oo]", json_of(items[i], arena), json_of(items[i + 1], arena)));
        } else {
            json_array_append_new(all, json_of(items[i], arena));
        }
    }
    return all;
}

static json_t *json_of(const struct rv_reply *reply, struct arena *arena)
{
    Bytes text = bytes_from_public(reply->text);

    switch (reply->type) {
    case RV_REPLY_NULL:
        return json_null();
    case RV_REPLY_INTEGER:
        return json_integer(reply->integer);
    case RV_REPLY_ERROR:
        return json_pack("{so}", "error", json_of_bytes(text));
    case RV_REPLY_DOUBLE: {
        double number = strtod(arena_print(arena, "%.*s", (int)text.len, text.data), NULL);
        return isfinite(number) ? json_real(number) : json_of_bytes(text);
    }
    default:
        return has_items(reply) ? json_of_items(reply, arena) : json_of_bytes(text);
    }
}

/* These errors are about what a key holds, and not about how the command was written. */
static enum exit_code code_of_error(Bytes text)
{
    static const char *const starts[] = {"WRONGTYPE ", "ERR no such key", "NOGROUP ",
                                         "BUSYGROUP ", "BUSYKEY ",        NULL};

    for (const char *const *start = starts; *start != NULL; start++) {
        if (bytes_start_with(text, bytes_of_text(*start))) {
            return EXIT_NEGATIVE;
        }
    }
    return EXIT_USAGE;
}

static enum exit_code report(const struct invocation *invocation, const struct rv_reply *reply)
{
    bool as_json = option_given(invocation, "json");
    Bytes text = bytes_from_public(reply->text);

    if (reply->type == RV_REPLY_ERROR) {
        if (as_json) {
            output_json(json_of(reply, invocation->arena));
        }
        return complain(code_of_error(text), "%s", output_line(text, invocation->arena));
    }

    if (as_json) {
        output_json(json_pack("{so}", "reply", json_of(reply, invocation->arena)));
    } else if (reply->type != RV_REPLY_NULL) {
        print_text(reply);
    }
    return reply->type == RV_REPLY_NULL ? complain(EXIT_NEGATIVE, "the reply is nil.")
                                        : verdict_after_write();
}

static enum exit_code run_call(const struct invocation *invocation)
{
    size_t count = invocation->argument_count;
    struct rv_bytes *words = arena_allocate(invocation->arena, (count + 1) * sizeof(*words));

    for (size_t i = 0; i < count; i++) {
        words[i] = rv_text(invocation->arguments[i]);
    }
    if (option_given(invocation, "stdin") && !data_read_input(invocation, &words[count++])) {
        return EXIT_USAGE;
    }

    struct rv_txn *txn = rv_txn_create();
    rv_txn_call(txn, words, count);

    enum exit_code code = verdict_run(invocation, txn);
    if (code == EXIT_DONE) {
        code = report(invocation, rv_txn_result(txn, 0)->reply);
    } else if (code == EXIT_NEGATIVE) {
        complain(code, "%s. Nothing was changed.", rv_txn_message(txn));
    }
    rv_txn_destroy(txn);
    return code;
}

const struct command call_command = {
    .name = "call",
    .arguments = "COMMAND [ARGUMENT...]",
    .summary = "Run a Redis command on keys of any type",
    .details = "A string is printed as by `get`. Of an array, each item has a line, with tabs\n"
               "within it. It exits 1 if the reply is nil or the key is of the wrong type, and 2\n"
               "for most other errors. An argument that starts with two dashes goes after `--`.\n"
               "\n"
               "Example: ringvote call HSET user:1 name Ada",
    .min_arguments = 1,
    .max_arguments = ANY_NUMBER,
    .has_dashed_arguments = true,
    .options =
        (const struct command_option[]){
            {"stdin", NULL, "the last argument is the exact bytes of standard input"},
            {"token", "T", TOKEN_HELP},
            {"read", "MODE", "if nothing is written: " READ_HELP},
            {"db", "N", DB_HELP},
            {0},
        },
    .uses_cluster = true,
    .run = run_call,
};
