/* The commands that concern a client's own connection. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "kvd/resp/command_table.h"
#include "kvd/resp/permission.h"
#include "types/number.h"

enum {
    CLIENT_NAME_MAX_BYTES = 1024,
    HELLO_FIELD_COUNT = 7,
    GREETS = COMMAND_ALONE | COMMAND_NO_AUTH,
    STALE = 1,
};

static void answer_echo(struct call *call, struct output *out)
{
    output_bulk(out, call->args.at[1]);
}

static void answer_ping(struct call *call, struct output *out)
{
    if (call->args.count == 1) {
        output_status(out, "PONG");
    } else if (call->args.count == 2) {
        answer_echo(call, out);
    } else {
        call_fail_arity(call);
        output_error(out, call->error);
    }
}

static void answer_quit(struct call *call, struct output *out)
{
    call->client->finished = true;
    output_status(out, "OK");
}

static void answer_reset(struct call *call, struct output *out)
{
    client_reset(call->client);
    caller_log_out(call->client->caller);
    output_status(out, "RESET");
}

static void output_ok_or_error(const struct call *call, struct output *out)
{
    if (call->error == NULL) {
        output_status(out, "OK");
    } else {
        output_error(out, call->error);
    }
}

static void answer_select(struct call *call, struct output *out)
{
    call_read_database(call, 1);
    output_ok_or_error(call, out);
}

static void answer_read_mode(struct call *call, struct output *out)
{
    call->client->stale_reads = call->command->variant == STALE;
    output_status(out, "OK");
}

static void answer_auth(struct call *call, struct output *out)
{
    Bytes name = call->args.count == 2 ? bytes_of_text(DEFAULT_USER) : call->args.at[1];

    if (call->args.count == 2 && permission_is_anyone(call->client, name)) {
        call_fail(call, "ERR AUTH <password> called without any password configured for the "
                        "default user. Are you sure your configuration is correct?");
    } else if (call->args.count <= 3) {
        permission_log_in(call, name);
    } else {
        call_fail(call, ERROR_SYNTAX);
    }
    output_ok_or_error(call, out);
}

static bool check_name(struct call *call, Bytes name)
{
    for (size_t i = 0; i < name.len; i++) {
        if (name.data[i] < '!' || name.data[i] > '~') {
            return call_fail(
                call, "ERR Client names cannot contain spaces, newlines or special characters.");
        }
    }
    return name.len <= CLIENT_NAME_MAX_BYTES ||
           call_fail(call, "ERR the name is past the limit of %d bytes", CLIENT_NAME_MAX_BYTES);
}

static void set_name(struct call *call, Bytes name)
{
    const char *text = arena_print(call->arena, "%.*s", (int)name.len, name.data);

    free(call->client->name);
    call->client->name = name.len > 0 ? memory_copy_text(text) : NULL;
}

static bool apply_hello_options(struct call *call)
{
    const Bytes *args = call->args.at;
    const Bytes *user = NULL;
    const Bytes *name = NULL;

    for (size_t i = 2; i < call->args.count; i++) {
        if (arg_is(args[i], "auth") && i + 2 < call->args.count) {
            user = &args[i + 1];
            i += 2;
        } else if (arg_is(args[i], "setname") && i + 1 < call->args.count) {
            name = &args[++i];
            if (!check_name(call, *name)) {
                return false;
            }
        } else {
            return call_fail(call, "ERR Syntax error in HELLO option '%.*s'", (int)args[i].len,
                             args[i].data);
        }
    }

    if (user != NULL && !permission_log_in(call, *user)) {
        return false;
    }
    if (caller_user(call->client->caller) == NULL) {
        return call_fail(call, "NOAUTH HELLO must be called with the client already authenticated, "
                               "otherwise the HELLO AUTH <user> <pass> option can be used to "
                               "authenticate the client and select the RESP protocol version at "
                               "the same time");
    }
    if (name != NULL) {
        set_name(call, *name);
    }
    return true;
}

static void output_text_field(struct output *out, const char *name, const char *value)
{
    output_text(out, name);
    output_text(out, value);
}

static void answer_hello(struct call *call, struct output *out)
{
    int64_t protocol = call->client->resp3 ? 3 : 2;

    if (call->args.count > 1 && !number_parse_integer(call->args.at[1], &protocol)) {
        call_fail(call, "ERR Protocol version is not an integer or out of range");
    } else if (protocol != 2 && protocol != 3) {
        call_fail(call, "NOPROTO unsupported protocol version");
    }
    if (call->error != NULL || !apply_hello_options(call)) {
        output_error(out, call->error);
        return;
    }
    call->client->resp3 = out->resp3 = protocol == 3;

    output_map(out, HELLO_FIELD_COUNT);
    output_text_field(out, "server", "redis");
    output_text_field(out, "version", REDIS_VERSION);
    output_text(out, "proto");
    output_integer(out, protocol);
    output_text(out, "id");
    output_integer(out, (int64_t)peer_number(call->client->peer));
    output_text_field(out, "mode", "standalone");
    output_text_field(out, "role", "master");
    output_text(out, "modules");
    output_array(out, 0);
}

static void answer_client_id(struct call *call, struct output *out)
{
    output_integer(out, (int64_t)peer_number(call->client->peer));
}

static void answer_getname(struct call *call, struct output *out)
{
    if (call->client->name != NULL) {
        output_text(out, call->client->name);
    } else {
        output_null(out);
    }
}

static void answer_setname(struct call *call, struct output *out)
{
    if (check_name(call, call->args.at[2])) {
        set_name(call, call->args.at[2]);
    }
    output_ok_or_error(call, out);
}

static void describe_client(const struct resp_client *client, struct buffer *text)
{
    struct host *host = client->shared->host;
    const struct transaction *transaction = &client->transaction;

    buffer_print(
        text,
        "id=%" PRIu64 " name=%s age=%" PRIu64 " flags=%s db=0 sub=0 psub=0 multi=%" PRId64
        " omem=%zu user=%s resp=%d\n",
        peer_number(client->peer), client->name != NULL ? client->name : "",
        (host->now_us(host) - client->connected_us) / SECOND_US, transaction->open ? "x" : "N",
        transaction->open ? (int64_t)transaction->queue_count : -1,
        host->backlog(host, client->peer), caller_name(client->caller), client->resp3 ? 3 : 2);
}

static void answer_client_info(struct call *call, struct output *out)
{
    struct buffer text = {0};

    describe_client(call->client, &text);
    output_verbatim(out, buffer_bytes(&text));
    buffer_release(&text);
}

static void answer_client_list(struct call *call, struct output *out)
{
    const struct table *clients = &call->client->shared->clients;
    struct buffer text = {0};
    size_t position = 0;

    for (const struct resp_client *each; (each = table_next(clients, &position)) != NULL;) {
        if (!each->closed) {
            describe_client(each, &text);
        }
    }
    output_verbatim(out, buffer_bytes(&text));
    buffer_release(&text);
}

static void answer_whoami(struct call *call, struct output *out)
{
    output_text(out, caller_name(call->client->caller));
}

/* clang-format off */
const struct command connection_commands[] = {
    {"ping", -1, 0, {0}, NULL, answer_ping, .summary = "See that this node answers"},
    {"echo", 2, 0, {0}, NULL, answer_echo, .summary = "Get a message back"},
    {"select", 2, 0, {0}, NULL, answer_select, .summary = "Choose database 0, the only one"},
    {"hello", -1, GREETS, {0}, NULL, answer_hello, .summary = "Choose RESP2 or RESP3"},
    {"auth", -2, GREETS, {0}, NULL, answer_auth, .summary = "Say who the client is"},
    {"quit", -1, GREETS | COMMAND_NOT_QUEUED, {0}, NULL, answer_quit,
     .summary = "Close the connection"},
    {"reset", 1, GREETS | COMMAND_NOT_QUEUED, {0}, NULL, answer_reset,
     .summary = "Make the connection as new"},
    {"readonly", 1, COMMAND_ALONE, {0}, NULL, answer_read_mode,
     .summary = "Allow stale reads, from any replica", .variant = STALE},
    {"readwrite", 1, COMMAND_ALONE, {0}, NULL, answer_read_mode,
     .summary = "Go back to strong reads"},

    {"client", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on connections"},
    {"client|id", 2, COMMAND_IS_SUBCOMMAND, {0}, NULL, answer_client_id,
     .summary = "This connection's number"},
    {"client|getname", 2, COMMAND_IS_SUBCOMMAND, {0}, NULL, answer_getname,
     .summary = "This connection's name"},
    {"client|setname", 3, COMMAND_IS_SUBCOMMAND, {0}, NULL, answer_setname,
     .summary = "Name this connection"},
    {"client|info", 2, COMMAND_IS_SUBCOMMAND, {0}, NULL, answer_client_info,
     .summary = "Describe this connection"},
    {"client|list", 2, COMMAND_IS_SUBCOMMAND | COMMAND_ALONE | COMMAND_ADMINISTERS, {0}, NULL,
     answer_client_list, .summary = "Describe this node's Redis connections"},
    {"client|help", 2, COMMAND_IS_SUBCOMMAND, {0}, NULL, answer_help,
     .summary = "List the subcommands"},

    {"acl", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on users"},
    {"acl|whoami", 2, COMMAND_IS_SUBCOMMAND, {0}, NULL, answer_whoami,
     .summary = "This connection's user"},
    {"acl|help", 2, COMMAND_IS_SUBCOMMAND, {0}, NULL, answer_help,
     .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
