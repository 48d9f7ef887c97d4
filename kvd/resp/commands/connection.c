/* The commands that concern a client's own connection. */
#include "kvd/resp/commands.h"
#include "kvd/resp/permission.h"
#include "types/number.h"

enum {
    HELLO_FIELD_COUNT = 7,
    GREETS = COMMAND_ALONE | COMMAND_NO_AUTH,
    STALE = 1,
};

static void run_echo(struct call *call, struct reply *reply)
{
    reply_bulk(reply, call->args.at[1]);
}

static void run_ping(struct call *call, struct reply *reply)
{
    if (call->args.count <= 2 && is_in_subscribed_mode(call->client)) {
        reply_array(reply, 2);
        reply_text(reply, "pong");
        reply_bulk(reply, call->args.count == 2 ? call->args.at[1] : bytes_of_text(""));
    } else if (call->args.count == 1) {
        reply_status(reply, "PONG");
    } else if (call->args.count == 2) {
        run_echo(call, reply);
    } else {
        call_fail_arity(call);
    }
}

static void run_quit(struct call *call, struct reply *reply)
{
    call->client->finished = true;
    reply_ok(reply);
}

static void run_reset(struct call *call, struct reply *reply)
{
    client_reset(call->client);
    caller_log_out(call->client->caller);
    reply_status(reply, "RESET");
}

static void run_select(struct call *call, struct reply *reply)
{
    call_read_database(call, 1, &call->client->database);
    reply_ok(reply);
}

uint32_t database_after(const struct call *call)
{
    struct call trial = *call;

    if (call->command->run == run_select) {
        call_read_database(&trial, 1, &trial.database);
    }
    return trial.database;
}

static void run_read_mode(struct call *call, struct reply *reply)
{
    call->client->stale_reads = call->command->variant == STALE;
    reply_ok(reply);
}

static void run_auth(struct call *call, struct reply *reply)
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
    reply_ok(reply);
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
            if (!check_client_name(call, *name)) {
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
        set_client_name(call, *name);
    }
    return true;
}

static void reply_text_field(struct reply *reply, const char *name, const char *value)
{
    reply_text(reply, name);
    reply_text(reply, value);
}

static void run_hello(struct call *call, struct reply *reply)
{
    int64_t protocol = call->client->resp3 ? 3 : 2;

    if (call->args.count > 1 && !number_parse_integer(call->args.at[1], &protocol)) {
        call_fail(call, "ERR Protocol version is not an integer or out of range");
    } else if (protocol != 2 && protocol != 3) {
        call_fail(call, "NOPROTO unsupported protocol version");
    }
    if (call->error != NULL || !apply_hello_options(call)) {
        return;
    }
    call->client->resp3 = protocol == 3;

    reply_map(reply, HELLO_FIELD_COUNT);
    reply_text_field(reply, "server", "redis");
    reply_text_field(reply, "version", REDIS_VERSION);
    reply_text(reply, "proto");
    reply_integer(reply, protocol);
    reply_text(reply, "id");
    reply_integer(reply, (int64_t)peer_number(call->client->peer));
    reply_text_field(reply, "mode", "standalone");
    reply_text_field(reply, "role", "master");
    reply_text(reply, "modules");
    reply_array(reply, 0);
}

static void run_whoami(struct call *call, struct reply *reply)
{
    reply_text(reply, caller_name(call->client->caller));
}

/* clang-format off */
const struct command connection_commands[] = {
    {"ping", -1, 0, {0}, run_ping, .summary = "See that this node answers"},
    {"echo", 2, 0, {0}, run_echo, .summary = "Get a message back"},
    {"select", 2, 0, {0}, run_select, .summary = "Choose one of the sixteen databases"},
    {"hello", -1, GREETS, {0}, run_hello, .summary = "Choose RESP2 or RESP3"},
    {"auth", -2, GREETS, {0}, run_auth, .summary = "Say who the client is"},
    {"quit", -1, GREETS | COMMAND_NOT_QUEUED, {0}, run_quit,
     .summary = "Close the connection"},
    {"reset", 1, GREETS | COMMAND_NOT_QUEUED, {0}, run_reset,
     .summary = "Make the connection as new"},
    {"readonly", 1, COMMAND_ALONE, {0}, run_read_mode,
     .summary = "Allow stale reads, from any replica", .variant = STALE},
    {"readwrite", 1, COMMAND_ALONE, {0}, run_read_mode,
     .summary = "Go back to strong reads"},

    {"acl", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on users"},
    {"acl|whoami", 2, COMMAND_IS_SUBCOMMAND, {0}, run_whoami,
     .summary = "This connection's user"},
    {"acl|help", 2, COMMAND_IS_SUBCOMMAND, {0}, run_help,
     .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
