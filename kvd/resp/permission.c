/* Logins and rights for Redis clients. */
#include "kvd/resp/permission.h"

/* All that a client may send before it has logged in. Each command counts for at least the room of
 * its error, so that the output stays as small. */
#define STRANGER_MAX_BYTES (16 * KIB)
#define STRANGER_COMMAND_BYTES 64

struct credentials {
    Bytes name;
    Bytes password;
};

static bool find_in_hello(struct args args, struct credentials *out)
{
    bool found = false;

    for (size_t i = 2; i < args.count; i += 2) {
        if (arg_is(args.at[i], "auth") && i + 2 < args.count) {
            *out = (struct credentials){args.at[i + 1], args.at[i + 2]};
            found = true;
            i++;
        }
    }
    return found;
}

static bool find_in_auth(struct args args, struct credentials *out)
{
    out->name = args.count == 2 ? bytes_of_text(DEFAULT_USER) : args.at[1];
    out->password = args.at[args.count - 1];
    return args.count <= 3;
}

bool permission_is_anyone(const struct resp_client *client, Bytes name)
{
    const struct authenticator *authenticator = client->shared->authenticator;

    return bytes_equal(name, bytes_of_text(DEFAULT_USER)) &&
           !authenticator_requires_login(authenticator) &&
           user_named(authenticator_access(authenticator), name) == NULL;
}

/* Whether the command is an AUTH, or a HELLO with one, whose password must be checked. */
static bool find_credentials(const struct resp_client *client, struct args args,
                             struct credentials *out)
{
    if (args.count < 2 || !authenticator_takes_logins(client->shared->authenticator)) {
        return false;
    }

    bool found = arg_is(args.at[0], "auth")
                     ? find_in_auth(args, out)
                     : arg_is(args.at[0], "hello") && find_in_hello(args, out);
    return found && !permission_is_anyone(client, out->name);
}

bool permission_has_room(struct resp_client *client, size_t size_bytes)
{
    return client->stranger_bytes + size_bytes <= STRANGER_MAX_BYTES ||
           caller_user(client->caller) != NULL;
}

bool permission_awaits_password(struct resp_client *client, struct args args, bool is_next,
                                void (*callback)(void *client))
{
    struct credentials credentials;

    if (client->password == PASSWORD_JUDGED || client->transaction.open ||
        !find_credentials(client, args, &credentials)) {
        return false;
    }
    if (is_next) {
        bool is_pending = caller_check_password(client->caller, credentials.name,
                                                credentials.password, callback, client);
        client->password = is_pending ? PASSWORD_PENDING : PASSWORD_JUDGED;
    }
    return client->password != PASSWORD_JUDGED;
}

void permission_note_taken(struct resp_client *client, size_t size_bytes)
{
    client->password = PASSWORD_UNSEEN;
    if (caller_user(client->caller) == NULL) {
        client->stranger_bytes += max_u64(size_bytes, STRANGER_COMMAND_BYTES);
    } else {
        client->stranger_bytes = 0;
    }
}

bool permission_log_in(struct call *call, Bytes name)
{
    if (permission_is_anyone(call->client, name)) {
        caller_log_out(call->client->caller);
        return true;
    }

    switch (caller_log_in(call->client->caller)) {
    case PASSWORD_RIGHT:
        return true;
    case PASSWORD_WRONG:
        return call_fail(call, "WRONGPASS invalid username-password pair or user is disabled.");
    default:
        return call_fail(
            call, "UNAVAILABLE %s",
            authenticator_explain_unchecked(call->client->shared->authenticator, call->arena));
    }
}

static enum right right_for(unsigned flags)
{
    if (flags & COMMAND_ADMINISTERS) {
        return RIGHT_ADMIN;
    }
    return (flags & (COMMAND_WRITES | COMMAND_PUBLISHES)) && !(flags & COMMAND_OPEN_TO_READERS)
               ? RIGHT_WRITE
               : RIGHT_READ;
}

/* Whoever changes a function changes what other users run, on any keys. */
static bool may_run(const User *user, const struct command *command)
{
    enum right right = right_for(command->flags);

    if ((command->flags & COMMAND_SCRIPTING) &&
        (user->no_scripts || (right == RIGHT_WRITE && user->n_prefixes > 0))) {
        return false;
    }

    bool needs_every_key =
        (command->flags & COMMAND_ALL_KEYS) && !(command->flags & COMMAND_KEEPS_TO_PREFIXES);

    return user_has_right(user, right) && (user->n_prefixes == 0 || !needs_every_key);
}

bool permission_check_user(const User *user, struct call *call)
{
    const struct command *command = call->command;
    struct call_keys keys = call_keys(call);

    if (!may_run(user, command)) {
        return call_fail(call, "NOPERM this user has no permissions to run the '%s' command",
                         command->name);
    }
    for (size_t i = 0; user->n_prefixes > 0 && i < keys.count; i++) {
        if (!user_reaches_key(user, call->args.at[call_keys_position(&keys, i)])) {
            return call_fail(call, ERROR_NO_KEY);
        }
    }
    return user->n_prefixes == 0 || check_channels(user, call);
}

/* Redis would run the commands that are still allowed. Here a transaction is all or nothing. */
static void check_transaction(const User *user, struct call *exec)
{
    const struct transaction *transaction = &exec->client->transaction;

    for (size_t i = 0; i < transaction->watch_count && exec->error == NULL; i++) {
        if (!user_reaches_key(user, transaction->watches[i].key)) {
            exec->error = ERROR_NO_KEY;
        }
    }
    for (size_t i = 0; i < transaction->queue_count && exec->error == NULL; i++) {
        struct call queued = {
            .command = transaction->queue[i].command,
            .args = transaction->queue[i].args,
            .arena = exec->arena,
        };
        permission_check_user(user, &queued);
        exec->error = queued.error;
    }
}

void permission_check(struct call *call)
{
    struct resp_client *client = call->client;
    const User *user = caller_user(client->caller);
    unsigned flags = call->command->flags;
    struct credentials credentials;

    if (flags & COMMAND_NO_AUTH) {
        if (client->transaction.open && find_credentials(client, call->args, &credentials)) {
            call->error = "ERR Command not allowed inside a transaction";
        }
    } else if (user == NULL) {
        call->error = ERROR_NO_AUTH;
    } else if ((flags & COMMAND_UPDATES) &&
               authenticator_is_undecided(client->shared->authenticator)) {
        call->error = ERROR_NOT_JOINED;
    } else if ((user->role != USER__ROLE__ADMIN || user->no_scripts) &&
               permission_check_user(user, call) && (flags & COMMAND_EXECUTES) &&
               client->transaction.open) {
        check_transaction(user, call);
    }
}
