/* The CLIENT commands, but for those of caching.c. */
#include <stdlib.h>

#include "access/user.h"
#include "base/memory.h"
#include "kvd/resp/client_list.h"
#include "kvd/resp/commands.h"
#include "types/number.h"

enum {
    LABEL_MAX_BYTES = 1024,
    QUOTED_MAX_BYTES = 128,

    OWN = COMMAND_IS_SUBCOMMAND,
    ADMIN = COMMAND_IS_SUBCOMMAND | COMMAND_ADMINISTERS,
};

static bool fail_quoting(struct call *call, const char *text, Bytes arg)
{
    return call_fail(call, "%s '%.*s'", text, (int)min_u64(arg.len, QUOTED_MAX_BYTES), arg.data);
}

/* Whatever a client says of itself must stay one field of its line in CLIENT LIST. */
static bool check_label(struct call *call, const char *what, Bytes label)
{
    for (size_t i = 0; i < label.len; i++) {
        if (label.data[i] < '!' || label.data[i] > '~') {
            return call_fail(call, "ERR %s cannot contain spaces, newlines or special characters.",
                             what);
        }
    }
    return label.len <= LABEL_MAX_BYTES ||
           call_fail(call, "ERR the name is past the limit of %d bytes", LABEL_MAX_BYTES);
}

static void set_label(struct call *call, char **field, Bytes label)
{
    const char *text = arena_print(call->arena, "%.*s", (int)label.len, label.data);

    free(*field);
    *field = label.len > 0 ? memory_copy_text(text) : NULL;
}

bool check_client_name(struct call *call, Bytes name)
{
    return check_label(call, "Client names", name);
}

void set_client_name(struct call *call, Bytes name)
{
    set_label(call, &call->client->name, name);
}

static void run_id(struct call *call, struct reply *reply)
{
    reply_integer(reply, (int64_t)peer_number(call->client->peer));
}

static void run_getname(struct call *call, struct reply *reply)
{
    if (call->client->name != NULL) {
        reply_text(reply, call->client->name);
    } else {
        reply_null(reply);
    }
}

static void run_setname(struct call *call, struct reply *reply)
{
    if (check_client_name(call, call->args.at[2])) {
        set_client_name(call, call->args.at[2]);
    }
    reply_ok(reply);
}

/* CLIENT SETINFO LIB-NAME name | LIB-VER version */
static void run_setinfo(struct call *call, struct reply *reply)
{
    struct resp_client *client = call->client;
    bool is_name = arg_is(call->args.at[2], "lib-name");

    if (!is_name && !arg_is(call->args.at[2], "lib-ver")) {
        fail_quoting(call, "ERR Unrecognized option", call->args.at[2]);
    } else if (check_label(call, is_name ? "lib-name" : "lib-ver", call->args.at[3])) {
        set_label(call, is_name ? &client->library_name : &client->library_version,
                  call->args.at[3]);
    }
    reply_ok(reply);
}

static void run_info(struct call *call, struct reply *reply)
{
    struct buffer text = {0};

    client_describe(call->client, &text);
    reply_verbatim(reply, buffer_bytes(&text));
    buffer_release(&text);
}

static bool read_type(struct call *call, Bytes name, enum client_type *out)
{
    return client_type_parse(name, out) || fail_quoting(call, "ERR Unknown client type", name);
}

/* Libraries such as RQ look for their own connection in the list, so anyone may see that. */
static bool may_see(const struct resp_client *self, const struct resp_client *other)
{
    const User *user = caller_user(self->caller);

    return other == self || (user != NULL && user_has_right(user, RIGHT_ADMIN));
}

/* Each is shown once, so that the reply is never longer than the whole list. */
static void list_by_id(struct call *call, struct buffer *text)
{
    struct table shown = {0};

    for (size_t i = 3; i < call->args.count; i++) {
        int64_t id = 0;
        if (!number_parse_integer(call->args.at[i], &id)) {
            call_fail(call, "ERR Invalid client ID");
            break;
        }

        struct resp_client *found = client_with_id(call->client->shared, id);
        if (found != NULL && may_see(call->client, found) &&
            table_get(&shown, found->peer) == NULL) {
            table_put(&shown, found->peer, found);
            client_describe(found, text);
        }
    }
    table_release(&shown);
}

