/* The commands that change users. A password is hashed here, and goes no further. */
#include "cli/commands/user/user.h"

#include <openssl/pem.h>
#include <strings.h>

#include "access/password.h"
#include "access/user.h"
#include "cli/commands/cluster/admin.h"
#include "cli/commands/deploy/file_set.h"
#include "cli/commands/user/user_list.h"
#include "cli/output.h"
#include "cli/password.h"
#include "net/tls_identity.h"

#define PASSWORD_DETAILS                                                                     \
    "The new password comes from --new-password-file, or else a prompt, or else the first\n" \
    "line of standard input. It is never an argument."

static AdminRequest *begin_request(const struct invocation *invocation, AdminRequest__Kind kind)
{
    AdminRequest *request = message_create(&admin_request__descriptor, invocation->arena);

    request->kind = kind;
    request->user = message_create(&user__descriptor, invocation->arena);
    request->user->name = invocation->arguments[0];
    return request;
}

static Bytes random_bytes(size_t size, struct arena *arena)
{
    Bytes bytes = bytes_of(arena_allocate(arena, size), size);

    arc4random_buf(bytes.data, size);
    return bytes;
}

static bool read_role(const struct invocation *invocation, User *user, struct error *error)
{
    const char *text = option_text(invocation, "role");

    if (text == NULL) {
        return true;
    }
    user->role = user_role_named(text);
    return user->role != USER__ROLE__INVALID ||
           error_set(error, "--role takes read, write or admin, not %s",
                     output_quote(bytes_of_text(text), invocation->arena));
}

static bool read_prefixes(const struct invocation *invocation, AdminRequest *request,
                          struct error *error)
{
    User *user = request->user;
    bool lifts = option_given(invocation, "all-keys");

    for (const char *text; (text = option_text_at(invocation, "prefix", user->n_prefixes));) {
        ARENA_APPEND(invocation->arena, user->prefixes, user->n_prefixes, bytes_of_text(text));
    }
    request->sets_prefixes = lifts || user->n_prefixes > 0;
    return !lifts || user->n_prefixes == 0 ||
           error_set(error, "give --prefix or --all-keys, not both");
}

static bool list_certificates(const char *path, User *user, struct arena *arena,
                              struct error *error)
{
    const char *pem = files_read(path, arena, error);
    if (pem == NULL) {
        return false;
    }

    BIO *source = BIO_new_mem_buf(pem, -1);
    bool all_name_user = true;
    for (X509 *each; (each = PEM_read_bio_X509(source, NULL, NULL, NULL)) != NULL;) {
        struct tls_identity identity = tls_identity_of(each);

        X509_free(each);
        all_name_user &= identity.holder == TLS_CLIENT && strcmp(identity.name, user->name) == 0;
        ARENA_APPEND(arena, user->certificates, user->n_certificates,
                     arena_copy_bytes(arena, bytes_of(identity.fingerprint, FINGERPRINT_BYTES)));
    }
    BIO_free(source);

    return (all_name_user && user->n_certificates > 0) ||
           error_set(error, "%s must hold client certificates of this user, and no others", path);
}

static bool read_certificates(const struct invocation *invocation, AdminRequest *request,
                              struct error *error)
{
    const char *text = option_text(invocation, "accept-cert");

    request->sets_certificates = text != NULL;
    if (text == NULL || strcasecmp(text, "any") == 0) {
        return true;
    }
    request->user->only_listed_certificates = true;
    return strcasecmp(text, "none") == 0 ||
           list_certificates(text, request->user, invocation->arena, error);
}

static bool read_scripts(const struct invocation *invocation, AdminRequest *request,
                         struct error *error)
{
    const char *text = option_text(invocation, "scripts");

    request->sets_scripts = text != NULL;
    request->user->no_scripts = text != NULL && strcasecmp(text, "no") == 0;
    return text == NULL || request->user->no_scripts || strcasecmp(text, "yes") == 0 ||
           error_set(error, "--scripts takes yes or no, not %s",
                     output_quote(bytes_of_text(text), invocation->arena));
}

static bool read_rights(const struct invocation *invocation, AdminRequest *request,
                        struct error *error)
{
    return read_role(invocation, request->user, error) &&
           read_prefixes(invocation, request, error) && read_scripts(invocation, request, error) &&
           read_certificates(invocation, request, error);
}

static bool read_password(const struct invocation *invocation, User *user, struct error *error)
{
    const char *path = option_text(invocation, "new-password-file");
    struct arena *arena = invocation->arena;

    if (option_given(invocation, "no-password")) {
        return path == NULL ||
               error_set(error, "give --new-password-file or --no-password, not both");
    }

    const char *password = password_for_change(user->name, path, arena, error);
    if (password == NULL) {
        return error_wrap(error, "cannot get the new password (--no-password sets none)");
    }
    user->password = password_hash(bytes_of_text(password),
                                   random_bytes(PASSWORD_SALT_BYTES, arena).data, arena);
    return user->password != NULL || error_set(error, "there is too little memory for the hash");
}

static enum exit_code refuse(const struct error *error)
{
    return complain(EXIT_USAGE, "%s.\nNothing was changed.", error->text);
}