static void list_matching(const struct call *call, const struct client_filter *filter,
                          struct buffer *text)
{
    const struct table *clients = &call->client->shared->clients;
    size_t position = 0;

    for (const struct resp_client *each; (each = table_next(clients, &position)) != NULL;) {
        if (may_see(call->client, each) && client_matches(each, filter)) {
            client_describe(each, text);
        }
    }
}

/* CLIENT LIST [TYPE type | ID id ...] */
static void run_list(struct call *call, struct reply *reply)
{
    const Bytes *args = call->args.at;
    struct client_filter filter = {0};
    struct buffer text = {0};

    if (call->args.count > 3 && arg_is(args[2], "id")) {
        list_by_id(call, &text);
    } else if (call->args.count != 2 && (call->args.count != 4 || !arg_is(args[2], "type"))) {
        call_fail(call, ERROR_SYNTAX);
    } else if (call->args.count == 2 || read_type(call, args[3], &filter.type)) {
        list_matching(call, &filter, &text);
    }
    reply_verbatim(reply, buffer_bytes(&text));
    buffer_release(&text);
}

static bool read_positive(struct call *call, Bytes text, const char *what, uint64_t *out)
{
    int64_t number = 0;

    if (!number_parse_integer(text, &number) || number < 1) {
        return call_fail(call, "ERR %s should be greater than 0", what);
    }
    *out = (uint64_t)number;
    return true;
}

static bool check_user(struct call *call, Bytes name)
{
    const Access *access = authenticator_access(call->client->shared->authenticator);

    return bytes_equal(name, bytes_of_text(DEFAULT_USER)) ||
           (access != NULL && user_named(access, name) != NULL) ||
           fail_quoting(call, "ERR No such user", name);
}

static bool read_kill_option(struct call *call, size_t position, struct client_filter *filter,
                             bool *skips_self)
{
    Bytes option = call->args.at[position];
    if (position + 1 == call->args.count) {
        return call_fail(call, ERROR_SYNTAX);
    }

    const Bytes *value = &call->args.at[position + 1];
    if (arg_is(option, "id")) {
        return read_positive(call, *value, "client-id", &filter->id);
    }
    if (arg_is(option, "maxage")) {
        return read_positive(call, *value, "maxage", &filter->older_than_s);
    }
    if (arg_is(option, "type")) {
        return read_type(call, *value, &filter->type);
    }
    if (arg_is(option, "user")) {
        filter->user = value;
        return check_user(call, *value);
    }

    if (arg_is(option, "addr")) {
        filter->address = value;
    } else if (arg_is(option, "laddr")) {
        filter->local_address = value;
    } else if (arg_is(option, "skipme") && (arg_is(*value, "yes") || arg_is(*value, "no"))) {
        *skips_self = arg_is(*value, "yes");
    } else {
        return call_fail(call, ERROR_SYNTAX);
    }
    return true;
}

/* The caller itself still gets its reply. */
static int64_t kill_matching(struct resp_client *caller, const struct client_filter *filter,
                             bool skips_self)
{
    const struct table *clients = &caller->shared->clients;
    size_t position = 0;
    int64_t count = 0;

    for (struct resp_client *each; (each = table_next(clients, &position)) != NULL;) {
        if (!client_matches(each, filter) || (each == caller && skips_self)) {
            continue;
        }
        each->finished = true;
        if (each != caller) {
            session_close(each);
        }
        count++;
    }
    return count;
}

/* CLIENT KILL address, or CLIENT KILL option value ... */
static void run_kill(struct call *call, struct reply *reply)
{
    struct client_filter filter = {0};
    bool skips_self = true;

    if (call->args.count == 3) {
        filter.address = &call->args.at[2];
        if (kill_matching(call->client, &filter, false) == 0) {
            call_fail(call, "ERR No such client");
        }
        reply_ok(reply);
        return;
    }

    for (size_t i = 2; i < call->args.count; i += 2) {
        if (!read_kill_option(call, i, &filter, &skips_self)) {
            return;
        }
    }
    reply_integer(reply, kill_matching(call->client, &filter, skips_self));
}

/* CLIENT UNBLOCK id [TIMEOUT|ERROR] */
static void run_unblock(struct call *call, struct reply *reply)
{
    bool is_error = call->args.count == 4 && arg_is(call->args.at[3], "error");
    int64_t id = 0;

    if (call->args.count > 4) {
        call_fail(
            call,
            "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try CLIENT HELP.",
            (int)call->args.at[1].len, call->args.at[1].data);
    } else if (call->args.count == 4 && !is_error && !arg_is(call->args.at[3], "timeout")) {
        call_fail(call, "ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
    }
    if (call->error != NULL || !call_read_integer(call, 2, &id)) {
        return;
    }

    const struct resp_client *other = client_with_id(call->client->shared, id);
    bool is_found = other != NULL && client_is_blocked(other);
    if (is_found) {
        blocked_unblock(other->blocked, is_error);
    }
    reply_integer(reply, is_found);
}

/* CLIENT REPLY ON|OFF|SKIP */
static void run_reply(struct call *call, struct reply *reply)
{
    struct resp_client *client = call->client;
    Bytes mode = call->args.at[2];

    if (arg_is(mode, "on")) {
        client->replies = REPLIES_ON;
    } else if (arg_is(mode, "off")) {
        client->replies = REPLIES_OFF;
    } else if (!arg_is(mode, "skip")) {
        call_fail(call, ERROR_SYNTAX);
    } else if (client->replies != REPLIES_OFF) {
        client->replies = REPLIES_SKIP_NEXT;
    }
    reply_ok(reply);
}

static void run_no_evict(struct call *call, struct reply *reply)
{
    if (arg_is(call->args.at[2], "on") || arg_is(call->args.at[2], "off")) {
        call->client->no_evict = arg_is(call->args.at[2], "on");
    } else {
        call_fail(call, ERROR_SYNTAX);
    }
    reply_ok(reply);
}

/* clang-format off */
const struct command client_commands[] = {
    {"client", -2, COMMAND_HAS_SUBCOMMANDS, {0}, .summary = "Commands on connections"},
    {"client|id", 2, OWN, {0}, run_id, .summary = "This connection's number"},
    {"client|getname", 2, OWN, {0}, run_getname, .summary = "This connection's name"},
    {"client|setname", 3, OWN, {0}, run_setname, .summary = "Name this connection"},
    {"client|setinfo", 4, OWN, {0}, run_setinfo,
     .summary = "Say which library this connection is from"},
    {"client|info", 2, OWN | COMMAND_ALONE, {0}, run_info, .summary = "Describe this connection"},
    {"client|reply", 3, OWN | COMMAND_ALONE | COMMAND_NO_MULTI, {0}, run_reply,
     .summary = "Switch replies on or off, or skip the next"},
    {"client|list", -2, COMMAND_IS_SUBCOMMAND | COMMAND_ALONE, {0}, run_list,
     .summary = "Describe this node's Redis connections"},
    {"client|kill", -3, ADMIN | COMMAND_ALONE, {0}, run_kill,
     .summary = "Close Redis connections of this node"},
    {"client|unblock", -3, ADMIN, {0}, run_unblock,
     .summary = "End the wait of a blocked client of this node"},
    {"client|no-evict", 3, ADMIN, {0}, run_no_evict,
     .summary = "Be the last that is closed for unfinished commands"},
    {"client|help", 2, OWN, {0}, run_help, .summary = "List the subcommands"},
    {0},
};
/* clang-format on */