static enum exit_code send_change(const struct invocation *invocation, AdminRequest *request,
                                  const char *outcome)
{
    uint64_t epoch = 0;
    enum exit_code code = admin_send(invocation, request, &epoch);

    if (code == EXIT_DONE && option_given(invocation, "json")) {
        output_json(json_pack("{ss ss}", "user", request->user->name, "outcome", outcome));
    } else if (code == EXIT_DONE) {
        printf("User %s was %s.\n", request->user->name, outcome);
    }
    return code;
}

/* The directory decides this, so it shows only in the list. */
static void warn_if_certificates_are_barred(const struct invocation *invocation, const User *wanted)
{
    struct error ignored;
    const User *user =
        user_named(user_list_ask(invocation->client, false, invocation->arena, &ignored),
                   bytes_of_text(wanted->name));

    if (user != NULL && user->only_listed_certificates && !wanted->only_listed_certificates) {
        complain(EXIT_DONE,
                 "an earlier user had this name, so no certificate logs in as it yet.\nAllow one "
                 "with `ringvote user set %s --accept-cert FILE`.",
                 user->name);
    }
}

static enum exit_code run_add(const struct invocation *invocation)
{
    AdminRequest *request = begin_request(invocation, ADMIN_REQUEST__KIND__USER_ADD);
    struct error error;

    if (!option_given(invocation, "role")) {
        return complain(EXIT_USAGE, "give the user a role: --role read, write or admin.");
    }
    if (!read_rights(invocation, request, &error) ||
        !read_password(invocation, request->user, &error)) {
        return refuse(&error);
    }
    request->user->id = random_bytes(USER_ID_BYTES, invocation->arena);

    enum exit_code code = send_change(invocation, request, "added");
    if (code == EXIT_DONE) {
        warn_if_certificates_are_barred(invocation, request->user);
    }
    return code;
}

static enum exit_code run_set(const struct invocation *invocation)
{
    AdminRequest *request = begin_request(invocation, ADMIN_REQUEST__KIND__USER_SET);
    struct error error;

    if (!read_rights(invocation, request, &error)) {
        return refuse(&error);
    }
    if (!option_given(invocation, "role") && !request->sets_prefixes && !request->sets_scripts &&
        !request->sets_certificates) {
        return complain(EXIT_USAGE, "say what to change.\nSee `ringvote user set --help`.");
    }
    return send_change(invocation, request, "changed");
}

static enum exit_code run_passwd(const struct invocation *invocation)
{
    AdminRequest *request = begin_request(invocation, ADMIN_REQUEST__KIND__USER_PASSWORD);
    struct error error;

    return read_password(invocation, request->user, &error)
               ? send_change(invocation, request, "changed")
               : refuse(&error);
}

static enum exit_code run_remove(const struct invocation *invocation)
{
    return send_change(invocation, begin_request(invocation, ADMIN_REQUEST__KIND__USER_REMOVE),
                       "removed");
}

static const struct command_option add_options[] = {
    {"role", "ROLE", "read, write or admin"},
    {"prefix", "PREFIX", "only keys that start with this; may be repeated"},
    {"scripts", "yes|no", "whether it may run Lua scripts and functions (default: yes)"},
    {"accept-cert", "WHICH", "any that names the user, none, or those in the file WHICH"},
    {"new-password-file", "F", "read the new password from F"},
    {"no-password", NULL, "no password logs in as this user"},
    {0},
};

static const struct command add_command = {
    .name = "user add",
    .arguments = "NAME",
    .summary = "Add a user",
    .details = PASSWORD_DETAILS
    "\nAny certificate that names the user logs in too, unless the name was used before.",
    .min_arguments = 1,
    .max_arguments = 1,
    .options = add_options,
    .repeatable_option = "prefix",
    .uses_cluster = true,
    .run = run_add,
};

static const struct command_option set_options[] = {
    {"role", "ROLE", "read, write or admin"},
    {"prefix", "PREFIX", "only keys that start with this; may be repeated"},
    {"all-keys", NULL, "take the prefixes away"},
    {"scripts", "yes|no", "whether it may run Lua scripts and functions"},
    {"accept-cert", "WHICH", "any that names the user, none, or those in the file WHICH"},
    {0},
};

static const struct command set_command = {
    .name = "user set",
    .arguments = "NAME",
    .summary = "Change a user's rights or certificates",
    .details =
        "The prefixes given replace the old ones. The change holds for open connections too.",
    .min_arguments = 1,
    .max_arguments = 1,
    .options = set_options,
    .repeatable_option = "prefix",
    .uses_cluster = true,
    .run = run_set,
};

static const struct command_option passwd_options[] = {
    {"new-password-file", "F", "read the new password from F"},
    {"no-password", NULL, "no password logs in as this user"},
    {0},
};

static const struct command passwd_command = {
    .name = "user passwd",
    .arguments = "NAME",
    .summary = "Change a password: one's own, or as an administrator anyone's",
    .details = PASSWORD_DETAILS "\nConnections that logged in with the old one are closed.",
    .min_arguments = 1,
    .max_arguments = 1,
    .options = passwd_options,
    .uses_cluster = true,
    .run = run_passwd,
};

static const struct command remove_command = {
    .name = "user remove",
    .arguments = "NAME",
    .summary = "Remove a user, and close its connections",
    .min_arguments = 1,
    .max_arguments = 1,
    .uses_cluster = true,
    .run = run_remove,
};

const struct command *const user_commands[] = {
    &add_command, &set_command, &passwd_command, &remove_command, &user_list_command, NULL,
};
